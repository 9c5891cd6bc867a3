/**
 * The remote-protocol stub through which GDB sees a node. GDB is never attached to the process itself.
 *
 * Reads go straight to the node. GDB's breakpoints are only noted here, and are in the node only during a move. A
 * request to continue or step runs the whole replay until this node's thread gets there, or something else stops it. A
 * call of a function looks like any other request to continue, but must not move the replay, so it is recognised and
 * handed to the agent to run on a copy of the registers.
 */
import type { Range } from "../src/support/collections.js";
import { hex } from "../src/support/text.js";
import { LinkMap } from "./link-map.js";
import { GdbRegister } from "./registers.js";
import { registerRange, targetDescription } from "./target-description.js";
import { ThreadVectors } from "./thread-vector.js";
import type { StoredBinary, Workspace } from "./workspace.js";

export interface Library extends StoredBinary {
  bias: number;
  /** The address of its dynamic section. */
  dynamic: number;
  hasThreadLocals: boolean;
}

/** Runs a thread to one of GDB's breakpoints, or steps it until its pc has left a range. An empty range is one step. */
export type Motion = { thread: number } & ({ kind: "continue" } | { kind: "step"; range: Range });

export interface Target {
  readonly label: string;
  readonly program: Library;
  /** Changes whenever the node has run. */
  readonly version: number;
  /** The thread that ran last. */
  readonly currentThread: number;
  /** Whether there is ever more than one. */
  readonly threaded: boolean;
  threads(): number[];
  registers(thread: number): Buffer | undefined;
  /** The parts of those that are not known. */
  unavailableRegisters(thread: number): Range[];
  /** As much as is readable. */
  read(address: number, length: number): Buffer;
  auxiliaryVector(): Buffer;
  libraries(): Library[];
  /** Where the thread-local variables are of the library with this dynamic section, or for zero, of the program. */
  threadLocals(thread: number, dynamic: number, read: Target["read"]): number | undefined;
  /** Returns false if something else stopped the replay first. */
  move(motion: Motion, breakpoints: ReadonlySet<number>): boolean;
  /** Runs a command. If it fails, what it has changed is put back. */
  changing<T>(command: string, work: (changes: Changes) => T): T;
}

/** What one command does to the node. Registers are in GDB's layout. */
export interface Changes {
  write(address: number, bytes: Buffer): boolean;
  setRegisters(thread: number, registers: Buffer): void;
  /** From the registers at a function's entry, gives those after its return. */
  call(thread: number, registers: Buffer): Buffer;
  /** Makes final what has been done so far. */
  commit(): void;
}

const MAX_PACKET = 0x20000;
const FEATURES = `PacketSize=${MAX_PACKET.toString(16)};QStartNoAckMode+;qXfer:auxv:read+;swbreak+`;
const XML_FEATURES = "qXfer:features:read+;qXfer:libraries-svr4:read+";
const WORD = 8;
const REFUSED = "E01";
/** SIGSEGV, at which GDB abandons a call. */
const CRASHED = "T0b";

const numbers = (text: string): number[] => text.split(",").map((part) => parseInt(part, 16));
const xmlText = (text: string): string => text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);

/** The part of `data` that a qXfer packet asks for. */
function transfer(data: Buffer, packet: string): string {
  const [offset = 0, length = 0] = numbers(packet.slice(packet.lastIndexOf(":") + 1));
  return (offset + length >= data.length ? "l" : "m") + data.toString("latin1", offset, offset + length);
}

export class Stub {
  /** Shows the node as being in no function, so that GDB looks names up in global scope. */
  hideFrame = false;
  /** When set, collects what GDB reads. */
  reads: Range[] | undefined;
  /** GDB may move the node only while this is set. It is cleared when something else stops the replay. */
  mayMove = false;
  /** The thread that the present command follows. */
  followed = 0;
  triedToMove = false;
  /** GDB may change the node only while this is set. */
  changes: Changes | undefined;
  triedToWrite = false;
  /** GDB has asked for a thread-local variable that was not found. */
  lackedThreadLocal = false;
  /** Why the last function that GDB called did not return. */
  callFailure: unknown;
  /**
   * The registers that GDB has written, by thread. Mostly it is setting up a call and will write the old ones back,
   * so the node gets only what is left at the end of the command.
   */
  private readonly written = new Map<number, Buffer>();
  /** The thread whose registers GDB has asked for, or zero for the one that ran last. */
  private inspected = 0;
  private readonly breakpoints = new Set<number>();
  /** Only for a GDB that cannot read XML. */
  private linkMap: LinkMap | undefined;
  private threadVectors: ThreadVectors | undefined;

