/** `friday record -- PROGRAM`: a prefix that the program and its caller should not notice. */
import { spawn, type ChildProcess } from "node:child_process";
import { readdirSync, readlinkSync, rmSync } from "node:fs";
import { basename } from "node:path";
import { AGENT_PATH } from "../agent/link.js";
import { CONTROL_FD } from "../agent/abi/protocol.js";
import type { NodeLog } from "../recording/node-log.js";
import { groupBy } from "../support/collections.js";
import { signalName, statusAfter } from "../support/signals.js";
import { plural } from "../support/text.js";
import { commandOf, type Command } from "./command.js";
import { forwardSignals } from "./forward-signals.js";
import { resolveProgram } from "./program.js";
import { STOP_SIGNALS, sleep, stopGracefully } from "./stopping.js";
import { Supervisor, describeOutcome, isFailure, printNotice, type Mode, type Outcome } from "./supervisor.js";
import type { Tracer } from "./tracer.js";

/** Children that outlive the program by more than this are taken for daemons, and not waited for. */
const SURVIVOR_WAIT_MILLISECONDS = 2000;

/**
 * The descriptors above standard error that the caller passed. Node has marked them close-on-exec like its own, so the
 * two are told apart by kind: Node's are anonymous inodes, pipes of which it holds both ends, and /dev/null or a
 * terminal.
 */
function inheritedDescriptors(): number[] {
  const target = (fd: number): string => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      return "anon_inode:the listing itself";
    }
  };
  const open = groupBy(readdirSync("/proc/self/fd").map(Number), target);
  return [...open]
    .filter(
      ([name, fds]) =>
        !/^anon_inode:|^\/dev\/(null|pts\/|tty)/.test(name) &&
        !(name.startsWith("pipe:") && fds.length === 2 && fds.every((fd) => fd > 2)),
    )
    .flatMap(([, fds]) => fds.filter((fd) => fd > 2));
}

export interface CommandOptions extends Mode {
  folder: string;
  name?: string;
  duration?: number;
  /** Repeats the run up to this many times, and keeps only the first that fails. */
  runs?: number;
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
  child: ChildProcess | undefined;
  private readonly stdio: ("pipe" | "ignore" | number)[];
  /** Where the agent finds the caller's descriptor 3, whose number its socket takes until the program is loaded. */
  private readonly displacedFd: number | undefined;

  constructor(
    private readonly supervisor: Supervisor,
    private readonly command: Command,
    inherited: number[],
    private readonly tracer: Tracer | undefined,
  ) {
    this.stdio = Array.from({ length: Math.max(CONTROL_FD, ...inherited) + 1 }, (_, fd) =>
      fd === CONTROL_FD ? "pipe" : fd < CONTROL_FD || inherited.includes(fd) ? fd : "ignore",
    );
    if (inherited.includes(CONTROL_FD)) {
      this.displacedFd = this.stdio.length;
      this.stdio.push(CONTROL_FD);
    }
  }

  async run(name: string, duration: number | undefined): Promise<Run> {
    const { supervisor, command, displacedFd } = this;
    const child = spawn(AGENT_PATH, [], { stdio: this.stdio });
    this.child = child;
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
      const run = await this.run(name, duration);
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

export async function recordCommand(options: CommandOptions): Promise<Outcome> {
  const { folder, duration, runs, argumentCount } = options;
  const inherited = inheritedDescriptors();
  const own = commandOf("self");
  const command = { ...own, argv: own.argv.slice(-argumentCount) };
  const name = options.name ?? basename(String(command.argv[0]));
  resolveProgram(command); // Fails before anything is created.
  const Tracer = options.paths === "pt" ? (await import("./tracer.js")).Tracer : undefined;
  const tracer = Tracer && new Tracer(folder);
  const supervisor = await Supervisor.create(folder, options);
  const runner = new CommandRunner(supervisor, command, inherited, tracer);
  const stopForwarding = forwardSignals(() => runner.child);
  try {
    const { outcome, timedOut, hasSurvivors } = await (runs
      ? runner.runUntilFailure(name, duration, runs)
      : runner.run(name, duration));
    await tracer?.save();
    if (hasSurvivors) await supervisor.handOver();
    else supervisor.close();
    return timedOut && outcome.kind === "signalled" && !runs ? { kind: "exited", code: 0 } : outcome;
  } finally {
    stopForwarding();
    await tracer?.discard();
  }
}

/** Ends this process in the way that the program ended. */
export function exitLike(outcome: Outcome): never {
  if (outcome.kind === "exited") process.exit(outcome.code);
  process.chdir("/proc"); // A core dump of friday must not replace the program's.
  const name = signalName(outcome.signal);
  if (name !== "SIGKILL") process.on(name, process.exit).removeAllListeners(name); // Restores the default action.
  process.kill(process.pid, outcome.signal);
  process.exit(statusAfter(outcome.signal));
}
