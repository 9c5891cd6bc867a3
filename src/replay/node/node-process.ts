/**
 * The process that replays one node, and the requests that its agent understands. Every call blocks until the agent has
 * answered, apart from `begin`, which lets several nodes run in parallel.
 */
import { SIGCONTEXT_SIZE, fpuAddress, generalRegister, type Registers } from "../../../gdb-bridge/registers.js";
import { cStrings, describeFailure, encodeMessage, type AgentMessage } from "../../agent/link.js";
import * as protocol from "../../agent/abi/protocol.js";
import { filesFolder } from "../../recording/folder.js";
import { nodeLabel, type RecordedNode } from "../../recording/recording.js";
import type { DeviceHub, Port } from "../../support/devices.js";
import { Status, UserError, errorCode, reason } from "../../support/errors.js";
import { isOn } from "../../support/fast-paths.js";
import { sendSignal } from "../../support/signals.js";
import type { Read } from "../../support/struct.js";
import { AgentConnection, type Output } from "./agent-connection.js";
import type { NodeEvent, NodeOptions } from "./node-device.js";
import type { StateName } from "./state-name.js";
import { ReadCache } from "./read-cache.js";

const { Message } = protocol;

export const USER_SPACE_END = 2 ** 47;

export type StopReport = Read<typeof protocol.StopReport>;

/** The replay of a node cannot go on, for a reason other than a divergence. */
export class NodeFailure extends UserError {
  constructor(node: RecordedNode, how: string) {
    super(`The process that replays ${nodeLabel(node)} ${how}.`, Status.damaged);
  }
}

/** The fields of a RunRequest, which agent/abi/protocol.ts describes. */
interface RunOptions {
  sliceLimit: number;
  ignoreProbesUntil?: number;
  steppedThread?: number;
  wantsOutput?: boolean;
  isLookahead?: boolean;
  polls?: boolean;
  namesInterrupts?: boolean;
}

/** Reused for every run, as this is the most frequent request. */
const runMessage = encodeMessage(Message.run, protocol.RunRequest.encode({}));

export type ThreadInfo = Read<typeof protocol.ThreadInfo>;

/** A process that the debugger has started, and all that were forked from it. They are reaped when the last closes. */
interface ProcessTree {
  port: Port<never>;
  members: number;
}

const logRequest = ({ validSize, eventsPath }: RecordedNode): Buffer[] => [
  protocol.LogRequest.encode({
    size: validSize,
    rewrites: Number(isOn("REWRITE")),
    emulates: Number(isOn("EMULATE")),
    trampolines: Number(isOn("DETOUR")),
    comparesPages: Number(process.env.FRIDAY_COMPARE_PAGES !== "0"),
  }),
  cStrings([eventsPath]),
];

export class NodeProcess {
  /** Why and where it last stopped. */
  report: StopReport;
  /** What the program has printed. The caller empties it. */
  readonly output: Output[] = [];
  /** The user has changed the node, so its fingerprints say nothing. */
  isChanged = false;
  private readonly connection: AgentConnection;
  /** How it ended, once it has. */
  private gone: string | undefined;
  private readonly cache: ReadCache;
  private lookahead: NodeProcess | undefined;

  /** `howItDied` is asked once the process is found to be gone. */
  private constructor(
    private readonly hub: DeviceHub,
    private readonly node: RecordedNode,
    readonly pid: number,
    private readonly howItDied: () => string,
    private readonly tree: ProcessTree,
  ) {
    this.connection = this.connect();
    tree.members++;
    // Shared memory changes while the node stands still.
    const isPrivate = node.epochs.every(({ shared }) => shared.length === 0);
    this.cache = new ReadCache((address, length) => this.readUncached(address, length), isPrivate && isOn("CACHE"));
    this.report = protocol.StopReport.read(this.exchange(encodeMessage(Message.hello)).body);
  }

  /** Starts a node that has no parent, stopped before its first instruction. `sharedFiles` is as shared-files.ts gives it. */
  static start(hub: DeviceHub, folder: string, node: RecordedNode, sharedFiles = ""): NodeProcess {
    const request = encodeMessage(Message.replay, ...logRequest(node), cStrings([filesFolder(folder), sharedFiles]));
    let pid: number | undefined;
    let gone: string | undefined;
    const port = hub.open<NodeOptions, never, NodeEvent>("node", { request }, (event) => {
      if (event.kind === "ready") pid = event.pid;
      else gone ??= event.how;
    });
    hub.waitFor(() => pid ?? gone);
    if (pid === undefined) throw new NodeFailure(node, gone!);
    return new NodeProcess(hub, node, pid, () => hub.waitFor(() => gone), { port, members: 0 });
  }

