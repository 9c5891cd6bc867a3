/**
 * A node's own GDB, which sees the node through the remote stub (stub.ts).
 *
 * The replay moves nodes without telling GDB, so before each use GDB is made to forget the registers and frames that it
 * knew. When GDB is the one that moves the node, as in `next`, it is busy until the move ends, but a probe that fires
 * on the way may need GDB too. So a node has a stack of GDBs, and each use takes the first that is idle.
 */
import type { Range } from "../src/support/collections.js";
import { Interrupted, UserError } from "../src/support/errors.js";
import { LazySession } from "./lazy-session.js";
import { miText, miTuple, miTuples } from "./mi-parser.js";
import { GdbError, MiSession } from "./mi-session.js";
import { refusal } from "./refusals.js";
import { Stub, type Changes, type Library, type Target } from "./stub.js";
import { isVoid, untag, type Tagged } from "./tagged.js";
import type { SourcePlace, Value } from "./types.js";
import type { Workspace } from "./workspace.js";

/** Names resolve in the selected frame, or as globals. */
export type Scope = "frame" | "global";

/** A frame, as far as is needed to know it again and to find its locals. */
export interface BoundFrame {
  /** An address in the block that it is running. */
  pc: number;
  thread: number;
  function: string;
  /** The stack pointer after its return, and where that leads. Both are zero in an outermost frame. */
  base: number;
  returnAddress: number;
  /** The address of each, or why it has none that lasts. */
  locals: [name: string, place: number | string][];
}

export type SourceFrame = Pick<BoundFrame, "pc" | "base" | "thread">;

export interface Request {
  expression: string;
  /** Or the scope at `pc`, with these locals. */
  scope: Scope | Pick<BoundFrame, "pc" | "locals">;
  /** For a `place`, the value is an expression for the object at its present address. */
  purpose: "read" | "condition" | "watch" | "place";
  /** By default, the selected one. */
  thread?: number;
  /** Receives the memory that the value was computed from, even if that fails. */
  reads?: Range[];
}

export interface Evaluation {
  /** Undefined for a function that returns nothing. */
  value: Value | undefined;
  /** For a watch: how GDB prints the value, and a text that differs whenever the value does. */
  text: string;
  identity: string;
  /** Whether it was computed from a container of the C++ library. */
  usesContainer: boolean;
}

/** What the C++ library is doing in a thread that has just written to a container. */
export type ContainerUpdate =
  | { kind: "none" }
  /** A destructor is running, or memory is being freed with no sign of why. */
  | { kind: "destroying" }
  /**
   * A member function is running, which was called at `place` and is over at one of `exits`, or already if there is
   * none. The optimiser may have put parts of an inlined one later.
   */
  | { kind: "updating"; place: number; exits: number[]; isInlined: boolean };

export interface ContainerCalls {
  /**
   * The running calls that the program's own code has made on containers, from the innermost. There are several when a
   * container has called back, as to an element's destructor. `objects` are the containers that the library is working
   * on within the call, as far as they are known. `isDirect` says that the library made the write, and not a callback.
   */
  calls: { update: ContainerUpdate; objects: Range[]; isDirect: boolean }[];
  isFreeing: boolean;
}

export interface CommandResult {
  output: string;
  moved: boolean;
  /** The command was abandoned, as something else stopped the replay. */
  abandoned: boolean;
}

export class NoThreadLocals extends GdbError {
  constructor() {
    super("The thread has no thread-local storage for this variable yet, or friday cannot find it.");
  }
}

export const NO_EDITS = "A watch cannot assign, or call a function.";

const MAX_FRAMES_SEARCHED = 32;

