/** The state of one console: the replay, the scripts' scope, the current node, and what has been found. */
import { dirname, isAbsolute, join } from "node:path";
import { isIncomplete, describeEnding } from "../../recording/recording.js";
import type { ReplayNode } from "../../replay/node/node.js";
import { Unresolved } from "../../replay/probes/resolve.js";
import type { Replay } from "../../replay/replay.js";
import type { Bookmark } from "../../replay/time/timeline.js";
import { Compiler, type Code } from "../script/compiler.js";
import { isWhole } from "../script/journal.js";
import { Sandbox } from "../script/sandbox.js";
import { ScriptError, narrowSpan, type Source } from "../script/source.js";
import { View } from "../script/view.js";
import { Interrupted, Status, UserError } from "../../support/errors.js";
import { readTextFile } from "../../support/text.js";
import type { AllOrders } from "../all-orders/all-orders.js";
import { Quit } from "../commands/command.js";
import { findCommand, passToGdb } from "../commands/index.js";
import { Findings } from "./findings.js";
import { HitLog } from "./hit-log.js";
import { StopPrinter } from "./stop-printer.js";
import { probeControl } from "../commands/nested-probes.js";
import { ProgramOutput } from "./program-output.js";
import type { Say } from "../api/protocol.js";
import { parseStatements, type Statement } from "./statement.js";
import type { TerminalLink } from "../terminal-link.js";

export interface SessionOptions {
  say: Say;
  /** Takes the lines that scripts print. */
  print(line: string): void;
  interrupted(): boolean;
  /** A check goes on past violations, and does not confirm each command. */
  checking: boolean;
}

const MAX_SOURCE_NESTING = 16;

export class Session {
  readonly findings = new Findings();
  readonly stopPrinter: StopPrinter;
  readonly hitLog: HitLog;
  readonly output: ProgramOutput;
  /** Present when a person is at a terminal. */
  terminal: TerminalLink | undefined;
  /** Present with --all-orders. */
  allOrders: AllOrders | undefined;
  readonly say: Say;
  checking: boolean;
  /** The `finally` blocks, and how many of them have run. */
  readonly finales: Code[] = [];
  finalesRun = 0;
  /** What `checkpoint` has remembered. */
  readonly bookmarks: (Bookmark & { current: ReplayNode })[] = [];
  readonly sandbox: Sandbox;
  current: ReplayNode;
  /** Takes the lines that scripts print. A command may put its own in place while it runs. */
  print: (line: string) => void;
  private readonly compiler = new Compiler();
  private readonly files: string[] = [];

  constructor(
    readonly replay: Replay,
    private readonly options: SessionOptions,
  ) {
    ({ print: this.print, checking: this.checking } = options);
    this.output = new ProgramOutput(replay, options.say);
    this.say = this.output.sayAfter;
    this.stopPrinter = new StopPrinter(replay, this.say);
    this.hitLog = new HitLog(replay);
    this.current = replay.nodes[0]!;
    replay.onCallOutput = (text) => this.print(text.replace(/\n$/, ""));
    replay.onChange = (node) => this.noteChange(node);
    replay.onWarning = (text) => this.say(text, "warning");
    this.sandbox = new Sandbox(this.compiler, new View(replay), {
      interrupted: options.interrupted,
      print: (line) => replay.timeline.isSilent || this.print(line),
      warn: replay.onWarning,
      done: (carried, redo) => replay.timeline.record(carried, redo),
      probes: probeControl(this),
    });
    replay.companion = { save: () => this.save(), reset: this.save()! };
    this.prepareForTravel(!this.checking);
    for (const { label, recorded } of replay.nodes)
      if (isIncomplete(recorded.ending)) this.problem(`${label}: ${describeEnding(recorded.ending)}`);
  }

  /** Confirms a command. */
  note(text: string): void {
    if (!this.checking) this.say(text, "note");
  }

  problem(text: string): void {
    this.findings.problems.add(text);
    this.say(text, "warning");
  }

  parse(source: Source): Statement[] {
    const isNodeName = (name: string): boolean => this.replay.recording.nodes.some((node) => node.name === name);
    return parseStatements(source, { syntaxOf: (name) => findCommand(name)?.syntax, isNodeName }, this.compiler);
  }

  execute(statement: Statement): void {
    const command = findCommand(statement.name);
    const nodes = statement.nodes === undefined ? undefined : this.replay.nodeList(statement.nodes);
    if (nodes && command && !command.takesNodes) throw new UserError(`"${command.names[0]}" takes no list of nodes.`);
    if (command) command.run(this, statement, nodes);
    else passToGdb(this, statement, nodes);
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
    if (statements.some(({ name }) => findCommand(name)?.travels)) this.prepareForTravel(true);
    for (const statement of statements) this.executeLocated(statement);
  }

  /** The whole text is TypeScript, for the shared scope. */
  compile({ name, text }: Source): Code {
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

  /** A check that only goes forwards is spared the time and the memory. */
  private prepareForTravel(wanted: boolean): void {
    this.replay.timeline.takesCheckpoints = this.sandbox.keepsJournal = wanted;
  }

  private save(): (() => void) | undefined {
    const { state } = this.sandbox;
    const restoreFindings = this.findings.save();
    if (!isWhole(state)) return undefined;
    return () => {
      this.sandbox.state = state;
      this.finalesRun = 0;
      restoreFindings();
    };
  }

  private noteChange({ id, label, changed }: ReplayNode): void {
    if (this.findings.changes.has(id) || this.replay.timeline.isSilent) return;
    this.findings.changes.set(id, changed!);
    this.note(`${label} has been changed, so it may diverge from its log.`);
  }

  private executeLocated(statement: Statement): void {
    try {
      if (this.options.interrupted()) throw new Interrupted();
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
