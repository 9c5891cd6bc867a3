/**
 * Keeps as many preferred arcs as there can be without a cycle, with no solver.
 *
 * The arcs are added one by one to an order that is mended on the way (Pearce and Kelly's method), and one that would
 * close a cycle is refused. Mending touches only the events between an arc's ends, so the pass is near linear where
 * clocks nearly agree. Every cycle that is found must lose an arc, so the fewest arcs that break them all are a lower
 * bound. The next pass leaves those out from the start. Either it refuses no more, or it finds further cycles.
 */
import { Graph, lowestFirst } from "../graph.js";
import { leastHittingSet, smallHittingSet } from "./hitting-set.js";

export const NONE = -1;
const MAX_PASSES = 200;

/** For each event, the event at the end of its preferred arc, or `NONE`. */
export type Chain = Int32Array;

export interface Graphs {
  forward: Graph;
  backward: Graph;
}

interface Pass {
  kept: Chain;
  /** The tails of the other arcs. */
  refused: number[];
  /** An order in which all that is kept holds. */
  places: Int32Array;
}

/** After the deadline, an arc that does not already fit is refused. */
function keepGreedily({ forward, backward }: Graphs, wanted: Chain, start: Int32Array, deadline: number): Pass {
  const { size } = forward;
  const places = start.slice();
  const kept = new Int32Array(size).fill(NONE);
  const previous = new Int32Array(size).fill(NONE);
  const refused: number[] = [];
  const seenIn = new Int32Array(size);
  let search = 0;

  /** What `from` reaches among the places up to that of `stop`, or nothing if it reaches `stop`. */
  function reach(from: number, stop: number, { starts, targets }: Graph, chain: Chain): number[] | undefined {
    const low = Math.min(places[from]!, places[stop]!);
    const high = Math.max(places[from]!, places[stop]!);
    const found = [from];
    seenIn[from] = ++search;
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

  wanted.forEach((to, from) => {
    if (to === NONE) return;
    if (places[from]! > places[to]!) {
      const later = performance.now() < deadline && reach(to, from, forward, kept);
      if (!later) return void refused.push(from);
      const moved = reach(from, to, backward, previous)!.concat(later);
      const free = Int32Array.from(moved, (v) => places[v]!).sort();
      moved.forEach((v, i) => (places[v] = free[i]!));
    }
    kept[from] = to;
    previous[to] = from;
  });
  return { kept, refused, places };
}

/** The tails of the preferred arcs on a cycle that the arc from `tail` to `head` closes, as few as there can be. */
function cycleThrough({ starts, targets }: Graph, { kept, places }: Pass, tail: number, head: number): number[] {
  const paidLast = new Map([[head, NONE]]);
  const visit = (v: number, paid: number, level: number[]): void => {
    if (v === NONE || places[v]! > places[tail]! || paidLast.has(v)) return;
    paidLast.set(v, paid);
    level.push(v);
  };
  for (let level = [head]; !paidLast.has(tail);) {
    for (const v of level)
      for (let i = starts[v]!; i < starts[v + 1]!; i++) visit(targets[i]!, paidLast.get(v)!, level);
    const next: number[] = [];
    for (const v of level) visit(kept[v]!, v, next);
    level = next;
  }
  const tails: number[] = [];
  for (let v = tail; v !== NONE; v = paidLast.get(v)!) tails.push(v);
  return tails.sort((a, b) => a - b);
}

export interface Selection {
  kept: Chain;
  broken: number;
  /** No order breaks fewer. */
  bound: number;
}

/** Improves its selection for as long as `deadline` allows. The first one may take until `lastMoment`. */
export function keepMost(graphs: Graphs, wanted: Chain, deadline: number, lastMoment: number): Selection {
  const start = lowestFirst(graphs.forward);
  const cycles: number[][] = [];
  const best: Selection = { kept: wanted, broken: Infinity, bound: 0 };
  let without = new Set<number>();
  let exact = true;
  for (let passes = 0; best.bound < best.broken && passes < MAX_PASSES; passes++) {
    const chain = wanted.slice();
    for (const tail of without) chain[tail] = NONE;
    const pass = keepGreedily(graphs, chain, start, passes === 0 ? lastMoment : deadline);
    const broken = without.size + pass.refused.length;
    if (broken < best.broken) Object.assign(best, { kept: pass.kept, broken });
    if (pass.refused.length === 0 || broken === best.bound) break;
    for (const tail of pass.refused) {
      if (performance.now() >= deadline) return best;
      cycles.push(cycleThrough(graphs.forward, pass, tail, wanted[tail]!));
    }
    const least: Set<number> | undefined = exact ? leastHittingSet(cycles, deadline) : undefined;
    // Where the cycles are too entangled for a bound, a good guess still improves the order.
    without = least ?? smallHittingSet(cycles);
    exact = least !== undefined;
    best.bound = least?.size ?? best.bound;
  }
  return best;
}