/** GDB 18 sends the start of this line after the rest of it. */
const inOrder = (output: string): string => output.replace(/^(#\d+ .*\n)(Run till exit from )/, "$2$1");

class Session {
  readonly mi: MiSession;
  readonly stub: Stub;
  /** The thread and the frame that the user has selected. */
  thread: number;
  level = 0;
  version: number;
  /** Whether `list` would begin at the present position. */
  centred = false;
  private libraries: Library[];
  /** See thread-vector.ts. */
  private findsThreadLocals = false;

  constructor(
    private readonly workspace: Workspace,
    private readonly target: Target,
  ) {
    this.stub = new Stub(workspace, target);
    this.mi = new MiSession(workspace, `The GDB of ${target.label}`, (packet) => this.stub.answer(packet));
    this.mi.closeOnFailure(() => {
      for (const setting of [`sysroot ${workspace.folder}`, "may-call-functions on", "unwindonsignal on"])
        this.mi.command(`-gdb-set ${setting}`);
      this.mi.console(`file ${workspace.argumentFor(target.program)}`);
      const { output } = this.mi.console("complete maintenance show force-internal-tls");
      this.findsThreadLocals = output.trim() !== "";
      if (this.findsThreadLocals) this.stub.showThreadVectors();
      // Naming the libraries makes their size count towards the time limit.
      for (const library of target.libraries()) workspace.nameFor(library);
      this.mi.command(`-target-select remote ${this.mi.socketPath}`);
    });
    this.version = target.version;
    this.thread = target.currentThread;
    this.libraries = target.libraries();
  }

  /** Brings GDB up to date with the node, and sets the scope in which it looks up names. */
  enter(scope: Scope): this {
    const moved = this.version !== this.target.version;
    if (moved || this.stub.hideFrame !== (scope === "global")) this.mi.closeOnFailure(() => this.update(scope, moved));
    return this;
  }

  /** Fails if the text names a register that this GDB does not have, which it would take for a variable of its own. */
  checkRegisters(text: string): void {
    const name = this.stub.readsXml ? undefined : /\$ymm\d+\b/.exec(text)?.[0];
    if (name) throw new GdbError(`${name} needs a GDB with XML support. Name one in FRIDAY_GDB.`);
  }

  private update(scope: Scope, moved: boolean): void {
    if (moved) {
      this.version = this.target.version;
      this.thread = this.target.currentThread;
      this.level = 0;
      this.centred = false;
    }
    this.stub.hideFrame = scope === "global";
    this.mi.console("maintenance flush register-cache");
    if (moved && this.target.threaded) this.selectCurrentThread();
    this.followLibraries();
    if (scope === "frame" && this.level > 0) this.mi.command(`-stack-select-frame ${this.level}`);
  }

  followLibraries(): void {
    const old = this.libraries;
    const libraries = this.target.libraries();
    const differ = (keep: (library: Library) => boolean): boolean =>
      JSON.stringify(old.filter(keep)) !== JSON.stringify(libraries.filter(keep));
    if (!differ(() => true)) return;
    for (const library of libraries) this.workspace.nameFor(library);
    // That makes GDB number them anew, in the order of the list.
    if (this.findsThreadLocals && differ((library) => library.hasThreadLocals)) this.mi.console("nosharedlibrary");
    this.mi.console("sharedlibrary");
    this.libraries = libraries;
  }

  /** GDB unwinds the first frames whatever it evaluates. Done beforehand, that adds no stack words to `reads`. */
  collectReads(reads: Range[]): void {
    this.mi.helper("unwind_first_frames");
    this.stub.reads = reads;
  }

  /** Notes what a command has selected. */
  noteSelection(): void {
    this.level = Number(miText(miTuple(this.mi.command("-stack-info-frame").results.frame).level));
    this.thread = this.target.threaded ? this.mi.helper<number>("selected_thread") : this.target.currentThread;
  }

  private selectCurrentThread(): void {
    this.mi.command("-thread-list-ids"); // This makes GDB ask which threads there are.
    this.mi.helper("select_thread", this.thread);
  }

  /** Runs `work`, which may change the node if `command` is given, and gives the true reason if it fails. */
  perform<T>(command: string | undefined, work: () => T): T {
    const { stub } = this;
    const attempt = (changes: Changes | undefined): T => {
      stub.changes = changes;
      stub.triedToWrite = false;
      stub.callFailure = undefined;
      stub.lackedThreadLocal = false;
      try {
        const result = work();
        stub.applyRegisters();
        return result;
      } catch (error) {
        const hadWritten = stub.discardRegisters();
        if (hadWritten && this.mi.exitReason === undefined) this.forgetRegisters();
        if (!(error instanceof GdbError || error instanceof Interrupted)) throw error;
        if (stub.callFailure) throw stub.callFailure;
        if (stub.triedToWrite && !changes) throw new GdbError(NO_EDITS);
        throw stub.lackedThreadLocal && error instanceof GdbError ? new NoThreadLocals() : error;
      } finally {
        stub.changes = undefined;
      }
    };
    return command === undefined ? attempt(undefined) : this.target.changing(command, attempt);
  }

  private forgetRegisters(): void {
    this.mi.console("maintenance flush register-cache");
    if (!this.stub.hideFrame && this.level > 0) this.mi.command(`-stack-select-frame ${this.level}`);
  }
}

export class NodeGdb {
  private readonly sessions: LazySession<Session>[] = [];

  constructor(
    private readonly workspace: Workspace,
    private readonly target: Target,
  ) {}

  /** Whether the user has selected some frame other than the one that ran last. */
  get hasOtherFrame(): boolean {
    const session = this.sessions.map((lazy) => lazy.started).find((each) => !each?.mi.busy);
    return (
      session !== undefined &&
      session.version === this.target.version &&
      (session.level > 0 || session.thread !== this.target.currentThread)
    );
  }

  evaluate({ expression, scope, purpose, thread, reads }: Request): Evaluation {
    const binding = typeof scope === "object" ? scope : null;
    // // For global scope the stub shows a pc of zero, which an expression that names the pc must not see.
    const session = this.idle().enter(scope === "frame" || /\$(pc|rip)\b/.test(expression) ? "frame" : "global");
    session.checkRegisters(expression);
    if (reads) session.collectReads(reads);
    try {
      const result = session.perform(purpose === "watch" ? undefined : expression, () =>
        session.mi.helper<Evaluation & { value: Tagged }>(
          "evaluate_checked",
          expression,
          purpose,
          binding,
          thread ?? null,
        ),
      );
      return { ...result, value: isVoid(result.value) ? undefined : untag(result.value) };
    } finally {
      session.stub.reads = undefined;
    }
  }

  /** The memory that leads to an object, and its own bytes, as far as they can be read. */
  objectBytes({ expression, scope, thread }: Pick<Request, "expression" | "scope" | "thread">): Range[] {
    const session = this.idle().enter("global");
    const reads: Range[] = [];
    session.collectReads(reads);
    try {
      session.mi.helper("read_object", expression, typeof scope === "object" ? scope : null, thread ?? null);
    } catch (error) {
      if (!(error instanceof GdbError)) throw error;
    } finally {
      session.stub.reads = undefined;
    }
    return reads;
  }

  /** Whether the last evaluation had come to a container, even if it then failed. */
  hasMetContainer(): boolean {
    return this.idle().mi.helper<boolean>("has_met_container");
  }

  /** For the thread that ran last, whose instruction at `writer` has written. */
  containerCalls(writer: number): ContainerCalls {
    return this.idle().enter("frame").mi.helper<ContainerCalls>("container_calls", writer);
  }

  /** For each thread, wherever it is. */
  containerCallsOfThreads(): ContainerCalls[] {
    const threads = this.target.threaded ? this.target.threads() : [null];
    return threads.map((thread) => this.ask<ContainerCalls>("container_calls_of", thread));
  }

  /** Describes the selected frame. */
  bindFrame(): BoundFrame {
    return this.idle().enter("frame").mi.helper<BoundFrame>("bind_frame");
  }

  /** From the selected frame outwards, the first two that have source. */
  sourceFrames(): SourceFrame[] {
    return this.idle().enter("frame").mi.helper<SourceFrame[]>("source_frames");
  }

  /** The base address of the innermost frame. */
  frameBase(): number {
    return this.idle().enter("frame").mi.helper<number>("frame_base");
  }

  /** Whether the frame is still on its thread's stack. Null if the stack cannot be unwound that far. */
  hasFrame({ thread, base, returnAddress }: BoundFrame): boolean | null {
    const tid = this.target.threaded ? thread : null;
    return this.idle().enter("frame").mi.helper<boolean | null>("has_frame", tid, base, returnAddress);
  }

  /** GDB's listing of an agent expression that gives a local's address at the present pc. */
  addressCode(name: string): string {
    return this.idle().enter("frame").mi.console(`maintenance agent-eval &${name}`).output;
  }

  /** Calls a function in python/ that only reads, with the thread that ran last selected. */
  ask<Result>(name: string, ...parameters: unknown[]): Result {
    return this.idle()
      .enter("frame")
      .mi.helper<Result>(name, ...parameters);
  }

  /** The innermost frames. */
  frames(): SourcePlace[] {
    const { results } = this.idle().enter("frame").mi.command(`-stack-list-frames 0 ${MAX_FRAMES_SEARCHED}`);
    return miTuples(results.stack).map((frame) => ({
      function: miText(frame.func)?.replace(/^\?\?$/, "") || undefined,
      file: miText(frame.file),
      path: miText(frame.fullname),
      line: frame.line === undefined ? undefined : Number(miText(frame.line)),
    }));
  }

  /** Runs a command that the user typed. Unless `mayMove`, it fails if it would move the node. */
  run(command: string, { mayMove = false } = {}): CommandResult {
    const session = this.idle().enter("frame");
    const { mi, stub } = session;
    const refused = refusal(command, mi);
    if (refused) throw new UserError(refused);
    session.checkRegisters(command);
    if (!session.centred) mi.console("frame");
    session.centred = true;
    stub.mayMove = mayMove;
    stub.triedToMove = false;
    stub.followed = session.thread;
    try {
      const { output, notifications } = session.perform(command, () => mi.console(command, { interruptible: true }));
      this.rejectSideEffects(session, notifications);
      if (stub.triedToMove && !mayMove)
        throw new UserError(`"${command}" would move the replay, which cannot be done from here.`);
      const abandoned = stub.triedToMove && !stub.mayMove;
      if (!abandoned) {
        session.version = this.target.version;
        mi.closeOnFailure(() => {
          if (stub.triedToMove) session.followLibraries();
          session.noteSelection();
        });
      }
      return { output: abandoned ? "" : inOrder(output), moved: stub.triedToMove, abandoned };
    } finally {
      stub.mayMove = false;
    }
  }

  /** Ends the sessions, as soon as they have finished what they are doing. */
  close(): void {
    for (const lazy of this.sessions) lazy.started?.mi.closeWhenIdle();
  }

  private rejectSideEffects({ mi }: Session, notifications: { class: string }[]): void {
    const happened = (event: string): boolean => notifications.some((notification) => notification.class === event);
    if (happened("thread-group-exited")) {
      mi.close();
      throw new UserError(`That disconnected ${mi.title.replace("The", "the")}. A new one will be started.`);
    }
    if (!happened("breakpoint-created")) return;
    mi.console("delete");
    throw new UserError(
      "A breakpoint inside one GDB would not stop the replay. Use friday's own break, tbreak or watch.",
    );
  }

  private idle(): Session {
    for (let depth = 0; ; depth++) {
      this.sessions[depth] ??= new LazySession(this.workspace, () => new Session(this.workspace, this.target));
      const lazy = this.sessions[depth]!;
      if (!lazy.started?.mi.busy) return lazy.get();
    }
  }
}
