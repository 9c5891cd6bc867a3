/**
 * Passes the signals that `friday record` gets on to the program, so that it gets each of them once.
 *
 * A signal to the whole process group, such as Ctrl-C, has reached the program already, but Node does not say how
 * a signal was sent. So a small shell sits in the same group as a witness. What it saw too is not passed on.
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

/** Names each signal that it gets, and answers each line that it reads with "?". */
const WITNESS = `${FORWARDED.map((name) => `trap 'echo ${name}; woken=1' ${name.slice("SIG".length)}`).join("\n")}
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
  const witness = spawn("/bin/sh", ["-c", WITNESS], { stdio: ["pipe", "pipe", "ignore"] });
  const seen = new Set<string>();
  const asked: NodeJS.Signals[] = [];
  let witnessGone = false;

  const decide = (): void => {
    const signal = asked.shift();
    const child = target();
    if (!signal || !child?.pid) return;
    if (!seen.delete(signal) || processGroup(child.pid) !== processGroup("self")) child.kill(signal);
  };
  const onSignal = (signal: NodeJS.Signals): void => {
    asked.push(signal);
    if (witnessGone) decide();
    else witness.stdin.write("\n");
  };
  const carryOnAlone = (): void => {
    witnessGone = true;
    while (asked.length > 0) decide();
  };

  createInterface(witness.stdout).on("line", (line) => (line === "?" ? decide() : seen.add(line)));
  witness.stdin.on("error", () => {});
  witness.on("error", carryOnAlone).on("close", carryOnAlone);
  for (const signal of FORWARDED) process.on(signal, onSignal);
  return () => {
    witness.kill("SIGKILL");
    for (const signal of FORWARDED) process.off(signal, onSignal);
  };
}
