/** What recording costs a program, and how soon its recording is verified. */
import {
  FRIDAY,
  freshPath,
  interleaved,
  measureNode,
  report,
  scratchFile,
  secondsOf,
  verdict,
  type Benchmark,
} from "./harness.js";
import { serveSets } from "./redis.js";
import { buildProgram, recorder, sizeOf } from "./systems.js";

const ROUNDS = 5;
const REQUESTS = 500_000;
/** Ten to twenty seconds of work. */
const ITERATIONS = 8e9;

export const redis: Benchmark = {
  name: "redis",
  async run() {
    const logs = scratchFile("redis-logs");
    const result = await interleaved(ROUNDS, {
      native: () => serveSets([], REQUESTS),
      recorded: () => serveSets(recorder(freshPath("redis-logs")), REQUESTS),
      verify: () => measureNode([FRIDAY, "verify", logs]).seconds / sizeOf(logs).seconds,
      trapped: () => serveSets(["env", "FRIDAY_FAST=0", ...recorder(freshPath("trapped-logs"))], REQUESTS / 5),
      strace: () => serveSets(["strace", "-f", "-o", "/dev/null"], REQUESTS / 20),
    });
    const share = (rate: number): string =>
      `${Math.round(rate)} SETs a second, ${(rate / result.native).toFixed(2)} of native`;
    const { bytes, events, seconds } = sizeOf(logs);
    report("Native", share(result.native));
    report("Recorded with no fast path", share(result.trapped));
    report("Under strace", share(result.strace));
    report("The log", `${events} events in ${seconds.toFixed(1)} s, ${(bytes / events).toFixed(0)} bytes each`);
    return [
      verdict(result.recorded / result.native >= 0.85, `recorded: ${share(result.recorded)} (target: 0.85)`),
      verdict(result.verify <= 0.5, `verify takes ${result.verify.toFixed(2)} of the recorded time (target: 0.5)`),
    ].every(Boolean);
  },
};

export const compute: Benchmark = {
  name: "compute",
  async run() {
    const command = [buildProgram("compute", "bench/programs/compute.c", ["-O2"]), String(ITERATIONS)];
    const { native, recorded, start } = await interleaved(ROUNDS, {
      native: () => secondsOf(command),
      recorded: () => secondsOf([...recorder(freshPath("compute-logs")), ...command]),
      start: () => secondsOf([...recorder(freshPath("compute-logs")), command[0]!, "0"]),
    });
    report("Recorded, with nothing to compute", `${start.toFixed(2)} s`);
    report("Recorded, less that", `${((recorded - start) / native).toFixed(3)} of native`);
    return verdict(
      recorded / native <= 1.02,
      `recorded: ${recorded.toFixed(2)} s with friday's start, ${(recorded / native).toFixed(3)} of native (target: 1.02)`,
    );
  },
};

export const startUp: Benchmark = {
  name: "start",
  async run() {
    for (const command of [["true"], ["redis-server", "--version"]]) {
      const recording = (cache: string): number =>
        secondsOf([...recorder(freshPath("start-logs")), ...command], { XDG_CACHE_HOME: cache });
      const time = await interleaved(2 * ROUNDS + 1, {
        native: () => secondsOf(command),
        "Node alone": () => secondsOf([process.execPath, "-e", "0"]),
        cold: () => recording(freshPath("cache")),
        warm: () => recording(scratchFile("cache")),
      });
      const figures = Object.entries(time).map(([name, seconds]) => `${name} ${Math.round(seconds * 1000)} ms`);
      report(command.join(" "), figures.join(", "));
    }
    return true;
  },
};