  constructor(
    private readonly workspace: Workspace,
    private readonly target: Target,
  ) {}

  get readsXml(): boolean {
    return this.linkMap === undefined;
  }

  /** For a GDB that looks for thread-local variables by itself. */
  showThreadVectors(): void {
    const { target } = this;
    this.threadVectors = new ThreadVectors((thread, index) => {
      const binaries = [{ ...target.program, dynamic: 0 }, ...target.libraries()];
      const binary = binaries.filter((each) => each.hasThreadLocals)[index];
      return binary && this.threadLocals(thread, binary.dynamic);
    });
  }

  /** An empty answer means that the packet is not supported. */
  answer(packet: string): string {
    const [, name = "", rest = ""] = /^([qQv][A-Za-z]+\??|[Zz]0|.)[:;,]?(.*)$/s.exec(packet) ?? [];
    switch (name) {
      case "qSupported":
        return this.negotiate(rest);
      case "QStartNoAckMode":
      case "D":
        return "OK";
      case "H":
        if (rest.startsWith("g")) this.inspected = Math.max(numbers(rest.slice(1))[0]!, 0);
        return "OK";
      case "T":
        return this.target.threads().includes(numbers(rest)[0]!) ? "OK" : REFUSED;
      case "qAttached":
        return "1";
      case "qC":
        return `QC${this.target.currentThread.toString(16)}`;
      case "qfThreadInfo":
        return `m${this.target.threads().map((id) => id.toString(16))}`;
      case "qsThreadInfo":
        return "l";
      case "?":
        return this.stopReply("T05");
      case "g":
        return this.registers();
      case "m":
        return this.readForGdb(...numbers(rest)).toString("hex") || REFUSED;
      case "qXfer":
        if (rest.startsWith("auxv:")) return transfer(this.target.auxiliaryVector(), rest);
        return transfer(rest.startsWith("features:") ? Buffer.from(targetDescription()) : this.libraryList(), rest);
      case "qGetTLSAddr":
        return this.threadLocal(rest);
      case "Z0":
        this.breakpoints.add(numbers(rest)[0]!);
        return "OK";
      case "z0":
        this.breakpoints.delete(numbers(rest)[0]!);
        return "OK";
      case "vCont?":
        return "vCont;c;C;s;S;r";
      case "vCont":
        return this.call() ?? this.resume(rest);
      case "M":
      case "G":
        this.triedToWrite = true;
        return this.changes && this.write(name, rest, this.changes) ? "OK" : REFUSED;
      default:
        return "";
    }
  }

  /** Gives the node the registers that GDB has written. */
  applyRegisters(): void {
    for (const [thread, registers] of this.written) {
      const pc = GdbRegister.rip * WORD;
      if (this.hideFrame) this.target.registers(thread)!.copy(registers, pc, pc, pc + WORD);
      this.changes!.setRegisters(thread, registers);
    }
    this.written.clear();
  }

  /** Forgets them instead. Returns whether there were any, in which case GDB's view of the node is wrong. */
  discardRegisters(): boolean {
    const hadWritten = this.written.size > 0;
    this.written.clear();
    return hadWritten;
  }

  private negotiate(gdbFeatures: string): string {
    if (gdbFeatures.includes("xmlRegisters=")) return `${FEATURES};${XML_FEATURES}`;
    const { target, workspace } = this;
    this.linkMap = new LinkMap(
      { ...target.program, name: "" },
      () => target.libraries().map((library) => ({ ...library, name: workspace.nameFor(library) })),
      (address, length) => target.read(address, length),
    );
    return FEATURES;
  }

