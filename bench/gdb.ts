/** What the same work costs in GDB alone. Times are in microseconds. */
import { execFileSync, spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { timed } from "./harness.js";

const QUIET = ["-nx", "-q", "-iex", "set debuginfod enabled off"];

/** Runs the subject to `ready`, sets a probe with this Python code, and times the rest. The probe counts in `hits`. */
function timeProbe(subject: string, rounds: number, probe: string): number {
  const script = `
import time
hits = 0
class Probe(gdb.Breakpoint):
    def stop(self):
        global hits
        int(gdb.parse_and_eval("page.spare"))
        hits += 1
        return False
gdb.execute("tbreak ready"); gdb.execute("run ${rounds}"); gdb.execute("break exit")
${probe}
start = time.perf_counter(); gdb.execute("continue")
print("result", hits, time.perf_counter() - start)`;
  const output = execFileSync("gdb", [...QUIET, "-batch", "-ex", `python exec(${JSON.stringify(script)})`, subject], {
    encoding: "utf8",
    stdio: "pipe",
  });
  const [, hits, seconds] = /^result (\d+) (\S+)/m.exec(output) ?? [];
  if (Number(hits) !== rounds) throw new Error(`GDB had ${hits} of ${rounds} hits:\n${output}`);
  return (Number(seconds) * 1e6) / rounds;
}

export const gdbBreakpoint = (subject: string, rounds: number): number => timeProbe(subject, rounds, 'Probe("visit")');

export const gdbSoftwareWatchpoint = (subject: string, rounds: number): number =>
  timeProbe(subject, rounds, 'gdb.execute("set can-use-hw-watchpoints 0"); Probe("page.counter", gdb.BP_WATCHPOINT)');

/** A GDB that speaks MI on pipes. */
class Session {
  private readonly child;
  private readonly lines;

  constructor(program: string) {
    this.child = spawn("gdb", [...QUIET, "-i=mi", program], { stdio: ["pipe", "pipe", "ignore"] });
    this.lines = createInterface(this.child.stdout)[Symbol.asyncIterator]();
  }

  async ask(command: string, last = "^done"): Promise<void> {
    this.child.stdin.write(`${command}\n`);
    for (let line = ""; !line.startsWith(last);) {
      line = ((await this.lines.next()).value as string | undefined) ?? "^error, GDB has ended";
      if (line.startsWith("^error")) throw new Error(`${command}: ${line}`);
    }
  }

  close(): Promise<unknown> {
    this.child.stdin.end();
    return new Promise((resolve) => this.child.on("close", resolve));
  }
}

export async function miEvaluation(subject: string, expression: string, rounds: number): Promise<number> {
  const gdb = new Session(subject);
  await gdb.ask("-break-insert ready");
  await gdb.ask("-exec-arguments 1");
  await gdb.ask("-exec-run", "*stopped");
  const [, seconds] = await timed(async () => {
    for (let i = 0; i < rounds; i++) await gdb.ask(`-data-evaluate-expression ${expression}`);
  });
  await gdb.close();
  return (seconds * 1e6) / rounds;
}

/** Starts them all at once. Gives the seconds until each has loaded the program and answered a command. */
export async function startGdbs(program: string, count: number): Promise<number> {
  const [sessions, seconds] = await timed(async () => {
    const all = Array.from({ length: count }, () => new Session(program));
    await Promise.all(all.map((gdb) => gdb.ask("-data-evaluate-expression 1")));
    return all;
  });
  await Promise.all(sessions.map((gdb) => gdb.close()));
  return seconds;
}
