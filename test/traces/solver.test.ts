import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { solveWhole } from "../../dist/bench/whole-encoding.js";
import { generate, seededRandom } from "../../dist/bench/workload.js";
import { Graph, forEachArc } from "../../dist/src/causality/graph.js";
import { leastHittingSet } from "../../dist/src/causality/solver/hitting-set.js";
import { solve } from "../../dist/src/causality/solver/solve.js";
import { Z3 } from "../../dist/src/causality/solver/z3.js";
import { readTrace } from "../../dist/src/traces/index.js";
import { problemOf } from "../../dist/src/traces/order/problem.js";
import { scratch, write } from "../helpers/friday";
import { holds } from "../helpers/properties";
import { ordered, tazFile } from "../helpers/traces";

const CASES = Number(process.env.FRIDAY_SOLVER_CASES ?? 150);
const z3 = new Z3(Infinity);
afterAll(() => z3.close());

/** Threads that lock, wait and send at random, with clocks that disagree. Not every such trace has an order. */
function randomTrace(seed) {
  const random = seededRandom(Math.imul(seed + 1, 2654435761) >>> 0);
  const threads = Array.from({ length: 2 + random(3) }, (_, i) => ({ name: `t${i}@h`, skew: random(9), held: [] }));
  const events = [];
  const unread = [];
  // Threads that talk while all hold one lock are what has no order.
  for (const { name } of seed % 5 === 0 ? threads : [])
    events.push({ type: "LOCK", thread: name, timestamp: 0, variable: "kept" });
  for (let time = 1, count = 12 + random(14); time <= count; time++) {
    const { name, skew, held } = threads[random(threads.length)];
    const add = (type, fields) => events.push({ type, thread: name, timestamp: time + skew, ...fields });
    const choice = random(12);
    const variable = "ab"[random(2)];
    if (choice < 3 && held.push(variable)) add("LOCK", { variable });
    else if (choice < 6 && held.length > 0) add("UNLOCK", { variable: held.pop() });
    else if (choice === 6) add("WAIT", { variable: "ac"[random(2)] });
    else if (choice === 7) add(random(3) ? "NOTIFY" : "NOTIFYALL", { variable: "ac"[random(2)] });
    else if (choice < 10 && unread.length > 0) add("RCV", { message: unread.shift() });
    else if (choice < 11 && unread.push(`m${time}`)) add("SND", { message: `m${time}` });
    else add("LOG");
  }
  return events;
}

/** Checks the clocks against the rules themselves, and against what the solver says of them. */
function expectValid(problem, goal, { clocks, wakes, unwoken, cost }) {
  const before = (a, b) => clocks[a] < clocks[b];
  for (const arcs of [problem.arcs, wakes]) forEachArc(arcs, (a, b) => expect(before(a, b)).toBe(true));
  const overlapping = problem.locks.flatMap((sections) =>
    sections.filter((a) =>
      sections.some((b) => a !== b && !before(a.release, b.acquire) && !before(b.release, a.acquire)),
    ),
  );
  expect(overlapping).toEqual([]);
  const [wakers, woken] = [0, 1].map((side) => wakes.filter((_, i) => i % 2 === side));
  const single = wakers.filter((v) => problem.conditions.some(({ notifies }) => notifies.includes(v)));
  expect([new Set(single).size, new Set(woken).size]).toEqual([single.length, woken.length]);
  expect(unwoken).toBe(problem.conditions.flatMap(({ waits }) => waits).length - woken.length);
  let broken = 0;
  forEachArc(problem.preferred, (a, b) => (broken += Number(!before(a, b))));
  expect(cost).toBe(goal === "min" ? clocks.reduce((sum, clock) => sum + clock) : broken);
}

const problemIn = async (path) => problemOf(await readTrace([path]));
const solved = (problem, goal, budget = 1e9) =>
  solve(problem, new Graph(problem.size, [problem.arcs]), goal, budget, z3);
const workload = (options) => write(scratch(), "trace.json", [...generate(options)].join(""));

test.each(["min", "timestamps"])(
  "with locks and waits, the goal %s gets what the whole encoding gets",
  async (goal) => {
    const seen = { impossible: 0, neededZ3: 0, woke: 0, handedOver: 0 };
    for (let seed = 0; seed < CASES; seed++) {
      const problem = await problemIn(tazFile(randomTrace(seed)));
      const outcome = await solved(problem, goal);
      const expected = await solveWhole(problem, goal, z3);
      if (expected === "impossible") {
        expect(outcome, `seed ${seed}`).toMatchObject({ kind: "cycle", cycle: expect.any(Array) });
        seen.impossible++;
        continue;
      }
      expect(outcome, `seed ${seed}`).toMatchObject({ kind: "ordered", cut: undefined, ...expected });
      expectValid(problem, goal, outcome);
      seen.neededZ3 += Number(outcome.z3Calls > 0);
      seen.woke += Number(outcome.wakes.length > 0);
      seen.handedOver += Number(outcome.handovers.length > 0);
    }
    for (const [what, count] of Object.entries(seen)) expect(count, what).toBeGreaterThan(0);
  },
);

test.each([2, 5, 9, 20])("with clocks up to %i ms off, graph passes break as few timestamps as z3", async (skew) => {
  const problem = await problemIn(workload({ events: 250, skew, locks: false }));
  const outcome = await solved(problem, "timestamps");
  const expected = await solveWhole(problem, "timestamps", z3);
  expect(expected.cost).toBeGreaterThan(0);
  expect(outcome).toMatchObject({ cut: undefined, z3Calls: 0, ...expected });
  expectValid(problem, "timestamps", outcome);
});

test.each(["min", "timestamps"])(
  "with no budget the order for %s is still causal, and the user is told",
  async (goal) => {
    const path = workload({ events: 2000, skew: 20, locks: true });
    const problem = await problemIn(path);
    const outcome = await solve(problem, new Graph(problem.size, [problem.arcs]), goal, 0);
    expect(outcome).toMatchObject({ kind: "ordered", cut: "budget" });
    expectValid(problem, goal, outcome);
    const { report } = await ordered(path, { goal, budget: 0 });
    expect(report).toMatchObject({ optimal: false, notes: [expect.stringContaining("The budget ran out")] });
  },
);

test("a least hitting set is as small as any that trying all finds", () => {
  const sets = fc.array(fc.uniqueArray(fc.nat(8), { minLength: 1, maxLength: 4 }), { maxLength: 14 });
  holds(sets, (unsorted) => {
    const all = unsorted.map((set) => set.toSorted((a, b) => a - b));
    const hitsAll = (numbers) => all.every((set) => set.some((number) => numbers.includes(number)));
    const subsets = Array.from({ length: 512 }, (_, mask) => [...Array(9).keys()].filter((bit) => (mask >> bit) & 1));
    const found = [...leastHittingSet(all, Infinity)];
    expect(hitsAll(found)).toBe(true);
    expect(found.length).toBe(Math.min(...subsets.filter(hitsAll).map(({ length }) => length)));
  });
});