  private write(name: string, request: string, changes: Changes): boolean {
    const bytes = Buffer.from(request.slice(request.indexOf(":") + 1), "hex");
    if (name === "M") return changes.write(numbers(request)[0]!, bytes);
    this.written.set(this.inspected || this.target.currentThread, bytes);
    return true;
  }

  /** GDB calls a function by pushing a return address, putting a breakpoint there, and going on at the entry. */
  private call(): string | undefined {
    for (const [thread, registers] of this.written) {
      const top = this.target.read(Number(registers.readBigUInt64LE(GdbRegister.rsp * WORD)), WORD);
      if (top.length < WORD || !this.breakpoints.has(Number(top.readBigUInt64LE()))) continue;
      try {
        const after = this.changes!.call(thread, registers);
        top.copy(after, GdbRegister.rip * WORD);
        this.written.set(thread, after);
        return this.stopReply("T05swbreak:;", thread);
      } catch (error) {
        this.callFailure = error;
        return this.stopReply(CRASHED, thread);
      }
    }
    return undefined;
  }

  private registers(): string {
    const { target } = this;
    const end = this.readsXml ? undefined : registerRange("gs_base").end;
    const written = this.written.get(this.inspected || target.currentThread);
    if (written) return written.toString("hex", 0, end);
    // GDB reads the registers of its selected thread before it can be told that the thread is gone.
    const own = target.registers(this.inspected);
    const registers = own ?? target.registers(target.currentThread)!;
    if (this.hideFrame) registers.writeBigUInt64LE(0n, GdbRegister.rip * WORD);
    const thread = own ? this.inspected : target.currentThread;
    this.threadVectors?.noteThread(thread, Number(registers.readBigUInt64LE(registerRange("fs_base").start)));
    const digits = Buffer.from(registers.toString("hex"));
    for (const range of target.unavailableRegisters(thread)) digits.fill("x", 2 * range.start, 2 * range.end);
    return digits.toString("latin1", 0, end && 2 * end);
  }

  private readForGdb(start = 0, length = 0): Buffer {
    return this.linkMap?.read(start, length) ?? this.threadVectors?.read(start, length) ?? this.read(start, length);
  }

  private readonly read = (start: number, length: number): Buffer => {
    this.reads?.push({ start, end: start + length });
    return this.target.read(start, length);
  };

  private threadLocal(request: string): string {
    const [thread = 0, offset = 0, library = 0] = numbers(request);
    const block = this.threadLocals(thread, this.linkMap?.dynamicOf(library) ?? library);
    return block === undefined ? REFUSED : (block + offset).toString(16);
  }

  private threadLocals(thread: number, dynamic: number): number | undefined {
    const block = this.target.threadLocals(thread, dynamic, this.read);
    this.lackedThreadLocal ||= block === undefined;
    return block;
  }

  private libraryList(): Buffer {
    const entries = this.target.libraries().map((library) => {
      const name = xmlText(this.workspace.nameFor(library));
      return `<library name="${name}" lm="${hex(library.dynamic)}" l_addr="${hex(library.bias)}" l_ld="${hex(library.dynamic)}" lmid="0x0"/>`;
    });
    return Buffer.from(`<library-list-svr4 version="1.0">${entries.join("")}</library-list-svr4>`);
  }

  /** After a stop, GDB takes it that the registers it asks for are those of the thread that stopped. */
  private stopReply(reason: string, thread = this.target.currentThread): string {
    this.inspected = thread;
    return `${reason}thread:${this.inspected.toString(16)};`;
  }

  /** The recording says which threads run. GDB can only say which one it is waiting for. */
  private resume(actions: string): string {
    const [start = 0, end = 0] = actions.startsWith("r") ? numbers(actions.slice(1)) : [];
    const thread = this.followed || this.target.currentThread;
    const motion: Motion = /^[cC]/.test(actions)
      ? { thread, kind: "continue" }
      : { thread, kind: "step", range: { start, end } };
    this.triedToMove = true;
    this.applyRegisters();
    this.changes?.commit();
    this.mayMove &&= this.target.move(motion, this.breakpoints);
    // // A stop with signal 0 makes GDB abandon the present command.
    return this.stopReply(!this.mayMove ? "T00" : motion.kind === "continue" ? "T05swbreak:;" : "T05");
  }
}