  /** Forks the process of a child node. This one must be waiting in the call that made `child`. */
  forkChild(child: RecordedNode): NodeProcess {
    return this.fork(child, encodeMessage(Message.forkChild, ...logRequest(child)));
  }

  get isClosed(): boolean {
    return this.gone !== undefined;
  }

  /** Forks the process: the same node at the same point, without its probes. */
  copy(): NodeProcess {
    return this.copyAs(protocol.Copy.live);
  }

  /** A copy that never runs, and is only for making further copies. */
  frozenCopy(): NodeProcess {
    return this.copyAs(protocol.Copy.frozen);
  }

  /** A copy with the same probes. It is closed as soon as this process is closed, written to, or given other probes. */
  forkLookahead(): NodeProcess {
    this.closeLookahead();
    this.lookahead = this.copyAs(protocol.Copy.lookahead);
    return this.lookahead;
  }

  /**
   * Lets it run until `sliceLimit` slices are finished, a stepped thread has run an instruction, or something stops it.
   */
  begin(options: RunOptions): void {
    this.cache.clear();
    const { sliceLimit, ignoreProbesUntil = 0, steppedThread = 0, polls } = options;
    const flags = {
      wantsOutput: options.wantsOutput ? 1 : 0,
      isLookahead: options.isLookahead ? 1 : 0,
      polls: polls ? 1 : 0,
      namesInterrupts: options.namesInterrupts ? 1 : 0,
      isChanged: this.isChanged ? 1 : 0,
    };
    protocol.RunRequest.write(
      { sliceLimit, ignoreProbesUntil, steppedThread, ...flags },
      runMessage,
      protocol.MessageHeader.size,
    );
    this.send(runMessage, polls);
  }

  /** Waits for the stop. */
  finish(): StopReport {
    this.report = protocol.StopReport.read(this.interruptibly());
    return this.report;
  }

  /** Calls a function. `changed` has the old contents of the pages that it has changed. */
  call(
    { id, threadPointer }: ThreadInfo,
    registers: Registers,
    limitSeconds: number,
  ): Read<typeof protocol.CallReport> & { changed: Read<typeof protocol.SavedPage>[]; isLate: boolean } {
    const request = protocol.CallRequest.encode({
      pid: this.node.metadata.pid,
      thread: id,
      threadPointer,
      ...registers,
    });
    const deadline = process.uptime() + limitSeconds;
    for (;;) {
      this.cache.clear();
      this.closeLookahead();
      this.send(encodeMessage(Message.call, request));
      const body = this.interruptibly(deadline);
      const report = protocol.CallReport.read(body);
      const isSignalled = report.outcome === protocol.CallOutcome.interrupted && !this.hub.interrupted;
      const isLate = isSignalled && process.uptime() >= deadline;
      if (isSignalled && !isLate) continue; // The signal was left over from an earlier Ctrl-C.
      return { ...report, changed: protocol.SavedPage.readAll(body.subarray(protocol.CallReport.size)), isLate };
    }
  }

  /** Returns whether all of it could be written. No watch sees it. */
  write(address: number, bytes: Buffer): boolean {
    this.cache.clear();
    this.closeLookahead();
    return (
      this.exchange(encodeMessage(Message.write, protocol.WriteRequest.encode({ address }), bytes)).body.length > 0
    );
  }

  /** For requests that only `friday reconstruct` makes. */
  ask(kind: number, ...parts: Buffer[]): Buffer {
    this.cache.clear();
    return this.exchange(encodeMessage(kind, ...parts)).body;
  }

  threads(): ThreadInfo[] {
    this.cache.clear(); // The agent lays out their registers anew.
    return protocol.ThreadInfo.readAll(this.exchange(encodeMessage(Message.threads)).body);
  }

  /** By default, the one that ran last. */
  thread(id = this.report.thread): ThreadInfo | undefined {
    return id === this.report.thread ? { ...this.report, id } : this.threads().find((thread) => thread.id === id);
  }

  setBreakpoint(address: number, { enabled }: { enabled: boolean }): void {
    this.closeLookahead();
    this.exchange(
      encodeMessage(Message.breakpoint, protocol.BreakpointRequest.encode({ address, enabled: Number(enabled) })),
    );
  }

