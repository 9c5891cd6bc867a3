/** Programs in which one thread computes while another thread or a signal waits, and what each must give. */
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { beforeAll, describe, expect } from "vitest";
import { compile, expectVerified, record, scratch, startFriday } from "./friday";
import { go, java, luajit, node, python } from "./languages";
import { countPreemptions, expectWhole } from "./preemption";
import { testRounds } from "./servers";

const UNOPTIMISED_GO = ["-gcflags=all=-N -l"];
const THREE_TICKS = /^3 ticks while the thread computed, longest gap [\d.]+ ms\n$/;

async function recordUntilTerminated(command) {
  const logs = join(scratch(), "logs");
  const { child, sees, done } = startFriday(["record", "-o", logs, "--", ...command]);
  await sees("computing");
  // Or the signal could come while the program is still in that write.
  await delay(200);
  child.kill("SIGTERM");
  return { logs, ...(await done) };
}

/** A program that counts ticks or samples counts only those between which the computation has got on. */
const PROGRAMS = [
  {
    title: "a timer beside a thread that computes",
    build: () => [compile("preemption/compute-and-timer.c", ["-O1"]), "3"],
    output: THREE_TICKS,
  },
  {
    title: "a timer beside a thread that computes, linked statically",
    build: () => [compile("preemption/compute-and-timer.c", ["-O2", "-static"]), "3"],
    output: THREE_TICKS,
  },
  {
    title: "a spin-wait that counts its turns",
    build: () => [compile("preemption/counted-spin.c")],
    output: /^done after [1-9]\d* spins\n$/,
  },
  {
    title: "a thread that locks again at once, which starves the other for 2,000 rounds if that never goes first",
    build: () => [compile("preemption/greedy-lock.c")],
    output: /^\d{2,3}\n$/,
    mayNeedNoPreemption: true,
  },
  {
    title: "a profiler's SIGPROF",
    build: () => [compile("preemption/profile.c"), "10"],
    output: /^1\d samples, sum \d+\n$/,
  },
  {
    title: "a computation that SIGALRM ends",
    build: () => [compile("preemption/signal-ends-computation.c"), "200000"],
    output: /^computing\nSIGALRM after [1-9]\d* turns\n$/,
  },
  {
    title: "a computation that SIGTERM ends",
    build: () => [compile("preemption/signal-ends-computation.c", ["-O2"])],
    play: recordUntilTerminated,
    output: /^computing\nSIGTERM after [1-9]\d* turns\n$/,
  },
  {
    title: "a ticker beside a busy goroutine",
    build: () => [...go("preemption/busy-goroutine.go"), "3"],
    output: /^3 ticks while the goroutine computed\n$/,
  },
  {
    title: "Go's collector, built for debugging",
    build: () => go("preemption/gc.go", UNOPTIMISED_GO),
    output: /^done\n$/,
    mayNeedNoPreemption: true,
  },
  {
    title: "Go's collector, built for debugging, with forced collections",
    build: () => [...go("preemption/gc.go", UNOPTIMISED_GO), "force"],
    output: /^done\n$/,
    mayNeedNoPreemption: true,
  },
  {
    title: "a Java thread that spins on a flag",
    build: () => [...java("preemption/JavaSpin.java"), "300"],
    output: /^done\n$/,
  },
  {
    title: "a long loop in Node",
    build: () => [...node("preemption/compute.mjs"), "5e7"],
    output: /^-496113599\n$/,
    mayNeedNoPreemption: true,
  },
  {
    title: "a timer beside a Python thread that computes",
    build: () => [...python("preemption/compute-and-timer.py"), "3"],
    output: THREE_TICKS,
  },
  {
    title: "signals in a loop that LuaJIT has compiled",
    build: () => [
      ...luajit("preemption/compiled-loop.lua"),
      // LuaJIT closes the library at its exit, while the timer still runs.
      compile("preemption/sampler.c", ["-shared", "-fPIC", "-Wl,-z,nodelete"]),
      "10",
    ],
    output: /^[1-9]\d+ signals in compiled code, result \d+\n$/,
  },
];

/** Declares the tests: each program is recorded and verified `rounds` times. */
export function testBusyPrograms(rounds) {
  for (const { title, build, play = record, output, mayNeedNoPreemption } of PROGRAMS)
    describe(title, () => {
      let command;
      beforeAll(() => {
        command = build();
      });

      testRounds("is recorded to its end, and replays", rounds, async () => {
        const recorded = await play(command);
        await expectWhole(recorded);
        expect(recorded.stdout).toMatch(output);
        if (!mayNeedNoPreemption) expect(countPreemptions(recorded.logs)).toBeGreaterThan(0);
        await expectVerified(recorded.logs);
      });
    });
}
