import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ROOT, compile, record } from "../helpers/friday";
import { open } from "../helpers/library";
import { recordTokenRing } from "../helpers/systems";

const SEED = Number(process.env.FRIDAY_TEST_SEED ?? 20070411);

/** Counters, closures, nested probes that come and go, chance, a write, a call, and an invariant with an alarm. */
const stateful = (variable, location) => `
  ts const log = [], counts = new Map<number, number>()
  watch ${variable} {
    counts.set(__NODE__, (counts.get(__NODE__) ?? 0) + 1)
    @(((long *) __SCRATCH__)[0] += @(((long (*)(long)) labs)(-3)))
    if (Math.random() < 0.3 || counts.get(__NODE__) === 1) {
      let left = 2
      breakpoint("${location}", (self) => { log.push([self.id, __NODE__, __LOGICALCLOCK__, left]); if (--left === 0) self.delete() })
    }
  }
  invariant "even" watch ${variable} within 1h { return __NEW__ % 2 === 0 }`;

const SUBJECTS = {
  "a token ring": {
    record: () => recordTokenRing({ transport: "tcp", count: 3, rounds: 6 }),
    script: stateful("rounds_done", "random32"),
    stops: "watch has_token\nbreak random32",
  },
  "racing threads": {
    record: () => record([compile("subjects/racy-counter.c", ["-DROUNDS=12"])]),
    script: stateful("counter", "pause_briefly"),
    stops: "watch mine\nbreak pause_briefly",
  },
  "forks, shared memory and an exec": {
    record: () => record([compile("subjects/family.c"), compile("subjects/values.c")]),
    script: stateful("shared->total", "exit"),
    stops: "watch generation, shared->turn\nbreak add",
  },
};

const move = fc.oneof(
  { arbitrary: fc.integer({ min: 0, max: 100 }).map((percent) => ({ percent })), weight: 2 },
  { arbitrary: fc.nat().map((visited) => ({ visited })), weight: 2 },
  { arbitrary: fc.constantFrom("continue", "continue\ncontinue\ncontinue", "reverse-continue"), weight: 4 },
  { arbitrary: fc.constantFrom("next", "step", "stepi", "reverse-next", "reverse-step", "reverse-finish"), weight: 4 },
  { arbitrary: fc.constantFrom("sender", "receiver", "checkpoint", "restart 1", "backtrace --causal 2"), weight: 2 },
);

/** The refusals of a move that makes no sense where the replay happens to be. */
const NO_WAY =
  /has (ended|not started)|no message so far|has an uncertain|outside the recording|left the recording|no earlier place|outermost frame|no checkpoint|has source lines|cannot be found|bounds of current function/;

const DIGEST = JSON.stringify(`source ${join(ROOT, "test/helpers/digest.py")}`);

/** The nodes' memory and registers, the probes, and all that the scripts know. */
async function stateOf(replay) {
  const { clock, text } = await replay.run("info nodes\ninfo breakpoints");
  // Which node is the current one, and the hits of the probes that only stop, are not part of the state.
  const tables = text.split("\n").filter((line) => !/^[34] +\w+point/.test(line));
  return {
    clock,
    tables: tables.map((line) => line.replace(/^\*/, " ").replace(/ +/g, " ")),
    nodes: await replay.evaluate(`__ALL__.map(n => [n, gdb(${DIGEST}, n), @n(*(long *) __SCRATCH__)])`),
    script: await replay.evaluate("[log, counts]"),
  };
}

test.each(Object.keys(SUBJECTS))("with %s, any moves leave the state of a straight replay", async (name) => {
  const subject = SUBJECTS[name];
  const { logs } = await subject.record();
  const [wanderer, straight] = await Promise.all([
    open(logs, { FRIDAY_CHECKPOINT_MS: "2", FRIDAY_CHECKPOINT_MIB: "16" }),
    open(logs, { FRIDAY_CHECKPOINT_MIB: "0" }),
  ]);
  await Promise.all([wanderer, straight].map((replay) => replay.run(`${subject.script}\n${subject.stops}`)));

  const visited = ["start"];
  const done = [];
  let clock = 0;
  let backwards = 0;
  for (const step of ["continue", "checkpoint", "goto end", ...fc.sample(move, { seed: SEED, numRuns: 40 })]) {
    const command =
      typeof step === "string"
        ? step
        : `goto ${visited[step.visited % visited.length] ?? Math.floor(wanderer.duration * (1 - (step.percent / 100) ** 3))}`;
    done.push(command);
    await wanderer.run(command).catch(({ message }) => expect(message, done.join("; ")).toMatch(NO_WAY));
    const now = await wanderer.run("");
    backwards += Number(now.clock < clock);
    clock = now.clock;
    visited.push(now.position);
    await straight.run(`goto ${now.position}`);
    const [actual, expected] = await Promise.all([stateOf(wanderer), stateOf(straight)]);
    expect(actual, `${done.join("; ")} leads to ${now.position}`).toEqual(expected);
  }
  expect(backwards).toBeGreaterThan(3);
  await wanderer.run("goto end");
  expect(await wanderer.evaluate("log.length")).toBeGreaterThan(0);
  const [, count, size] = /(\d+) automatic checkpoints?, in (\d+) MiB/.exec(
    (await wanderer.run("info checkpoints")).text,
  );
  expect(Number(count)).toBeGreaterThan(0);
  expect(Number(size)).toBeLessThanOrEqual(16);
});
