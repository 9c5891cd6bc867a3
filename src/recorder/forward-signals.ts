/**
 * Passes the signals that `friday record` gets on to the program, so that it gets each of them once.
 *
 * A signal to the whole process group, such as Ctrl-C, has reached the program already, but Node does not say how
 * a signal was sent. So a small shell sits in the same group as an observer. A signal that it got too is not passed on.
 */
import { spawn, type ChildProcess } from "node:child_process";
import { readFileSync } from "node:fs";
import { createInterface } from "node:readline";

const FORWARDED: NodeJS.Signals[] = [
  "SIGHUP",
  "SIGINT",
  "SIGQUIT",
  "SIGABRT",
  "SIGUSR1",
  "SIGUSR2",
  "SIGALRM",
  "SIGTERM",
  "SIGWINCH",
  "SIGURG",
  "SIGIO",
  "SIGPWR",
  "SIGVTALRM",
];

/**
 * Prints the name of each signal that it gets, and answers each line that it reads with "?". So once the "?" has come,
 * it has named all signals that were sent before the line.
 */
const OBSERVER_SCRIPT = `${FORWARDED.map((name) => `trap 'echo ${name}; woken=1' ${name.slice("SIG".length)}`).join("\n")}
while woken=; read -r line && echo "?" || [ "$woken" ]; do :; done`;

export function processGroup(pid: number | "self"): string | undefined {
  try {
    const status = readFileSync(`/proc/${pid}/stat`, "latin1");
    return status.slice(status.lastIndexOf(")") + 2).split(" ")[2];
  } catch {
    return undefined;
  }
}

/** Returns the function that stops forwarding. */
export function forwardSignals(target: () => ChildProcess | undefined): () => void {
  const observer = spawn("/bin/sh", ["-c", OBSERVER_SCRIPT], { stdio: ["pipe", "pipe", "ignore"] });
  const seen = new Set<string>();
  const pending: NodeJS.Signals[] = [];
  let isObserverGone = false;

  const decide = (): void => {
    const signal = pending.shift();
    const child = target();
    if (!signal || !child?.pid) return;
    if (!seen.delete(signal) || processGroup(child.pid) !== processGroup("self")) child.kill(signal);
  };
  const onSignal = (signal: NodeJS.Signals): void => {
    pending.push(signal);
    if (isObserverGone) decide();
    else observer.stdin.write("\n");
  };
  const onObserverGone = (): void => {
    isObserverGone = true;
    while (pending.length > 0) decide();
  };

  createInterface(observer.stdout).on("line", (line) => (line === "?" ? decide() : seen.add(line)));
  observer.stdin.on("error", () => {});
  observer.on("error", onObserverGone).on("close", onObserverGone);
  for (const signal of FORWARDED) process.on(signal, onSignal);
  return () => {
    observer.kill("SIGKILL");
    for (const signal of FORWARDED) process.off(signal, onSignal);
  };
}
