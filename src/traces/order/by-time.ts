/** Where the timestamps, and not a search, give the order. */
import { Graph, longestPaths, lowestFirst, type Arcs } from "../../causality/graph.js";
import type { Problem } from "../../causality/solver/problem.js";
import { arcsThatHold } from "../../causality/solver/solve.js";
import type { Trace } from "../events/trace.js";

/** Whether there is nothing to choose, and no edge goes against the timestamps. That is so for logs by themselves. */
export function isCausalByTime({ arcs, locks, conditions }: Problem): boolean {
  for (let i = 0; i < arcs.length; i += 2) if (arcs[i]! >= arcs[i + 1]!) return false;
  return locks.length === 0 && conditions.length === 0;
}

/**
 * Arcs that put each line of the logs before the next one by time. `sequence` has the events in an order that keeps
 * all other arcs, so that these make no cycle with them.
 *
 * The timestamp goal alone would not do that. It orders only the first events of each thread's runs, so the later
 * lines of a run would come out after the lines that other logs wrote later still.
 */
function logLineArcs(trace: Trace, sequence: Iterable<number>): number[] {
  const arcs: number[] = [];
  let previous: number | undefined;
  for (const v of sequence) {
    if (!trace.timed[v] || !trace.sourceOf(v).layouts) continue;
    if (previous !== undefined && trace.threadOf[previous] !== trace.threadOf[v]) arcs.push(previous, v);
    previous = v;
  }
  return arcs;
}

/** The clocks of the timestamp goal, for a problem that `isCausalByTime`. */
export function clocksByTime(trace: Trace, { size, arcs, preferred }: Problem): Int32Array {
  return longestPaths(new Graph(size, [arcs, preferred, logLineArcs(trace, trace.events.keys())]))!;
}

/** Refines the solver's `clocks`, which keep the arcs that it has `chosen`, so that log lines go by time where they can. */
export function withLogLinesByTime(trace: Trace, problem: Problem, clocks: Int32Array, chosen: Arcs[]): Int32Array {
  if (!trace.sources.some(({ layouts }) => layouts)) return clocks;
  const kept = [problem.arcs, arcsThatHold(problem.preferred, clocks), ...chosen];
  const sequence = new Int32Array(problem.size);
  lowestFirst(new Graph(problem.size, kept)).forEach((place, v) => {
    sequence[place] = v;
  });
  return longestPaths(new Graph(problem.size, [...kept, logLineArcs(trace, sequence)]))!;
}
