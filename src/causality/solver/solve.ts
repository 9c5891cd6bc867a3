/**
 * Gives every event of a trace a Lamport clock, by the model and goals of Falcon (see docs/order.md).
 *
 * Most of a trace leaves no choice, and there an event's least clock is the longest path to it. Three things are open:
 * the order of each lock's critical sections, which notify wakes which wait, and which timestamps to disbelieve. One
 * MaxSMT problem with all of them would be far too large, so constraints are added lazily, in rounds:
 *
 * 1. Solve a relaxed problem that has only some of the lock and wait constraints, at first none (by-clocks.ts or
 *    by-timestamps.ts, by the goal). Its cost is a lower bound.
 * 2. If that answer violates none of the constraints that were left out, it is a best order.
 * 3. Otherwise simulate a run that follows the answer but keeps all constraints (simulate.ts). Its cost is an upper
 *    bound, and if the bounds meet, the run is a best order.
 * 4. Add the violated constraints, and repeat.
 *
 * So whenever the budget ends, the best run so far is a causal order.
 */
import { Graph, findCycle, forEachArc, longestPaths, type Arcs } from "../graph.js";
import { ClockSearch, sumOf } from "./by-clocks.js";
import { TimestampSearch } from "./by-timestamps.js";
import {
  isBetter,
  type Choices,
  type Cutoff,
  type Decisions,
  type Goal,
  type Problem,
  type Solution,
} from "./problem.js";
import { simulate } from "./simulate.js";
import { handoversAlong, consecutiveSections, surplusWaits, wakesAlong } from "./synchronisation.js";
import { Z3 } from "./z3.js";

export type Outcome =
  /** With a `cut`, a better order may exist. `z3Calls` counts the parts that needed z3. */
  | (Solution & { kind: "ordered"; cut: Cutoff | undefined; z3Calls: number })
  /** If `overLocks`, the cycle is that of one order of some locks' sections, and every other order has one too. */
  | { kind: "cycle"; cycle: number[]; overLocks: boolean }
  | { kind: "undecided"; cut: Cutoff };

/** Those of the arcs that go forward in the order `places`. */
export function arcsThatHold(arcs: Arcs, places: Int32Array): number[] {
  const kept: number[] = [];
  forEachArc(arcs, (from, to) => {
    if (places[from]! < places[to]!) kept.push(from, to);
  });
  return kept;
}
/**
 * Reads the lock order and the wakes off `places`, an order in which no sections overlap, and computes the least clocks
 * for them. The wakes that z3 has `decided` are used where they wake more waits.
 */
function solutionAlong(problem: Problem, goal: Goal, places: Int32Array, decided?: Decisions["wakes"]): Solution {
  const { size, arcs, locks, conditions, threadOf, preferred } = problem;
  const handovers = handoversAlong(locks, (v) => places[v]!);
  const wakes = conditions.flatMap((condition) => {
    const natural = wakesAlong(places, condition, threadOf, goal);
    const solved = decided?.get(condition) ?? [];
    return natural.length >= solved.length ? natural : solved;
  });
  const clocks = longestPaths(
    new Graph(size, [arcs, handovers, wakes, goal === "min" ? [] : arcsThatHold(preferred, places)]),
  )!;
  return {
    clocks,
    handovers,
    wakes,
    unwoken: conditions.reduce((sum, { waits }) => sum + waits.length, 0) - wakes.length / 2,
    cost: goal === "min" ? sumOf(clocks) : (preferred.length - arcsThatHold(preferred, clocks).length) / 2,
  };
}

/** Adds the choices that `places` violate, and says whether there were any. */
function addViolated(choices: Choices, problem: Problem, goal: Goal, places: Int32Array): boolean {
  const known = choices.exclusions.length + choices.conditions.length;
  for (const [first, second] of consecutiveSections(problem.locks, (v) => places[v]!))
    if (places[first.release]! >= places[second.acquire]!) choices.exclusions.push([first, second]);
  const chosen = new Set(choices.conditions);
  for (const condition of problem.conditions) {
    const unwoken = condition.waits.length - wakesAlong(places, condition, problem.threadOf, goal).length / 2;
    if (unwoken > surplusWaits(condition) && !chosen.has(condition)) choices.conditions.push(condition);
  }
  return choices.exclusions.length + choices.conditions.length > known;
}

/** `least` has each event's clock if only the certain arcs count. */
async function search(problem: Problem, goal: Goal, graph: Graph, least: Int32Array, z3: Z3): Promise<Outcome> {
  const relaxedSolver = goal === "min" ? new ClockSearch(problem, least, z3) : new TimestampSearch(problem, graph, z3);
  const choices: Choices = { exclusions: [], conditions: [] };
  const earlierCalls = z3.calls;
  let best: Solution | undefined;
  const consider = (solution: Solution): void => {
    if (!best || isBetter(solution, best)) best = solution;
  };
  const end = (cut?: Cutoff): Outcome =>
    best
      ? { kind: "ordered", ...best, cut, z3Calls: z3.calls - earlierCalls }
      : { kind: "undecided", cut: cut ?? "budget" };

  for (let round = 0; ; round++) {
    const relaxed = await relaxedSolver.relax(choices);
    if (relaxed.kind === "cut") return end(relaxed.cut);
    if (relaxed.kind === "impossible") {
      // Every order of these sections has a cycle, so show that of the order in the timestamps.
      const byTime = relaxed.exclusions.flatMap(([a, b]) =>
        a.acquire < b.acquire ? [a.release, b.acquire] : [b.release, a.acquire],
      );
      return { kind: "cycle", cycle: findCycle(new Graph(problem.size, [problem.arcs, byTime]))!, overLocks: true };
    }
    const { places, wakes, handovers, bound, cut } = relaxed;
    if (!addViolated(choices, problem, goal, places)) {
      consider(solutionAlong(problem, goal, places, wakes));
      return end(cut);
    }
    // The order in which the timestamps show the locks being taken is most likely the real one, so it wins a tie.
    const timestampOrder = round === 0 && problem.locks.length > 0 ? [handoversAlong(problem.locks, (v) => v)] : [];
    for (const fixed of [...timestampOrder, handovers.concat([...wakes.values()].flat())]) {
      const run = simulate(problem, goal, fixed, goal === "min" ? [] : arcsThatHold(problem.preferred, places));
      if (run) consider(solutionAlong(problem, goal, run));
    }
    const unwoken = problem.conditions.reduce(
      (sum, each) => sum + (wakes.has(each) ? each.waits.length - wakes.get(each)!.length / 2 : surplusWaits(each)),
      0,
    );
    if (best && !isBetter({ unwoken, cost: bound }, best)) return end();
    if (performance.now() >= z3.deadline) return end("budget");
    if (best && cut) return end(cut);
  }
}

/**
 * `budget` is the time for optimising, in milliseconds. `graph` holds the problem's arcs. With many small problems, a
 * `shared` z3 saves starting one for each, and its deadline takes the budget's place.
 */
export async function solve(problem: Problem, graph: Graph, goal: Goal, budget: number, shared?: Z3): Promise<Outcome> {
  const least = longestPaths(graph);
  if (!least) return { kind: "cycle", cycle: findCycle(graph)!, overLocks: false };
  const z3 = shared ?? new Z3(performance.now() + budget);
  try {
    return await search(problem, goal, graph, least, z3);
  } finally {
    if (!shared) await z3.close();
  }
}
