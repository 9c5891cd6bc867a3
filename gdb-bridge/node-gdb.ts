/**
 * A node's own GDB. The engine moves nodes without asking GDB, so before each use GDB is told to forget what it knew.
 * When GDB is the one that moves the node, as in `next`, a probe may fire and need GDB too. It gets a second one.
 */
import type { Range } from "../src/support/collections.js";
import { UserError } from "../src/support/errors.js";
import { LazySession } from "./lazy-session.js";
import { miText, miTuple, miTuples } from "./mi-parser.js";
import { GdbError, MiSession } from "./mi-session.js";
import { refusal, READ_ONLY } from "./refusals.js";
import { Stub, type Target } from "./stub.js";
import type { SourcePlace, Value } from "./types.js";
import type { Workspace } from "./workspace.js";

/** Names resolve in the selected frame, or as globals. */
export type Scope = "frame" | "global";

export interface Evaluation {
  value: Value;
  /** For a watch: how GDB prints the value, and a text that differs whenever the value does. */
  text: string;
  identity: string;
}

export interface CommandResult {
  output: string;
  moved: boolean;
  /** The command was abandoned, as something else stopped the replay. */
  overtaken: boolean;
}

type Tagged = number | boolean | string | null | Tagged[] | Tag;
interface Tag {
  bigint?: string;
  float?: string;
  bytes?: string;
  map?: [Tagged, Tagged][];
  record?: [string, Tagged][];
}

/** Reads a value as python/values.py writes it. */
function untag(value: Tagged): Value {
  if (value === null || typeof value !== "object") return value;
  if (Array.isArray(value)) return value.map(untag);
  if (value.bigint !== undefined) return BigInt(value.bigint);
  if (value.float !== undefined) return Number(value.float);
  if (value.bytes !== undefined) return new Uint8Array(Buffer.from(value.bytes, "hex"));
  if (value.map) return new Map(value.map.map(([key, item]) => [untag(key), untag(item)]));
  return Object.fromEntries(value.record!.map(([name, item]) => [name, untag(item)]));
}

export class NoThreadLocals extends GdbError {
  constructor() {
    super("The thread has no thread-local storage for this variable yet, or friday cannot find it.");
  }
}

const MAX_FRAMES_SEARCHED = 32;

class Session {
  readonly mi: MiSession;
  readonly stub: Stub;
  /** The thread and the frame that the user has selected. */
  thread: number;
  level = 0;
  version: number;
  /** Whether `list` would begin at the present position. */
  centred = false;
  private libraries: string;

  constructor(
    workspace: Workspace,
    private readonly target: Target,
  ) {
    this.stub = new Stub(workspace, target);
    this.mi = new MiSession(workspace, `The GDB of ${target.label}`, (packet) => this.stub.answer(packet));
    this.mi.command(`-gdb-set sysroot ${workspace.folder}`);
    this.mi.console(`file ${workspace.argumentFor(target.program)}`);
    this.mi.command(`-target-select remote ${this.mi.socketPath}`);
    this.version = target.version;
    this.thread = target.currentThread;
    this.libraries = JSON.stringify(target.libraries());
  }

  enter(scope: Scope): this {
    const moved = this.version !== this.target.version;
    if (!moved && this.stub.hideFrame === (scope === "global")) return this;
    if (moved)
      [this.version, this.thread, this.level, this.centred] = [
        this.target.version,
        this.target.currentThread,
        0,
        false,
      ];
    this.stub.hideFrame = scope === "global";
    this.mi.console("maintenance flush register-cache");
    if (moved && this.target.threaded) this.selectCurrentThread();
    const libraries = JSON.stringify(this.target.libraries());
    if (libraries !== this.libraries) this.mi.console("sharedlibrary");
    this.libraries = libraries;
    if (scope === "frame" && this.level > 0) this.mi.command(`-stack-select-frame ${this.level}`);
    return this;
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

  /** Runs `work`, and gives a clearer reason if it fails because it would have changed the node. */
  readOnly<T>(work: () => T): T {
    this.stub.triedToWrite = false;
    try {
      return work();
    } catch (error) {
      if (error instanceof GdbError && (this.stub.triedToWrite || error.message.includes("may-call-functions")))
        throw new GdbError(READ_ONLY);
      if (error instanceof GdbError && error.message.includes("qGetTLSAddr")) throw new NoThreadLocals();
      throw error;
    }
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

  /** `reads` receives the memory that the value was computed from, even if that fails. */
  evaluate(expression: string, scope: Scope, purpose: "read" | "condition" | "watch", reads?: Range[]): Evaluation {
    // Registers have a value in any scope, and the made-up pc must not be taken for the real one.
    const session = this.idle().enter(/\$(pc|rip)\b/.test(expression) ? "frame" : scope);
    session.stub.reads = reads;
    session.stub.usedThreadLocal = false;
    try {
      const result = session.readOnly(() =>
        session.mi.helper<Evaluation & { value: Tagged }>("evaluate", expression, purpose),
      );
      if (purpose === "watch" && session.stub.usedThreadLocal && this.target.threaded)
        throw new UserError(`each thread has its own "${expression}". Watch one of them by its address.`);
      return { ...result, value: untag(result.value) };
    } finally {
      session.stub.reads = undefined;
    }
  }

  /** GDB's listing of an agent expression that gives a local's address at the present pc. */
  addressCode(name: string): string {
    return this.idle().enter("frame").mi.console(`maintenance agent-eval &${name}`).output;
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
  run(command: string, mayMove: boolean): CommandResult {
    const session = this.idle().enter("frame");
    const { mi, stub } = session;
    const refused = refusal(command, mi);
    if (refused) throw new UserError(refused);
    if (!session.centred) mi.console("frame");
    session.centred = true;
    [stub.mayMove, stub.triedToMove, stub.followed] = [mayMove, false, session.thread];
    try {
      const { output, notifications } = session.readOnly(() => mi.console(command, true));
      this.checkAftermath(session, notifications);
      if (stub.triedToMove && !mayMove)
        throw new UserError(`"${command}" would move the replay, which cannot be done from here.`);
      const overtaken = stub.triedToMove && !stub.mayMove;
      if (!overtaken) {
        session.version = this.target.version;
        session.noteSelection();
      }
      return { output: overtaken ? "" : output, moved: stub.triedToMove, overtaken };
    } finally {
      stub.mayMove = false;
    }
  }

  /** Ends the sessions, as soon as they have finished what they are doing. */
  close(): void {
    for (const lazy of this.sessions) lazy.started?.mi.closeWhenIdle();
  }

  private checkAftermath({ mi }: Session, notifications: { class: string }[]): void {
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
      const lazy = (this.sessions[depth] ??= new LazySession(
        this.workspace,
        () => new Session(this.workspace, this.target),
      ));
      if (!lazy.started?.mi.busy) return lazy.get();
    }
  }
}
