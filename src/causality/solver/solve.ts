/**
 * Gives every event a Lamport clock, by Falcon's model and goals.
 *
 * Most of a trace holds no choice, and there a longest path is the answer. What is left are the order of a lock's
 * sections, which notify wakes which wait, and which timestamps to disbelieve. Each round solves the problem with only
 * some of the locks and waits in it, at first none. That bounds the cost from below, while a simulated run that keeps
 * all the rules bounds it from above. If the two meet, the run is a best order. If not, the next round also gets the
 * choices that this one's answer violated. So whenever the budget ends, the best run so far is a causal order.
 */
import { Graph, findCycle, forEachArc, longestPaths, type Arcs } from "../graph.js";
import { ClockSearch, sumOf } from "./by-clocks.js";
import { TimestampSearch } from "./by-timestamps.js";
import { isBetter, type Choices, type Cut, type Decisions, type Goal, type Problem, type Solution } from "./problem.js";
import { simulate } from "./simulate.js";
import { handoversAlong, successions, surplusWaits, wakesAlong } from "./synchronisation.js";
import { Z3 } from "./z3.js";

export type Outcome =
  /** With a `cut`, a better order may exist. `z3Calls` counts the parts that needed z3. */
  | (Solution & { kind: "ordered"; cut: Cut | undefined; z3Calls: number })
  /** If `overLocks`, the cycle is that of one order of some locks' sections, and every other order has one too. */
  | { kind: "cycle"; cycle: number[]; overLocks: boolean }
  | { kind: "undecided"; cut: Cut };

function holding(arcs: Arcs, places: Int32Array): number[] {
  const kept: number[] = [];
  forEachArc(arcs, (from, to) => places[from]! < places[to]! && kept.push(from, to));
  return kept;
}

/** The solution with the choices that `places` show, in which no sections overlap. */
function settle(problem: Problem, goal: Goal, places: Int32Array, decided?: Decisions["wakes"]): Solution {
  const { size, arcs, locks, conditions, threadOf, preferred } = problem;
  const handovers = handoversAlong(locks, (v) => places[v]!);
  const wakes = conditions.flatMap((condition) => {
    const [natural, solved = []] = [wakesAlong(places, condition, threadOf, goal), decided?.get(condition)];
    return natural.length >= solved.length ? natural : solved;
  });
  const clocks = longestPaths(
    new Graph(size, [arcs, handovers, wakes, goal === "min" ? [] : holding(preferred, places)]),
  )!;
  return {
    clocks,
    handovers,
    wakes,
    unwoken: conditions.reduce((sum, { waits }) => sum + waits.length, 0) - wakes.length / 2,
    cost: goal === "min" ? sumOf(clocks) : (preferred.length - holding(preferred, clocks).length) / 2,
  };
}

/** Adds the choices that `places` violate, and says whether there were any. */
function addViolated(choices: Choices, problem: Problem, goal: Goal, places: Int32Array): boolean {
  const known = choices.exclusions.length + choices.conditions.length;
  for (const [first, second] of successions(problem.locks, (v) => places[v]!))
    if (places[first.release]! >= places[second.acquire]!) choices.exclusions.push([first, second]);
  const chosen = new Set(choices.conditions);
  for (const condition of problem.conditions) {
    const unwoken = condition.waits.length - wakesAlong(places, condition, problem.threadOf, goal).length / 2;
    if (unwoken > surplusWaits(condition) && !chosen.has(condition)) choices.conditions.push(condition);
  }
  return choices.exclusions.length + choices.conditions.length > known;
}

async function search(problem: Problem, goal: Goal, graph: Graph, least: Int32Array, z3: Z3): Promise<Outcome> {
  const relaxer = goal === "min" ? new ClockSearch(problem, least, z3) : new TimestampSearch(problem, graph, z3);
  const choices: Choices = { exclusions: [], conditions: [] };
  const earlierCalls = z3.calls;
  let best: Solution | undefined;
  const consider = (solution: Solution): void => void (best = best && !isBetter(solution, best) ? best : solution);
  const end = (cut?: Cut): Outcome =>
    best
      ? { kind: "ordered", ...best, cut, z3Calls: z3.calls - earlierCalls }
      : { kind: "undecided", cut: cut ?? "budget" };

  for (let round = 0; ; round++) {
    const relaxed = await relaxer.relax(choices);
    if (relaxed.kind === "cut") return end(relaxed.cut);
    if (relaxed.kind === "impossible") {
      const byTime = relaxed.exclusions.flatMap(([a, b]) =>
        a.acquire < b.acquire ? [a.release, b.acquire] : [b.release, a.acquire],
      );
      return { kind: "cycle", cycle: findCycle(new Graph(problem.size, [problem.arcs, byTime]))!, overLocks: true };
    }
    const { places, wakes, handovers, bound, cut } = relaxed;
    if (!addViolated(choices, problem, goal, places)) {
      consider(settle(problem, goal, places, wakes));
      return end(cut);
    }
    // The order in which the timestamps show the locks being taken is most likely the real one, so it wins a tie.
    const asStamped = round === 0 && problem.locks.length > 0 ? [handoversAlong(problem.locks, (v) => v)] : [];
    for (const fixed of [...asStamped, handovers.concat([...wakes.values()].flat())]) {
      const run = simulate(problem, goal, fixed, goal === "min" ? [] : holding(problem.preferred, places));
      if (run) consider(settle(problem, goal, run));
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
