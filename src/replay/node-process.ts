/** The process that replays one node. Every call blocks until the agent has answered. */
import { closeSync, openSync, readSync, writeSync } from "node:fs";
import { FPU_SIZE, SIGCONTEXT_SIZE, encodeRegisters, fpuAddress, generalRegister } from "../../gdb-bridge/registers.js";
import { MessageReader, cStrings, describeFailure, encodeMessage, type AgentMessage } from "../agent/link.js";
import * as protocol from "../agent/protocol.js";
import { filesFolder } from "../recording/folder.js";
import { nodeLabel, type RecordedNode } from "../recording/recording.js";
import type { DeviceHub, Port } from "../support/devices.js";
import { Status, UserError, reason } from "../support/errors.js";
import type { Read } from "../support/struct.js";
import type { NodeEvent, NodeOptions } from "./node-device.js";

const { Message } = protocol;

export type StopReport = Read<typeof protocol.StopReport>;

/** The replay of a node cannot go on, for a reason other than a divergence. */
export class NodeFailure extends UserError {
  constructor(node: RecordedNode, how: string) {
    super(`The process that replays ${nodeLabel(node)} ${how}.`, Status.damaged);
  }
}

const scratch = Buffer.allocUnsafe(protocol.MAX_READ);

export type ThreadInfo = Read<typeof protocol.ThreadInfo>;

const logRequest = ({ soundSize, eventsPath }: RecordedNode): Buffer[] => [
  protocol.LogRequest.encode({ size: soundSize }),
  cStrings([eventsPath]),
];

export class NodeProcess {
  /** Why and where it last stopped. */
  report: StopReport;
  private readonly fds: number[] = [];
  private readonly commands: number;
  private readonly replies: number;
  private readonly memory: number;
  private readonly reader = new MessageReader();
  private gone: string | undefined;
  private sigcontext: Buffer | undefined;

  /** `howItDied` is asked once the process is found to be gone. */
  private constructor(
    private readonly hub: DeviceHub,
    private readonly node: RecordedNode,
    private readonly pid: number,
    private readonly howItDied: () => string,
    private readonly port?: Port<never>,
  ) {
    this.commands = this.open(`fd/${protocol.COMMAND_FD}`, "w");
    this.replies = this.open(`fd/${protocol.REPLY_FD}`, "r");
    this.memory = this.open("mem", "r");
    this.report = protocol.StopReport.read(this.exchange(encodeMessage(Message.hello)).body);
  }

  /** Starts a node that has no parent, stopped before its first instruction. */
  static start(hub: DeviceHub, folder: string, node: RecordedNode): NodeProcess {
    const request = encodeMessage(Message.replay, ...logRequest(node), cStrings([filesFolder(folder)]));
    let pid: number | undefined;
    let gone: string | undefined;
    const port = hub.open<NodeOptions, never, NodeEvent>("node", { request }, (event) => {
      if (event.kind === "ready") pid = event.pid;
      else gone ??= event.how;
    });
    hub.waitFor(() => pid ?? gone);
    if (pid === undefined) throw new NodeFailure(node, gone!);
    return new NodeProcess(hub, node, pid, () => hub.waitFor(() => gone), port);
  }

  /** Forks this process, which waits in the call that made `child`. */
  branch(child: RecordedNode): NodeProcess {
    const pid = this.exchange(encodeMessage(Message.branch, ...logRequest(child))).body.readUInt32LE();
    return new NodeProcess(this.hub, child, pid, () => "has died");
  }

  /** Runs until `sliceLimit` slices are finished, a stepped thread has run an instruction, or there is news. */
  run(sliceLimit: number, steppedThread = 0): StopReport {
    this.sigcontext = undefined;
    this.hub.blockOn(this.pid);
    try {
      const request = protocol.RunRequest.encode({ sliceLimit, steppedThread });
      return (this.report = protocol.StopReport.read(this.exchange(encodeMessage(Message.run, request)).body));
    } finally {
      this.hub.blockOn(0);
    }
  }

  threads(): ThreadInfo[] {
    const { body } = this.exchange(encodeMessage(Message.threads));
    return Array.from({ length: body.length / protocol.ThreadInfo.size }, (_, i) =>
      protocol.ThreadInfo.read(body, i * protocol.ThreadInfo.size),
    );
  }

  setBreakpoint(address: number, enabled: boolean): void {
    this.exchange(
      encodeMessage(Message.breakpoint, protocol.BreakpointRequest.encode({ address, enabled: Number(enabled) })),
    );
  }

  /** Each is an encoded WatchedPage. */
  setWatchedPages(pages: Buffer[]): void {
    this.exchange(encodeMessage(Message.watch, Buffer.concat(pages)));
  }

  /** As much as is readable. */
  read(address: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    let done = 0;
    try {
      for (let got = 1; got > 0 && done < length; done += got)
        got = readSync(this.memory, bytes, done, length - done, address + done);
    } catch {
      return bytes.subarray(0, done); // The rest is not mapped.
    }
    return done === length ? bytes : this.fail(this.howItDied());
  }

  /** Like `read`, but slower, and with the bytes that breakpoints and rewritten instructions have replaced. */
  readCode(address: number, length: number): Buffer {
    const first = this.exchange(encodeMessage(Message.read, protocol.ReadRequest.encode({ address, length }))).body;
    if (length <= protocol.MAX_READ || first.length < protocol.MAX_READ) return first;
    return Buffer.concat([first, this.readCode(address + first.length, length - first.length)]);
  }

  /** A general register, by GDB's number for it. */
  register(number: number): bigint | undefined {
    return generalRegister(this.savedRegisters(), number);
  }

  /** All of a thread's, in GDB's layout. */
  registersOf({ registers, threadPointer }: ThreadInfo): Buffer {
    const saved = this.read(registers, SIGCONTEXT_SIZE);
    return encodeRegisters(saved, this.read(fpuAddress(saved), FPU_SIZE), threadPointer);
  }

  /** Lets the process exit. Those that it has forked live on. */
  release(): void {
    this.gone ??= "has been closed";
    for (const fd of this.fds.splice(0)) closeSync(fd);
  }

  /** Ends it, and if it has no parent, all that were forked from it. */
  close(): void {
    this.release();
    this.port?.close();
  }

  private savedRegisters(): Buffer {
    return (this.sigcontext ??= this.read(this.report.registers, SIGCONTEXT_SIZE));
  }

  private open(name: string, mode: string): number {
    try {
      this.fds.push(openSync(`/proc/${this.pid}/${name}`, mode));
    } catch (error) {
      this.fail(`cannot be reached through /proc: ${reason(error)}`);
    }
    return this.fds.at(-1)!;
  }

  private fail(how: string): never {
    this.gone = how;
    throw new NodeFailure(this.node, how);
  }

  private exchange(request: Buffer): AgentMessage {
    if (this.gone !== undefined) this.fail(this.gone);
    let reply: AgentMessage | undefined;
    try {
      for (let sent = 0; sent < request.length;) sent += writeSync(this.commands, request, sent);
      for (let size; !reply && (size = readSync(this.replies, scratch)) > 0; reply = this.reader.next())
        this.reader.push(scratch.subarray(0, size));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EPIPE") throw error;
    }
    if (reply?.kind === Message.failed) this.fail(describeFailure(reply.body));
    return reply ?? this.fail(this.howItDied());
  }
}
