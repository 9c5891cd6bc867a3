/** Whole commands on large systems and long logs. */
import { fileURLToPath } from "node:url";
import { spawn } from "node-pty";
import { startGdbs } from "./gdb.js";
import { FRIDAY, interleaved, measureNode, report, scratchFile, timed, verdict, type Benchmark } from "./harness.js";
import { serveSets } from "./redis.js";
import { chordProgram, recordRingWithRestarts } from "./ring.js";
import { logBytes, recorder, sizeOf } from "./systems.js";

const ROUNDS = 5;
const PREDICATE = fileURLToPath(new URL("../../bench/scripts/ring-consistency.friday", import.meta.url));

const replayPlainly = (logs: string): ReturnType<typeof measureNode> =>
  measureNode([FRIDAY, "replay", logs, "--batch", "-ex", "continue"]);

/** The seconds until the console shows its prompt on a terminal. */
async function openConsole(logs: string): Promise<number> {
  const terminal = spawn(process.execPath, [FRIDAY, "replay", logs], { env: { ...process.env, CI: "" } });
  const ended = new Promise((resolve) => terminal.onExit(resolve));
  let shown = "";
  const prompted = new Promise<void>((resolve) =>
    terminal.onData((text) => {
      shown += text;
      if (shown.includes("(friday")) resolve();
    }),
  );
  const [early, seconds] = await timed(() => Promise.race([prompted, ended]));
  if (early) throw new Error(`The console has ended:\n${shown}`);
  terminal.kill("SIGTERM");
  await ended;
  return seconds;
}

export const chord: Benchmark = {
  name: "chord",
  async run() {
    const nodes = 62;
    const logs = await recordRingWithRestarts(nodes, 600);
    const program = chordProgram();
    const { seconds, events, bytes } = sizeOf(logs);
    const time = await interleaved(ROUNDS, {
      plain: () => replayPlainly(logs).seconds,
      predicate: () => measureNode([FRIDAY, "check", logs, PREDICATE]).seconds,
      prompt: () => openConsole(logs),
      gdbs: () => startGdbs(program, nodes),
    });
    report("The log", `${events} events in ${seconds.toFixed(0)} s, ${(bytes / events).toFixed(0)} bytes each`);
    const shown = (name: keyof typeof time): string => `${time[name].toFixed(2)} s`;
    return [
      verdict(
        seconds / time.plain >= 30,
        `a plain replay: ${shown("plain")}, ${(seconds / time.plain).toFixed(0)} times as fast as the run (target: 30)`,
      ),
      verdict(
        time.predicate / time.plain <= 2,
        `with the predicate: ${shown("predicate")}, ${(time.predicate / time.plain).toFixed(2)} of a plain replay (target: 2)`,
      ),
      verdict(
        time.prompt / time.gdbs <= 0.2,
        `the prompt: ${shown("prompt")}, ${(time.prompt / time.gdbs).toFixed(2)} of the ${shown("gdbs")} for ${nodes} GDBs (target: 0.2)`,
      ),
    ].every(Boolean);
  },
};

export const scale: Benchmark = {
  name: "scale",
  async run() {
    const small = await recordRingWithRestarts(25, 60);
    const wide = await recordRingWithRestarts(256, 60);
    const long = await recordRingWithRestarts(25, 600);
    const withPredicate = (logs: string) => (): number => measureNode([FRIDAY, "check", logs, PREDICATE]).seconds;
    const grows = async (how: string, measure: (logs: string) => () => number): Promise<boolean[]> => {
      const time = await interleaved(ROUNDS, { small: measure(small), wide: measure(wide), long: measure(long) });
      return Object.entries({ wide, long }).map(([name, logs]) => {
        const seconds = time[name as "wide"];
        const events = sizeOf(logs).events / sizeOf(small).events;
        return verdict(
          seconds / time.small <= events,
          `${how}, ${name === "wide" ? "256 nodes in place of 25" : "10 minutes in place of 1"}: ${seconds.toFixed(2)} s, ${(seconds / time.small).toFixed(1)} times the time for ${events.toFixed(1)} times the events`,
        );
      });
    };
    const plain = await grows("a plain replay", (logs) => () => replayPlainly(logs).seconds);
    return [...plain, ...(await grows("with the predicate", withPredicate))].every(Boolean);
  },
};

export const longLog: Benchmark = {
  name: "long-log",
  async run() {
    const peaks: number[] = [];
    for (const wanted of [0.2e9, 2e9]) {
      const logs = scratchFile(`redis-${wanted}`);
      await serveSets(recorder(logs), 100_000, () => logBytes(logs) >= wanted);
      const { bytes, events } = sizeOf(logs);
      const { seconds, megabytes } = replayPlainly(logs);
      peaks.push(megabytes);
      report(
        `${(bytes / 1e9).toFixed(2)} GB of Redis, ${events} events`,
        `replayed in ${seconds.toFixed(1)} s, with the console at ${megabytes.toFixed(0)} MB`,
      );
    }
    return verdict(Math.max(...peaks) < 500, "the console stays under 500 MB");
  },
};
