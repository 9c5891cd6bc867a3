/** `friday record --procfile`: starts a node for each line, and stops them together. */
import { spawn, type ChildProcess } from "node:child_process";
import { statSync } from "node:fs";
import { dirname, join } from "node:path";
import { UserError } from "../support/errors.js";
import { sendSignal, signalNumber } from "../support/signals.js";
import { readTextFile } from "../support/text.js";
import { isFile, readEnvFiles } from "./env-file.js";
import { processGroup } from "./forward-signals.js";
import { callersIgnoredSignals, callersVariables } from "./launcher.js";
import { lineEnvironments } from "./procfile-environment.js";
import { parseProcfile, type ProcfileEntry } from "./procfile.js";
import { commandOf, type Command } from "./command.js";
import { STOP_SIGNALS, sleep, stopGracefully } from "./stopping.js";
import { Supervisor, describeOutcome, isFailure, printNotice, type Mode, type Outcome } from "./supervisor.js";

export interface ProcfileOptions extends Partial<Mode> {
  folder: string;
  procfile: string;
  duration?: number;
  /** Read in place of the .env beside the Procfile. */
  envFiles?: string[];
  /** The first line's PORT. */
  port?: string;
  /** Added to the caller's environment. */
  variables?: Record<string, string>;
}

const NOT_FOUND = 127;

function shellFailure(script: string, outcome: Outcome): UserError {
  const lacksSource = outcome.kind === "exited" && outcome.code === NOT_FOUND && /(^|[;&|({])\s*source\s/.test(script);
  const hint = '. /bin/sh has no "source": write ". ./FILE". The .env beside a Procfile is read without that.';
  return new UserError(`the shell ${describeOutcome(outcome)} before it ran the program${lacksSource ? hint : ""}`);
}

/** Returns the number of nodes that were recorded, and whether a signal cut the run short. */
export async function recordProcfile(options: ProcfileOptions): Promise<{ nodes: number; interrupted: boolean }> {
  const { folder, procfile, duration, envFiles, port, variables, parallel = false, paths, allFeatures } = options;
  const entries = parseProcfile(readTextFile(procfile), procfile);
  const cwd = statSync(procfile).isFile() && !procfile.startsWith("/dev/") ? dirname(procfile) : ".";
  const fromFiles = readEnvFiles(envFiles ?? [join(cwd, ".env")].filter(isFile), printNotice);
  const environments = lineEnvironments(entries, { ...callersVariables(), ...variables }, fromFiles, port);
  // The nodes ignore what the caller does, as under nohup, but for the signals that stop them and that a shell needs.
  const kept = (["SIGINT", "SIGTERM", "SIGCHLD"] as const).map(signalNumber);
  const ignored = callersIgnoredSignals().filter((signal) => !kept.includes(signal));
  const preamble = ignored.length > 0 ? `trap '' ${ignored.join(" ")}; ` : "";
  const supervisor = await Supervisor.create(folder, { parallel, paths, allFeatures });
  const running = new Set<ChildProcess>();
  let interrupted = false;
  let stopping = false;
  let failure: unknown;

  const send = (signal: NodeJS.Signals): void => {
    const groups = [...running].flatMap(({ pid }) => pid ?? []);
    supervisor.signalDescendants(signal, (pid) => groups.includes(Number(processGroup(pid))));
    for (const group of groups) sendSignal(-group, signal);
  };
  const stop = (): void => {
    if (!stopping) stopGracefully(send);
    stopping = true;
  };
  const onSignal = (signal: NodeJS.Signals): void => {
    if (ignored.includes(signalNumber(signal))) return;
    if (interrupted) send("SIGKILL");
    interrupted = true;
    stop();
  };

  async function run({ name, script, origin }: ProcfileEntry, index: number): Promise<void> {
    // In a group of its own, so that Ctrl-C reaches only the supervisor, which then stops all in one way.
    const child = spawn("/bin/sh", ["-c", preamble + script, origin], {
      argv0: origin,
      cwd,
      env: environments[index],
      stdio: ["ignore", "inherit", "inherit", "pipe"],
      detached: true,
    });
    running.add(child);
    child.on("exit", () => running.delete(child));
    let started = false;
    const onStarted = (): void => {
      started = true;
      if (supervisor.count === 1 && duration !== undefined) void sleep(duration).then(stop);
    };
    const command = (): Command => {
      const agent = commandOf(child.pid!);
      if (agent.argv.length < 2) throw new UserError("there is no program to run");
      return { ...agent, argv: agent.argv.slice(1) };
    };
    try {
      const outcome = await supervisor.supervise({ name, child, command, onStarted });
      if (!started && !stopping) throw shellFailure(script, outcome);
      if (!started && !failure) printNotice(`${name} was stopped before its program started`);
      if (!stopping && isFailure(outcome)) printNotice(`${name} ${describeOutcome(outcome)}`);
    } catch (error) {
      failure ??= error instanceof UserError ? new UserError(`${origin}: ${error.message}`) : error;
      stop();
    }
  }

  for (const signal of STOP_SIGNALS) process.on(signal, onSignal);
  await Promise.all(entries.map(run));
  await supervisor.awaitDescendants();
  supervisor.close();
  for (const signal of STOP_SIGNALS) process.off(signal, onSignal);
  if (failure) throw failure;
  return { nodes: supervisor.count, interrupted };
}
