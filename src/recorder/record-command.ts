/** `friday record -- PROGRAM`: a prefix that the program and its caller should not notice. */
import { spawn, type ChildProcess } from "node:child_process";
import { readdirSync, readlinkSync } from "node:fs";
import { basename } from "node:path";
import { AGENT_PATH } from "../agent/link.js";
import { CONTROL_FD } from "../agent/abi/protocol.js";
import type { NodeLog } from "../recording/node-log.js";
import { groupBy } from "../support/collections.js";
import { signalName, statusAfter } from "../support/signals.js";
import { plural } from "../support/text.js";
import { forwardSignals } from "./forward-signals.js";
import { commandOf, resolveProgram, type Command } from "./program.js";
import { STOP_SIGNALS, elapse, stopGracefully } from "./stopping.js";
import { Supervisor, describeOutcome, isFailure, tell, type Mode, type Outcome } from "./supervisor.js";
import type { Tracer } from "./tracer.js";

/** Children that outlive the program by more than this are taken for daemons, and not waited for. */
const LINGER_MILLISECONDS = 2000;

/**
 * The descriptors above standard error that the caller passed. Node has marked them close-on-exec, so they are
 * told from its own by kind: those are anonymous inodes, pipes of which it holds both ends, and spare devices.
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
  lingers: boolean;
}

class Runner {
  child: ChildProcess | undefined;
  private readonly stdio: ("pipe" | "ignore" | number)[];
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
    this.displacedFd = inherited.includes(CONTROL_FD) ? this.stdio.push(CONTROL_FD) - 1 : undefined;
  }

  async run(name: string, duration: number | undefined): Promise<Run> {
    const { supervisor, command, displacedFd } = this;
    const child = (this.child = spawn(AGENT_PATH, [], { stdio: this.stdio }));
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
      if (duration !== undefined) void elapse(duration).then(() => stopGracefully(send));
    };
    await this.tracer?.attach(child);
    const outcome = await supervisor.supervise({ name, child, command: () => command, displacedFd, onStarted });
    const lingers = !(await supervisor.awaitDescendants(duration === undefined ? LINGER_MILLISECONDS : Infinity));
    isOver = true;
    return { outcome, timedOut, lingers };
  }

  async runUntilFailure(name: string, duration: number | undefined, runs: number): Promise<Run> {
    // A program may take Ctrl-C as a request to exit, and do so with status 0.
    let isStopped = false;
    for (const signal of STOP_SIGNALS) process.on(signal, () => (isStopped = true));
    for (let count = 1; ; count++) {
      const run = await this.run(name, duration);
      const hasFailed = isFailure(run.outcome) || run.timedOut;
      const why = run.timedOut ? "had not ended in time, and " : isStopped ? "was interrupted, and " : "";
      if (hasFailed) tell(`run ${count} of ${runs} ${why}${describeOutcome(run.outcome)}. Its recording is kept.`);
      else if (run.lingers) tell(`run ${count} of ${runs} has left processes running, so it is kept and not repeated.`);
      if (hasFailed || run.lingers) return run;
      this.supervisor.discardEnded();
      if (count < runs && !isStopped) continue;
      tell(`none of ${plural(count, "run")} failed, so no recording is kept.`);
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
  const supervisor = new Supervisor(folder, options);
  const runner = new Runner(supervisor, command, inherited, tracer);
  const stopForwarding = forwardSignals(() => runner.child);
  try {
    const { outcome, timedOut, lingers } = await (runs
      ? runner.runUntilFailure(name, duration, runs)
      : runner.run(name, duration));
    await tracer?.save();
    if (lingers) await supervisor.handOver();
    else supervisor.close();
    return timedOut && outcome.kind === "signalled" && !runs ? { kind: "exited", code: 0 } : outcome;
  } finally {
    stopForwarding();
    await tracer?.discard();
  }
}

/** Ends this process in the way that the program ended. */
export function endLike(outcome: Outcome): never {
  if (outcome.kind === "exited") process.exit(outcome.code);
  process.chdir("/proc"); // A core dump of friday must not replace the program's.
  const name = signalName(outcome.signal);
  if (name !== "SIGKILL") process.on(name, process.exit).removeAllListeners(name); // Restores the default action.
  process.kill(process.pid, outcome.signal);
  process.exit(statusAfter(outcome.signal));
}
