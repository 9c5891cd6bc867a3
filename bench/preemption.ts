/** What it costs to preempt busy threads. They take turns when recorded, so each baseline is pinned to one core. */
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { FRIDAY, freshPath, interleaved, report, scratchFile, secondsOf, verdict, type Benchmark } from "./harness.js";
import { writePigzInput } from "./parallel.js";
import { setsPerSecond, statistic, withServer } from "./redis.js";
import { buildProgram, logBytes, recorder } from "./systems.js";

const ROUNDS = 5;
/** For each of two threads, so that a run takes about ten seconds. A turn that writes at random is slower. */
const TURNS = 2.5e9;
const WRITING_TURNS = 2e8;
const HEAP_MEGABYTES = 1024;
const IO_THREADS = ["--io-threads", "2", "--io-threads-do-reads", "yes"];
const REQUESTS = 30_000;
/** The client is not what limits a rate if it can go this many times as fast. */
const CLIENT_HEADROOM = 1.5;
const TICKS = 100;
const TICK_MS = 100;

const LOGS = "preemption-logs";

function pinned(): string[] {
  const [, core] = /^Cpus_allowed_list:\s*(\d+)/m.exec(readFileSync("/proc/self/status", "utf8"))!;
  return ["taskset", "-c", core!];
}

function recording(): string[] {
  const prefix = recorder(freshPath(LOGS));
  execFileSync("sync"); // Or a run pays for writing and removing the log of the one before.
  return prefix;
}

/** Replays the latest recording, and gives the seconds. It throws if the log is cut, which would make any run fast. */
const verify = (): number => secondsOf([process.execPath, FRIDAY, "verify", scratchFile(LOGS)]);

function recordAndReplay(name: string, prepare: () => string[]): Benchmark {
  return {
    name,
    async run() {
      const command = prepare();
      const { native, recorded, replayed } = await interleaved(ROUNDS, {
        native: () => secondsOf([...pinned(), ...command]),
        recorded: () => secondsOf([...recording(), ...command]),
        replayed: verify,
      });
      const within = (what: string, seconds: number, target: number): boolean =>
        verdict(
          seconds / native <= target,
          `${what}: ${seconds.toFixed(2)} s with friday's start, ${(seconds / native).toFixed(2)} of native (target: ${target})`,
        );
      report("Native, on one core", `${native.toFixed(2)} s`);
      report("The log", `${(logBytes(scratchFile(LOGS)) / 1e6).toFixed(1)} MB`);
      return [within("recorded", recorded, 1.15), within("replayed", replayed, 1.5)].every(Boolean);
    },
  };
}

const computing = (turns: number, megabytes: number, heap: "touched" | "written") => (): string[] => [
  buildProgram("two-threads", "bench/programs/two-threads.c", ["-O2", "-pthread"]),
  String(turns),
  String(megabytes),
  heap,
];

export const twoThreads = recordAndReplay("two-threads", computing(TURNS, 0, "touched"));
export const heapTouched = recordAndReplay("heap-touched", computing(TURNS, HEAP_MEGABYTES, "touched"));
export const heapWritten = recordAndReplay("heap-written", computing(WRITING_TURNS, HEAP_MEGABYTES, "written"));
export const pigzInTurns = recordAndReplay("pigz-turns", () => ["pigz", "-p2", "-c", writePigzInput()]);

/** Redis uses its other thread only while enough clients wait, so this makes sure that it has. */
const threadedRate = (prefix: string[]): Promise<number> =>
  withServer(prefix, IO_THREADS, async () => {
    const rate = await setsPerSecond(REQUESTS);
    if ((await statistic("io_threaded_reads_processed")) === 0) throw new Error("Redis has not used its I/O thread.");
    return rate;
  });

export const redisThreads: Benchmark = {
  name: "redis-threads",
  async run() {
    const { native, recorded, plain } = await interleaved(ROUNDS, {
      native: () => threadedRate(pinned()),
      async recorded() {
        const rate = await threadedRate(recording());
        verify();
        return rate;
      },
      plain: () => withServer(pinned(), [], () => setsPerSecond(10 * REQUESTS)),
    });
    const share = (rate: number): string =>
      `${Math.round(rate)} SETs a second, ${(rate / native).toFixed(2)} of native`;
    report("Native, on one core", `${Math.round(native)} SETs a second`);
    return [
      verdict(
        plain / native >= CLIENT_HEADROOM,
        `the server sets that rate, as with no I/O thread the same client makes ${share(plain)} (target: ${CLIENT_HEADROOM})`,
      ),
      verdict(recorded / native >= 0.5, `recorded: ${share(recorded)} (target: 0.5)`),
    ].every(Boolean);
  },
};

export const timer: Benchmark = {
  name: "timer",
  async run() {
    const program = buildProgram("timer", "test/programs/preemption/compute-and-timer.c", ["-O1", "-pthread"]);
    const longestGap = ([command, ...parameters]: string[]): number =>
      Number(/gap ([\d.]+) ms/.exec(String(execFileSync(command!, [...parameters, program, String(TICKS)])))![1]);
    const { native, recorded } = await interleaved(ROUNDS, {
      native: () => longestGap(pinned()),
      recorded() {
        const gap = longestGap(recording());
        verify();
        return gap;
      },
    });
    const lateness = (gap: number): string => `the worst of ${TICKS} ticks is ${(gap - TICK_MS).toFixed(1)} ms late`;
    report("Native, on one core", lateness(native));
    return verdict(
      recorded - TICK_MS <= 20,
      `recorded: ${lateness(recorded)}, a gap ${(recorded / native).toFixed(2)} of native (target: 20 ms)`,
    );
  },
};
