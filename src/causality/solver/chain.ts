/**
 * Keeps as many preferred arcs as a graph pass can, and bounds how many more could be kept.
 *
 * The arcs are added one by one to an order that is mended on the way (Pearce and Kelly's method), and one that would
 * close a cycle is refused. Mending touches only the events between an arc's ends, so the pass is near linear where
 * clocks nearly agree. Cycles that share no preferred arc each cost one. If there are as many of those as arcs were
 * refused, no order is better and z3 is not needed.
 */
import { Graph, forEachArc, lowestFirst } from "../graph.js";
import type { Problem } from "./problem.js";

const NONE = -1;

/** For each event, the event at the end of its preferred arc if that is kept, else -1. */
export function keepGreedily({ size, arcs, preferred }: Problem, graph: Graph, deadline: number): Int32Array {
  const places = lowestFirst(graph);
  const [next, previous] = [new Int32Array(size).fill(NONE), new Int32Array(size).fill(NONE)];
  const seenIn = new Int32Array(size);
  let backward: Graph | undefined;
  let search = 0;

  /** What `start` reaches among the places from `low` to `high`, or nothing if it reaches `stop`. */
  function reach(start: number, stop: number, { starts, targets }: Graph, chain: Int32Array): number[] | undefined {
    const [low, high] = [Math.min(places[start]!, places[stop]!), Math.max(places[start]!, places[stop]!)];
    const found = [start];
    seenIn[start] = ++search;
    for (const v of found)
      for (let i = starts[v]! - 1; i < starts[v + 1]!; i++) {
        const other = i < starts[v]! ? chain[v]! : targets[i]!;
        if (other === stop) return undefined;
        if (other === NONE || seenIn[other] === search || places[other]! < low || places[other]! > high) continue;
        seenIn[other] = search;
        found.push(other);
      }
    return found.sort((a, b) => places[a]! - places[b]!);
  }

  forEachArc(preferred, (from, to) => {
    if (places[from]! > places[to]!) {
      const later = performance.now() < deadline && reach(to, from, graph, next);
      if (!later) return;
      const moved = reach(from, to, (backward ??= new Graph(size, [arcs], "backward")), previous)!.concat(later);
      const free = Int32Array.from(moved, (v) => places[v]!).sort();
      moved.forEach((v, i) => (places[v] = free[i]!));
    }
    next[from] = to;
    previous[to] = from;
  });
  return next;
}

/**
 * How many cycles with no preferred arc in common were found among `members`, one for each `refused` arc at best.
 * Each is sought with as few preferred arcs as possible, and only earlier ones, to leave the rest for later cycles.
 */
export function countDisjointCycles(
  members: number[],
  graph: Graph,
  preferredAfter: Int32Array,
  refused: number[],
  deadline: number,
): number {
  const inside = new Set(members);
  const used = new Set<number>();

  /** The tails of the preferred arcs on a path from the head of `tail`'s own arc round to `tail`. */
  function cycleThrough(tail: number): number[] | undefined {
    const paidLast = new Map([[preferredAfter[tail]!, NONE]]);
    for (let level = [preferredAfter[tail]!]; level.length > 0 && !paidLast.has(tail);) {
      for (const v of level)
        for (let i = graph.starts[v]!; i < graph.starts[v + 1]!; i++) {
          const next = graph.targets[i]!;
          if (!inside.has(next) || paidLast.has(next)) continue;
          paidLast.set(next, paidLast.get(v)!);
          level.push(next);
        }
      level = level.flatMap((v) => {
        const next = preferredAfter[v]!;
        if (v >= tail || used.has(v) || !inside.has(next) || paidLast.has(next)) return [];
        paidLast.set(next, v);
        return [next];
      });
    }
    if (!paidLast.has(tail)) return undefined;
    const tails: number[] = [];
    for (let v = tail; v !== NONE; v = paidLast.get(v)!) tails.push(v);
    return tails;
  }

  let count = 0;
  for (const tail of refused) {
    const cycle = performance.now() < deadline ? cycleThrough(tail) : undefined;
    cycle?.forEach((v) => used.add(v));
    if (cycle) count++;
  }
  return count;
}
