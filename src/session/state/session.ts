/** The state of one session: the replay, the scripts' scope, the current node, and what has been found. */
import { dirname, isAbsolute, join } from "node:path";
import { isIncomplete, describeEnding } from "../../recording/recording.js";
import type { ReplayNode } from "../../replay/node/node.js";
import type { Probe } from "../../replay/probes/probe.js";
import { Unresolved } from "../../replay/probes/resolve.js";
import type { Replay } from "../../replay/replay.js";
import type { Bookmark } from "../../replay/time/timeline.js";
import { Compiler, type Code } from "../script/compiler.js";
import { isComplete } from "../script/journal.js";
import { Sandbox, type ProbeControl } from "../script/sandbox.js";
import { ScriptError, narrowSpan, type Source } from "../script/source.js";
import { ReplayView, type Reading } from "../script/view.js";
import { Interrupted, Status, UserError } from "../../support/errors.js";
import { readTextFile } from "../../support/text.js";
import type { Say } from "../api/output.js";
import { Findings, type InvariantRecord } from "./findings.js";
import { HitLog } from "./hit-log.js";
import { ProgramOutput } from "./program-output.js";
import { parseStatements, type Statement, type Syntax } from "./statement.js";
import { StopPrinter } from "./stop-printer.js";

/** Where a session's text goes. */
export interface Sink {
  say: Say;
  /** Takes the lines that scripts print. */
  print(line: string): void;
}

/** The commands, which act on a session and so lie in the layer above it (../commands/index.ts). */
export interface CommandTable {
  find(name: string): { syntax: Syntax; travels?: boolean } | undefined;
  execute(session: Session, statement: Statement): void;
  /** What scripts use to set and manage probes. */
  probeControl(session: Session): ProbeControl;
}

export interface SessionOptions {
  sink: Sink;
  /** Whether the user has pressed Ctrl-C. */
  interrupted(): boolean;
  commands: CommandTable;
}

/** What `--all-orders` needs to hear of the invariants during a check. */
export interface InvariantObserver {
  add(record: InvariantRecord, probe: Probe, body: Code): void;
  noteReadings(record: InvariantRecord, readings: Reading[]): void;
  noteDisabled(record: InvariantRecord): void;
}

export interface Terminal {
  /** Shows progress before each of many nodes is asked something. Throws if the user has pressed Ctrl-C. */
  beforeNode(done: number, total: number): void;
}

/** Thrown by `quit`, to leave the console. */
export class Quit extends Error {
  constructor(readonly status: number | undefined) {
    super("quit");
  }
}

const MAX_SOURCE_NESTING = 16;

export class Session {
  readonly findings = new Findings();
  readonly stopPrinter: StopPrinter;
  readonly hitLog: HitLog;
  readonly output: ProgramOutput;
  /** Present when a person is at a terminal. */
  terminal: Terminal | undefined;
  invariantObserver: InvariantObserver | undefined;
  /** Shows a message, after any unfinished line of the programs' output. */
  readonly say: Say;
  sink: Sink;
  readonly interrupted: () => boolean;
  /** A check goes on past violations, and does not confirm each command. */
  checking = false;
  /** Whether it has been given any code, or any command but `source`. */
  hasCommands = false;
  readonly finallyBlocks: Code[] = [];
  finallyBlocksRun = 0;
  /** What `checkpoint` has remembered. */
  readonly bookmarks: (Bookmark & { current: ReplayNode })[] = [];
  readonly sandbox: Sandbox;
  current: ReplayNode;
  private readonly commands: CommandTable;
  private readonly compiler = new Compiler();
  /** The script files that are running, outermost first. */
  private readonly files: string[] = [];

  constructor(
    readonly replay: Replay,
    options: SessionOptions,
  ) {
    this.sink = options.sink;
    this.interrupted = options.interrupted;
    this.commands = options.commands;
    this.output = new ProgramOutput(replay, (...message) => this.sink.say(...message));
    this.say = this.output.sayAfter;
    this.stopPrinter = new StopPrinter(replay, this.say);
    this.hitLog = new HitLog(replay);
    this.current = replay.nodes[0]!;
    replay.onCallOutput = (text) => this.sink.print(text.replace(/\n$/, ""));
    replay.onChange = (node) => this.noteChange(node);
    replay.onWarning = (text) => this.say(text, "warning");
    this.sandbox = new Sandbox(this.compiler, new ReplayView(replay), {
      interrupted: options.interrupted,
      print: (line) => replay.timeline.isSilent || this.sink.print(line),
      warn: replay.onWarning,
      onUserAction: (carried, redo) => replay.timeline.recordAction({ carried, redo }),
      probes: this.commands.probeControl(this),
    });
    replay.externalState = { save: () => this.save(), reset: this.save()! };
    this.prepareForTravel();
    for (const { label, recorded } of replay.nodes)
      if (isIncomplete(recorded.ending)) this.problem(`${label}: ${describeEnding(recorded.ending)}`);
  }

