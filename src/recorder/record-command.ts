/** `friday record -- PROGRAM`: a prefix that the program and its caller should not notice. */
import { closeSync, rmSync } from "node:fs";
import { basename } from "node:path";
import type { NodeLog } from "../recording/node-log.js";
import { signalName, statusAfter } from "../support/signals.js";
import { plural } from "../support/text.js";
import type { Starter } from "./agent-process.js";
import { withVariables, type Command } from "./command.js";
import { resolveProgram } from "./program.js";
import { STOP_SIGNALS, sleep, stopGracefully } from "./stopping.js";
import { Supervisor, describeOutcome, isFailure, printNotice, type Mode, type Outcome } from "./supervisor.js";
import type { Tracer } from "./tracer.js";

/** Children that outlive the program by more than this are taken for daemons, and not waited for. */
const SURVIVOR_WAIT_MILLISECONDS = 2000;

export interface CommandOptions extends Mode {
  folder: string;
  name?: string;
  duration?: number;
  /** Repeats the run up to this many times, and keeps only the first that fails. */
  runs?: number;
  envFiles?: string[];
  /** How many of this process's last arguments are the command. */
  argumentCount: number;
}

interface Run {
  outcome: Outcome;
  timedOut: boolean;
  /** Some of its processes live on. */
  hasSurvivors: boolean;
}

class CommandRunner {
  constructor(
    private readonly supervisor: Supervisor,
    private readonly starter: Starter,
    private readonly command: Command,
    private readonly tracer: Tracer | undefined,
  ) {}

  async run(name: string, duration: number | undefined, anotherMayFollow = false): Promise<Run> {
    const { supervisor, command } = this;
    const { child, displacedFd } = await this.starter.start(anotherMayFollow);
    let timedOut = false;
    let isOver = false;
    const send = (signal: NodeJS.Signals): void => {
      if (isOver) return;
      timedOut = true;
      child.kill(signal);
      supervisor.signalDescendants(signal);
    };
    const onStarted = (log: NodeLog): void => {
      this.tracer?.assign(log);
      if (duration !== undefined) void sleep(duration).then(() => stopGracefully(send));
    };
    await this.tracer?.attach(child);
    const outcome = await supervisor.supervise({ name, child, command: () => command, displacedFd, onStarted });
    const hasSurvivors = !(await supervisor.awaitDescendants(
      duration === undefined ? SURVIVOR_WAIT_MILLISECONDS : Infinity,
    ));
    isOver = true;
    return { outcome, timedOut, hasSurvivors };
  }

  async runUntilFailure(name: string, duration: number | undefined, runs: number): Promise<Run> {
    // A program may take Ctrl-C as a request to exit, and do so with status 0.
    let isStopped = false;
    const onStopSignal = (): void => {
      isStopped = true;
    };
    for (const signal of STOP_SIGNALS) process.on(signal, onStopSignal);
    for (let count = 1; ; count++) {
      const nodeFolders: string[] = [];
      this.supervisor.onSealed = (log) => nodeFolders.push(log.folder);
      const run = await this.run(name, duration, count < runs);
      const hasFailed = isFailure(run.outcome) || run.timedOut;
      const why = run.timedOut ? "had not ended in time, and " : isStopped ? "was interrupted, and " : "";
      if (hasFailed)
        printNotice(`run ${count} of ${runs} ${why}${describeOutcome(run.outcome)}. Its recording is kept.`);
      else if (run.hasSurvivors)
        printNotice(`run ${count} of ${runs} has left processes running, so it is kept and not repeated.`);
      if (hasFailed || run.hasSurvivors) return run;
      // The stored files stay, as other recorders may be using them.
      for (const folder of nodeFolders) rmSync(folder, { recursive: true, force: true });
      if (count < runs && !isStopped) continue;
      printNotice(`none of ${plural(count, "run")} failed, so no recording is kept.`);
      return run;
    }
  }
}

// These two load only what is needed, as the program's start waits for them.
async function chooseStarter(): Promise<Starter> {
  const launcher = process.env.FRIDAY_LAUNCHER;
  return launcher === undefined
    ? new (await import("./node-starter.js")).NodeStarter()
    : new (await import("./launcher.js")).Launcher(Number(launcher));
}

async function readVariables(envFiles: string[] | undefined, starter: Starter): Promise<Record<string, string>> {
  if (!envFiles) return {};
  const { readEnvFiles, valuesOf } = await import("./env-file.js");
  return valuesOf(readEnvFiles(envFiles, printNotice, (file) => starter.locate(file)));
}

export async function recordCommand(options: CommandOptions): Promise<Outcome> {
  const { folder, duration, runs, envFiles, argumentCount } = options;
  const starter = await chooseStarter();
  const own = withVariables(starter.callersCommand(), await readVariables(envFiles, starter));
  const command = { ...own, argv: own.argv.slice(-argumentCount) };
  const name = options.name ?? basename(String(command.argv[0]));
  resolveProgram(command); // Fails before anything is created.
  const Tracer = options.paths === "pt" ? (await import("./tracer.js")).Tracer : undefined;
  const tracer = Tracer && new Tracer(folder);
  const supervisor = await Supervisor.create(folder, options);
  const runner = new CommandRunner(supervisor, starter, command, tracer);
  try {
    const { outcome, timedOut, hasSurvivors } = await (runs
      ? runner.runUntilFailure(name, duration, runs)
      : runner.run(name, duration));
    await tracer?.save();
    if (hasSurvivors) await supervisor.handOver();
    else supervisor.close();
    return timedOut && outcome.kind === "signalled" && !runs ? { kind: "exited", code: 0 } : outcome;
  } finally {
    starter.close();
    await tracer?.discard();
  }
}

/** Ends this process in the way that the program ended. */
export function exitLike(outcome: Outcome): never {
  // As it exits, Node would undo what the program has done to their flags and to the terminal's modes.
  for (const fd of [0, 1, 2]) closeSync(fd);
  if (outcome.kind === "exited") process.exit(outcome.code);
  process.chdir("/proc"); // A core dump of friday must not replace the program's.
  const name = signalName(outcome.signal);
  if (name !== "SIGKILL") process.on(name, process.exit).removeAllListeners(name); // Restores the default action.
  process.kill(process.pid, outcome.signal);
  process.exit(statusAfter(outcome.signal));
}