  /** Makes the node stop in this state, until it is released. */
  seekState(name: StateName): void {
    this.closeLookahead();
    if (this.exchange(encodeMessage(Message.seekState, protocol.StateName.encode(name))).body.length === 0)
      throw new UserError("Too much has been done at points where Ctrl-C stopped this one computation.");
  }

  releaseState(name: StateName): void {
    this.exchange(encodeMessage(Message.releaseState, protocol.StateName.encode(name)));
  }

  /** That of the last stop that had `Stop.state`. */
  stateName(): StateName {
    return protocol.StateName.read(this.exchange(encodeMessage(Message.stateName)).body);
  }

  /** A page without a bit set is released. */
  setWatchedPages(pages: Read<typeof protocol.WatchedPage>[]): void {
    this.closeLookahead();
    this.exchange(encodeMessage(Message.watch, Buffer.concat(pages.map((page) => protocol.WatchedPage.encode(page)))));
  }

  /** As much as is readable. */
  read(address: number, length: number): Buffer {
    return this.cache.read(address, length);
  }

  /** Like `read`, but slower, and with the bytes that breakpoints and rewritten instructions have replaced. */
  readCode(address: number, length: number): Buffer {
    const first = this.exchange(encodeMessage(Message.read, protocol.ReadRequest.encode({ address, length }))).body;
    if (length <= protocol.MAX_READ || first.length < protocol.MAX_READ) return first;
    return Buffer.concat([first, this.readCode(address + first.length, length - first.length)]);
  }

  /** A general register, by GDB's number for it. */
  register(number: number): bigint | undefined {
    return generalRegister(this.read(this.report.registers, SIGCONTEXT_SIZE), number);
  }

  /** Where the two parts of a thread's registers are kept. */
  registerAddresses({ registers }: ThreadInfo): Record<keyof Registers, number> {
    return { general: registers, fpu: fpuAddress(this.read(registers, SIGCONTEXT_SIZE)) };
  }

  registersOf(thread: ThreadInfo): Registers {
    const { general, fpu } = this.registerAddresses(thread);
    return { general: this.read(general, protocol.GENERAL_SIZE), fpu: this.read(fpu, protocol.FPU_SIZE) };
  }

  /** Lets the process exit. Those that it has forked live on. */
  close(): void {
    this.gone ??= "has been closed";
    this.closeLookahead();
    if (!this.connection.isOpen) return;
    this.connection.close();
    this.tree.members--;
    if (this.tree.members === 0) this.tree.port.close();
  }

  private fork(node: RecordedNode, request: Buffer): NodeProcess {
    const { body } = this.exchange(request);
    if (body.length === 0) throw new NodeFailure(node, "could not fork");
    const forked = new NodeProcess(this.hub, node, body.readUInt32LE(), () => "has died", this.tree);
    forked.isChanged = this.isChanged;
    return forked;
  }

  private readUncached(address: number, length: number): Buffer {
    return this.connection.readMemory(address, length) ?? this.fail(this.howItDied());
  }

  private copyAs(purpose: number): NodeProcess {
    return this.fork(this.node, encodeMessage(Message.copy, protocol.CopyRequest.encode({ purpose })));
  }

  closeLookahead(): void {
    this.lookahead?.close();
    this.lookahead = undefined;
  }

  /** Receives a reply, and meanwhile lets Ctrl-C or the deadline signal this process. */
  private interruptibly(deadline?: number): Buffer {
    this.hub.blockOn(this.pid, deadline);
    try {
      return this.receive().body;
    } finally {
      this.hub.blockOn(0);
    }
  }

  private connect(): AgentConnection {
    try {
      return new AgentConnection(this.pid, this.output);
    } catch (error) {
      // Until it has received `hello`, the agent holds its own pipes open, and would wait for ever.
      if (errorCode(error) !== "ENOENT") sendSignal(this.pid, "SIGKILL");
      this.fail(`cannot be reached through /proc: ${reason(error)}`);
    }
  }

  private fail(how: string): never {
    this.gone = how;
    throw new NodeFailure(this.node, how);
  }

  private exchange(request: Buffer): AgentMessage {
    this.send(request);
    return this.receive();
  }

  private send(request: Buffer, expectsQuickReply = false): void {
    if (this.gone !== undefined) this.fail(this.gone);
    this.connection.send(request, expectsQuickReply);
  }

  private receive(): AgentMessage {
    const reply = this.connection.receive();
    if (reply?.kind === Message.failed) this.fail(describeFailure(reply.body));
    return reply ?? this.fail(this.howItDied());
  }
}
