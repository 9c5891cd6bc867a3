/** `friday record -- PROGRAM`: a prefix that the program and its caller should not notice. */
import { spawn, type ChildProcess } from "node:child_process";
import { readdirSync, readlinkSync } from "node:fs";
import { basename } from "node:path";
import { AGENT_PATH } from "../agent/link.js";
import { CONTROL_FD } from "../agent/protocol.js";
import { groupBy } from "../support/collections.js";
import { signalName } from "../support/signals.js";
import { forwardSignals } from "./forward-signals.js";
import { commandOf, resolveProgram } from "./program.js";
import { elapse, stopGracefully } from "./stopping.js";
import { Supervisor, type Outcome } from "./supervisor.js";

const SIGNALLED_STATUS = 128;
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

export interface CommandOptions {
  folder: string;
  name?: string;
  duration?: number;
  /** How many of this process's last arguments are the command. */
  argumentCount: number;
}

export async function recordCommand({ folder, name, duration, argumentCount }: CommandOptions): Promise<Outcome> {
  const inherited = inheritedDescriptors();
  const own = commandOf("self");
  const command = { ...own, argv: own.argv.slice(-argumentCount) };
  resolveProgram(command); // Fails before anything is created.
  const supervisor = new Supervisor(folder);

  const stdio = Array.from({ length: Math.max(CONTROL_FD, ...inherited) + 1 }, (_, fd): "pipe" | "ignore" | number =>
    fd === CONTROL_FD ? "pipe" : fd < CONTROL_FD || inherited.includes(fd) ? fd : "ignore",
  );
  const displacedFd = inherited.includes(CONTROL_FD) ? stdio.push(CONTROL_FD) - 1 : undefined;
  const stopForwarding = forwardSignals(() => child);
  const child: ChildProcess = spawn(AGENT_PATH, [], { stdio });
  let timedOut = false;
  const onStarted = (): void => {
    if (duration === undefined) return;
    void elapse(duration).then(() => {
      timedOut = true;
      stopGracefully((signal) => {
        child.kill(signal);
        supervisor.signalDescendants(signal);
      });
    });
  };
  try {
    name ??= basename(String(command.argv[0]));
    const outcome = await supervisor.supervise({ name, child, command: () => command, displacedFd, onStarted });
    if (await supervisor.awaitDescendants(duration === undefined ? LINGER_MILLISECONDS : Infinity)) supervisor.close();
    else await supervisor.handOver();
    return timedOut && outcome.kind === "signalled" ? { kind: "exited", code: 0 } : outcome;
  } finally {
    stopForwarding();
  }
}

/** Ends this process in the way that the program ended. */
export function endLike(outcome: Outcome): never {
  if (outcome.kind === "exited") process.exit(outcome.code);
  process.chdir("/proc"); // A core dump of friday must not replace the program's.
  const name = signalName(outcome.signal);
  if (name !== "SIGKILL") process.on(name, process.exit).off(name, process.exit); // Restores the default action.
  process.kill(process.pid, outcome.signal);
  process.exit(SIGNALLED_STATUS + outcome.signal);
}
