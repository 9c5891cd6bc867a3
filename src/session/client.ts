/**
 * A front end's handle on a session (api/requests.ts). It starts the engine's thread, serves that thread's devices,
 * and leaves no process or file behind, however the session ends.
 */
import { rmSync } from "node:fs";
import { Worker } from "node:worker_threads";
import { gdbDevice } from "../../gdb-bridge/gdb-device.js";
import { INTERRUPT_SIGNAL } from "../agent/abi/protocol.js";
import { nodeDevice } from "../replay/node/node-device.js";
import { DeviceHost, type DeviceFactory } from "../support/devices.js";
import { Status, UserError, errorCode } from "../support/errors.js";
import { makeWorkspaceFolder } from "../support/temporary.js";
import { diagramDevice } from "../traces/diagram/device.js";
import type { SessionListener } from "./api/output.js";
import type { Reply, Request, Requests, SessionConfig } from "./api/requests.js";
import type { EngineMessage, WorkerData } from "./protocol.js";

/** A front end closes its session at these, as their default action would leave the engine's processes behind. */
export const END_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;

const describeCrash = (error: Error): string =>
  errorCode(error) === "ERR_WORKER_OUT_OF_MEMORY"
    ? "the script or the recording has used up the memory"
    : `internal error, please report it: ${error.stack}`;

export class SessionClient {
  private readonly workspaceFolder = makeWorkspaceFolder();
  private readonly devices: DeviceHost;
  private readonly worker: Worker;
  /** The requests that have no reply yet, oldest first. The engine has only the first. */
  private readonly pending: { request: Request; settle: (reply: Reply) => void }[] = [];
  /** Absent until the engine's thread listens. */
  private send: ((request: Request) => void) | undefined;
  /** Once the session is over, the reply to every request. */
  private failure: Reply | undefined;
  private closing: Promise<unknown> | undefined;

  constructor(
    config: SessionConfig,
    private readonly listener: SessionListener,
  ) {
    const clientDevice: DeviceFactory<never, EngineMessage, Request> = (_, emit) => {
      this.send = emit;
      this.sendNext();
      return { handle: (message) => this.receive(message), close() {} };
    };
    this.devices = new DeviceHost({ client: clientDevice, node: nodeDevice, gdb: gdbDevice, diagram: diagramDevice });
    this.devices.enforceDeadlines(INTERRUPT_SIGNAL);
    process.on("exit", this.cleanUp);
    const { wiring } = this.devices;
    const workerData: WorkerData = { config, wiring, workspaceFolder: this.workspaceFolder };
    this.worker = new Worker(new URL("worker.js", import.meta.url), { workerData, transferList: [wiring.port] });
    this.worker.on("error", (error) => void this.end(describeCrash(error)));
  }

  get isBusy(): boolean {
    return this.pending.length > 0;
  }

  /** Requests are answered in order. One that fails is rejected with a `UserError`. */
  async request<Name extends keyof Requests>(
    name: Name,
    ...parameters: Parameters<Requests[Name]>
  ): Promise<ReturnType<Requests[Name]>> {
    const reply = await this.forward({ name, parameters });
    if ("message" in reply) throw new UserError(reply.message, reply.status);
    return reply.result as ReturnType<Requests[Name]>;
  }

  /** Like `request`, for one that has come from another process and whose reply goes back there. */
  forward(request: Request): Promise<Reply> {
    return new Promise((settle) => {
      if (this.failure) return settle(this.failure);
      this.pending.push({ request, settle });
      if (this.pending.length === 1) {
        this.devices.clearInterrupt();
        this.sendNext();
      }
    });
  }

  /** Stops the request in hand, as Ctrl-C does. Later ones are not affected. */
  interrupt(): void {
    this.devices.interrupt(INTERRUPT_SIGNAL);
  }

  /** Ends the engine and all its processes, even in the middle of a request. */
  async close(): Promise<void> {
    await this.end("The replay has been closed.");
  }

  private sendNext(): void {
    const [next] = this.pending;
    if (next) this.send?.(next.request);
  }

  private receive(message: EngineMessage): void {
    if (message.kind === "line") return this.listener.show(message.text, message.style, message.prefix);
    if (message.kind === "progress") return this.listener.progress?.(message.progress);
    this.pending.shift()!.settle(message.reply);
    this.devices.clearInterrupt();
    this.sendNext();
  }

  private end(message: string): Promise<unknown> {
    this.failure ??= { message, status: Status.usage };
    for (const { settle } of this.pending.splice(0)) settle(this.failure);
    this.closing ??= Promise.all([this.worker.terminate(), this.cleanUp()]);
    return this.closing;
  }

  /** Does what matters before its first await, as it also runs when the process exits. */
  private readonly cleanUp = (): Promise<void> => {
    process.off("exit", this.cleanUp);
    const closed = this.devices.close();
    rmSync(this.workspaceFolder, { recursive: true, force: true });
    return closed;
  };
}
