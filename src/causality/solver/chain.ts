/**
 * Keeps as many preferred arcs as possible without closing a cycle, and needs no z3. This is a minimum feedback arc set
 * problem in which only the preferred arcs may be removed.
 *
 * A pass adds the arcs one by one to a topological order that it repairs on the way (Pearce and Kelly's method), and
 * refuses an arc that would close a cycle. A repair touches only the events between the arc's ends, so the pass is near
 * linear where the hosts' clocks nearly agree.
 *
 * Every cycle that is found must lose an arc, so the fewest arcs that break them all (hitting-set.ts) are a lower
 * bound. The next pass leaves those out from the start. Either it refuses no more, and its result is best, or it finds
 * further cycles. An event is the tail of at most one preferred arc, so an arc is named by its tail.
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
  /** The tails of the arcs that were not kept. */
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

  /**
   * The events that `from` reaches among those placed between it and `stop`, in order. Undefined if it reaches `stop`.
   */
  function reach(from: number, stop: number, { starts, targets }: Graph, chain: Chain): number[] | undefined {
    const low = Math.min(places[from]!, places[stop]!);
    const high = Math.max(places[from]!, places[stop]!);
    const found = [from];
    search++;
    seenIn[from] = search;
    // The index before a vertex's first successor stands for its arc in `chain`.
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
      if (!later) {
        refused.push(from);
        return;
      }
      const moved = reach(from, to, backward, previous)!.concat(later);
      const free = Int32Array.from(moved, (v) => places[v]!).sort();
      for (let i = 0; i < moved.length; i++) places[moved[i]!] = free[i]!;
    }
    kept[from] = to;
    previous[to] = from;
  });
  return { kept, refused, places };
}

/**
 * Finds the cycle with the fewest preferred arcs among those that the refused arc from `tail` to `head` would close,
 * and returns the tails of those arcs. It searches breadth first, and only a preferred arc leads to the next level.
 */
function cycleThrough({ starts, targets }: Graph, { kept, places }: Pass, tail: number, head: number): number[] {
  /** For each event that was reached, the tail of the last preferred arc on the way to it. */
  const lastPreferred = new Map([[head, NONE]]);
  const visit = (v: number, via: number, level: number[]): void => {
    if (v === NONE || places[v]! > places[tail]! || lastPreferred.has(v)) return;
    lastPreferred.set(v, via);
    level.push(v);
  };
  for (let level = [head]; !lastPreferred.has(tail);) {
    for (const v of level)
      for (let i = starts[v]!; i < starts[v + 1]!; i++) visit(targets[i]!, lastPreferred.get(v)!, level);
    const next: number[] = [];
    for (const v of level) visit(kept[v]!, v, next);
    level = next;
  }
  const tails: number[] = [];
  for (let v = tail; v !== NONE; v = lastPreferred.get(v)!) tails.push(v);
  return tails.sort((a, b) => a - b);
}

export interface Selection {
  kept: Chain;
  /** How many preferred arcs are not kept. */
  broken: number;
  /** No order breaks fewer. */
  bound: number;
}

/**
 * Improves its selection until it is proved best or `deadline` comes. The first pass may take until
 * `firstPassDeadline`.
 */
export function keepMost(graphs: Graphs, wanted: Chain, deadline: number, firstPassDeadline: number): Selection {
  const start = lowestFirst(graphs.forward);
  const cycles: number[][] = [];
  const best: Selection = { kept: wanted, broken: Infinity, bound: 0 };
  let leftOut = new Set<number>();
  let exact = true;
  for (let passes = 0; best.bound < best.broken && passes < MAX_PASSES; passes++) {
    const chain = wanted.slice();
    for (const tail of leftOut) chain[tail] = NONE;
    const pass = keepGreedily(graphs, chain, start, passes === 0 ? firstPassDeadline : deadline);
    const broken = leftOut.size + pass.refused.length;
    if (broken < best.broken) Object.assign(best, { kept: pass.kept, broken });
    if (pass.refused.length === 0 || broken === best.bound) break;
    for (const tail of pass.refused) {
      if (performance.now() >= deadline) return best;
      cycles.push(cycleThrough(graphs.forward, pass, tail, wanted[tail]!));
    }
    const least: Set<number> | undefined = exact ? leastHittingSet(cycles, deadline) : undefined;
    // Where the cycles overlap too much for an exact answer, an approximate one gives no bound but still improves the
    // order.
    leftOut = least ?? smallHittingSet(cycles);
    exact = least !== undefined;
    best.bound = least?.size ?? best.bound;
  }
  return best;
}
