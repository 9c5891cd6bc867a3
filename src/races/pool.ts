/** The worker threads of `friday reconstruct` (worker.ts), one for each core, and the processes that they drive. */
import { rmSync } from "node:fs";
import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";
import { gdbDevice } from "../../gdb-bridge/gdb-device.js";
import { nodeDevice } from "../replay/node/node-device.js";
import { DeviceHost, type DeviceFactory } from "../support/devices.js";
import { UserError } from "../support/errors.js";
import { makeWorkspaceFolder } from "../support/temporary.js";
import { WorkerSignals } from "./execution/worker-signals.js";
import type { Reply, Request, Services, WorkerData } from "./worker.js";

/** Each worker has to replay the solved part of the log for itself, so many more would gain little. */
const MAX_WORKERS = 4;

/** The solver allocates millions of short-lived objects, which a large young generation collects cheaply. */
const resourceLimits = { maxYoungGenerationSizeMb: 192 };

type Options = Pick<WorkerData, "folder" | "symbols" | "exact"> & { warn(text: string): void };

class PoolWorker {
  readonly workerSignals = new WorkerSignals();
  /** The node that it has open. */
  node: number | undefined;
  private readonly worker: Worker;
  private readonly devices: DeviceHost;
  private readonly connected: Promise<(request: Request) => void>;
  private pending: { resolve(result: never): void; reject(error: unknown): void } | undefined;

  constructor({ warn, ...data }: Options, workspace: string) {
    let connect: (send: (request: Request) => void) => void;
    let fail: (error: unknown) => void;
    this.connected = new Promise((resolve, reject) => {
      connect = resolve;
      fail = reject;
    });
    const client: DeviceFactory<never, Reply, Request> = (_, emit) => {
      connect(emit);
      const handle = (reply: Reply): void => {
        if ("warning" in reply) warn(reply.warning);
        else if ("error" in reply) this.pending!.reject(new UserError(reply.error, reply.status));
        else this.pending!.resolve(reply.result as never);
      };
      return { handle, close() {} };
    };
    this.devices = new DeviceHost({ client, node: nodeDevice, gdb: gdbDevice });
    const { wiring } = this.devices;
    const workerData: WorkerData = { ...data, wiring, workspace, workerSignals: this.workerSignals.words };
    this.worker = new Worker(new URL("worker.js", import.meta.url), {
      workerData,
      transferList: [wiring.port],
      resourceLimits,
    });
    this.worker.on("error", (error) => (this.pending?.reject ?? fail)(error));
  }

  async call<Name extends keyof Services>(
    name: Name,
    ...parameters: Parameters<Services[Name]>
  ): Promise<Awaited<ReturnType<Services[Name]>>> {
    const send = await this.connected;
    return new Promise<never>((resolve, reject) => {
      this.pending = { resolve, reject };
      send({ name, parameters });
    });
  }

  async close(): Promise<void> {
    await Promise.all([this.worker.terminate(), this.devices.close()]);
  }
}

export class Pool {
  readonly width = Math.min(availableParallelism(), MAX_WORKERS);
  private readonly workspace = makeWorkspaceFolder();
  private readonly workers: PoolWorker[] = [];
  private readonly idle: PoolWorker[] = [];
  private readonly waiting: ((worker: PoolWorker) => void)[] = [];

  constructor(private readonly options: Options) {}

  /** The most events that any of the current runs has met. */
  get progress(): number {
    return Math.max(0, ...this.workers.map(({ workerSignals }) => workerSignals.progress));
  }

  /** Lends a worker, with `node` open if one is given. The most recently used is preferred, for its checkpoints. */
  async use<T>(node: number | undefined, work: (worker: Pick<PoolWorker, "call">) => Promise<T>): Promise<T> {
    if (this.idle.length === 0 && this.workers.length < this.width) this.idle.push(this.startWorker());
    const worker = this.idle.pop() ?? (await new Promise<PoolWorker>((resolve) => this.waiting.push(resolve)));
    try {
      worker.workerSignals.isCancelled = false;
      const isOpen = worker.node === node;
      worker.node = undefined;
      if (!isOpen && node !== undefined) await worker.call("open", node);
      worker.node = node;
      return await work(worker);
    } finally {
      const next = this.waiting.shift();
      if (next) next(worker);
      else this.idle.push(worker);
    }
  }

  /** Ends the trials that are under way. */
  cancelTrials(): void {
    for (const { workerSignals } of this.workers) workerSignals.isCancelled = true;
  }

  async close(): Promise<void> {
    const closed = Promise.all(this.workers.map((worker) => worker.close()));
    rmSync(this.workspace, { recursive: true, force: true });
    await closed;
  }

  private startWorker(): PoolWorker {
    const worker = new PoolWorker(this.options, this.workspace);
    this.workers.push(worker);
    return worker;
  }
}