  /** Runs `work` with all text going to another sink. */
  redirect<T>(sink: Sink, work: () => T): T {
    const usual = this.sink;
    this.sink = sink;
    try {
      return work();
    } finally {
      this.sink = usual;
    }
  }

  /** Confirms a command. */
  note(text: string): void {
    if (!this.checking) this.say(text, "note");
  }

  /** Reports damage, a cut or a divergence, which makes the exit status 3. */
  problem(text: string): void {
    this.findings.problems.add(text);
    this.say(text, "warning");
  }

  parse(source: Source): Statement[] {
    const isNodeName = (name: string): boolean => this.replay.recording.nodes.some((node) => node.name === name);
    return parseStatements(source, { syntaxOf: (name) => this.commands.find(name)?.syntax, isNodeName }, this.compiler);
  }

  execute(statement: Statement): void {
    if (statement.name !== "source") this.hasCommands = true;
    this.commands.execute(this, statement);
  }

  /** Runs a script, up to its first error. Nothing runs if it has a syntax error. */
  executeFile(path: string): void {
    if (this.files.length >= MAX_SOURCE_NESTING)
      throw new UserError(`"source" nests more than ${MAX_SOURCE_NESTING} deep. Does ${path} read itself?`);
    const text = readTextFile(path);
    this.files.push(path);
    try {
      this.executeSource({ name: path, text });
    } finally {
      this.files.pop();
    }
  }

  executeSource(source: Source): void {
    const statements = this.parse(source);
    if (statements.some(({ name }) => this.commands.find(name)?.travels)) this.prepareForTravel();
    for (const statement of statements) this.executeLocated(statement);
  }

  /** Compiles a text that is all TypeScript, to run in the scripts' shared scope. */
  compile({ name, text }: Source): Code {
    this.hasCommands = true;
    const source = { name, text: `${text}\n}` };
    const scanned = this.compiler.scan(source, 0, "block");
    const { end } = scanned.span;
    if (end <= text.length) throw new ScriptError('unexpected "}"', { source, start: end, end: end + 1 });
    return this.compiler.compile(scanned, "line");
  }

  /** Where a relative path in a script leads, taken from that script's own folder. */
  besideScript(path: string): string {
    const script = this.files.at(-1);
    return script === undefined || isAbsolute(path) ? path : join(dirname(script), path);
  }

  /** Runs `work`, and reports its failure instead of passing it on. Returns whether it succeeded. */
  attempt(work: () => void): boolean {
    try {
      work();
      return true;
    } catch (error) {
      if (error instanceof Interrupted) this.say(error.message, "note");
      else if (error instanceof UserError) this.fail(error);
      else if (error instanceof Quit) throw error;
      else this.fail(new UserError(`internal error, please report it: ${(error as Error).stack}`));
      return false;
    }
  }

  fail({ message, status }: UserError): void {
    if (status === Status.damaged) this.findings.problems.add(message);
    else this.findings.errors.push(message);
    this.say(message, "error");
  }

  /** A check is spared the time and memory of checkpoints, until a command in its script needs them. */
  stopPreparingForTravel(): void {
    this.replay.timeline.takesCheckpoints = false;
    this.sandbox.keepsJournal = false;
  }

  private prepareForTravel(): void {
    this.replay.timeline.takesCheckpoints = true;
    this.sandbox.keepsJournal = true;
  }

  /** This session's part of a checkpoint, as a function that restores it. There is none once the journal is full. */
  private save(): (() => void) | undefined {
    const { state } = this.sandbox;
    if (!isComplete(state)) return undefined;
    const restoreFindings = this.findings.save();
    return () => {
      this.sandbox.state = state;
      this.finallyBlocksRun = 0;
      restoreFindings();
    };
  }

  private noteChange({ id, label, changed }: ReplayNode): void {
    if (this.findings.changes.has(id) || this.replay.timeline.isSilent) return;
    this.findings.changes.set(id, changed!);
    this.note(`${label} has been changed, so it may diverge from its log.`);
  }

  /** Makes an error point at the statement in its script. */
  private executeLocated(statement: Statement): void {
    try {
      if (this.interrupted()) throw new Interrupted();
      this.execute(statement);
    } catch (error) {
      if (!(error instanceof UserError) || error instanceof ScriptError) throw error;
      throw new ScriptError(
        error.message,
        narrowSpan(statement.span, error instanceof Unresolved ? error.text : undefined),
        error.status,
      );
    }
  }
}
