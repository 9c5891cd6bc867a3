/** The prompt of `friday replay`: takes commands a line at a time, and runs each as soon as it is whole. */
import { Status } from "../support/errors.js";
import type { Completion, Exit, Prompt, StartupCommand } from "./api/requests.js";
import { describeOpenMappings, openMappingsOf } from "./report/open-mappings.js";
import { findCommand } from "./commands/index.js";
import { complete } from "./completion.js";
import { IncompleteInput } from "./script/source.js";
import { Quit, type Session } from "./state/session.js";
import type { Statement } from "./state/statement.js";

const exit = (status: number): Exit => ({ kind: "exit", status });

/** Runs `work`, and gives the `quit` that has ended it, if one has. */
function catchQuit(work: () => void): Quit | undefined {
  try {
    work();
    return undefined;
  } catch (error) {
    if (error instanceof Quit) return error;
    throw error;
  }
}

export class Console {
  /** The lines so far of a command that needs more, as the error that they are if no more come. */
  private unfinished: IncompleteInput | undefined;
  private lastStatement: Statement | undefined;

  constructor(private readonly session: Session) {}

  start(startup: StartupCommand[]): Prompt | Exit {
    return this.promptAfter(() => this.runStartup(startup));
  }

  /** `--batch`, whose exit status is that of a check. */
  runBatch(startup: StartupCommand[]): Exit {
    const { findings, sink, replay } = this.session;
    const recorded = replay.nodes.map((node) => node.recorded);
    const quit = catchQuit(() => this.runStartup(startup));
    if (quit?.status !== undefined) return exit(quit.status);
    for (const record of findings.invariants)
      if (!findings.evaluated.has(record)) sink.say(`The invariant "${record.name}" was never evaluated.`, "warning");
    if (findings.invariants.length > 0)
      for (const line of describeOpenMappings(openMappingsOf(replay.recording, recorded))) sink.say(line, "warning");
    return exit(findings.status);
  }

  enterLine(line: string): Prompt | Exit {
    const text = this.earlierLines + line;
    this.unfinished = undefined;
    return this.promptAfter(() => this.session.attempt(() => this.execute(text)));
  }

  cancelCommand(): Prompt {
    this.unfinished = undefined;
    return this.prompt;
  }

  complete(text: string): Completion {
    return complete(this.session, this.earlierLines + text);
  }

  endInput(): Exit {
    if (this.unfinished) this.session.fail(this.unfinished);
    return exit(Status.fine);
  }

  private get earlierLines(): string {
    return this.unfinished ? `${this.unfinished.span.source.text}\n` : "";
  }

  private get prompt(): Prompt {
    const { current, replay } = this.session;
    const node = { id: current.id, label: current.label };
    const status = { node, clock: replay.clock, duration: replay.recording.duration };
    return { kind: "prompt", more: this.unfinished !== undefined, replay: status };
  }

  private promptAfter(work: () => void): Prompt | Exit {
    const quit = catchQuit(work);
    return quit ? exit(quit.status ?? Status.fine) : this.prompt;
  }

  private runStartup(startup: StartupCommand[]): void {
    const { session } = this;
    for (const command of startup) {
      if (session.interrupted()) break;
      session.attempt(() => {
        if (command.kind === "file") session.executeFile(command.path);
        else for (const statement of session.parse({ name: "-ex", text: command.text })) session.execute(statement);
      });
    }
  }

  /** At a terminal an empty line runs the last motion again, as in GDB. */
  private execute(text: string): void {
    const last = this.lastStatement;
    this.lastStatement = undefined;
    const repeats = this.session.terminal && text.trim() === "" && last && findCommand(last.name)?.repeats;
    for (const statement of repeats ? [last] : this.parse(text)) {
      this.lastStatement = statement;
      this.session.execute(statement);
    }
  }

  private parse(text: string): Statement[] {
    try {
      return this.session.parse({ name: "input", text });
    } catch (error) {
      if (!(error instanceof IncompleteInput)) throw error;
      this.unfinished = error;
      return [];
    }
  }
}
