/** The workers of `friday reconstruct`, one for each core, and their processes. */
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

/** Each has to replay all that is settled for itself, so many more would gain little. */
const MAX_WORKERS = 4;

/** The solver makes millions of steps, which should die young. */
const resourceLimits = { maxYoungGenerationSizeMb: 192 };

type Options = Pick<WorkerData, "folder" | "symbols" | "exact"> & { warn(text: string): void };

class Member {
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
    this.connected = new Promise((resolve, reject) => ([connect, fail] = [resolve, reject]));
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
  private readonly members: Member[] = [];
  private readonly idle: Member[] = [];
  private readonly waiting: ((member: Member) => void)[] = [];

  constructor(private readonly options: Options) {}

  /** How far the runs at hand have come. */
  get progress(): number {
    return Math.max(0, ...this.members.map(({ workerSignals }) => workerSignals.progress));
  }

  /** Lends a worker that has this node open, if any is named. The one that was used last has the best checkpoints. */
  async use<T>(node: number | undefined, work: (member: Pick<Member, "call">) => Promise<T>): Promise<T> {
    if (this.idle.length === 0 && this.members.length < this.width) this.idle.push(this.hire());
    const member = this.idle.pop() ?? (await new Promise<Member>((resolve) => this.waiting.push(resolve)));
    try {
      member.workerSignals.isCalledOff = false;
      const isOpen = member.node === node;
      member.node = undefined;
      if (!isOpen && node !== undefined) await member.call("open", node);
      member.node = node;
      return await work(member);
    } finally {
      (this.waiting.shift() ?? ((each: Member): unknown => this.idle.push(each)))(member);
    }
  }

  /** Ends the experiments that are under way. */
  callOff(): void {
    for (const { workerSignals } of this.members) workerSignals.isCalledOff = true;
  }

  async close(): Promise<void> {
    const closed = Promise.all(this.members.map((member) => member.close()));
    rmSync(this.workspace, { recursive: true, force: true });
    await closed;
  }

  private hire(): Member {
    const member = new Member(this.options, this.workspace);
    this.members.push(member);
    return member;
  }
}
