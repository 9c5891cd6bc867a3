/**
 * Message races: a thread receives two messages in a row, and nothing made the first one's send happen before the
 * second one's. Neighbours are enough. If every send happened before the next, then all of a thread's are in order.
 *
 * Vector clocks would take threads times events of memory. Instead each pair is a search from the first send, which
 * the clocks confine to the events between the two.
 */
import type { Graph } from "./graph.js";

export interface Delivery {
  send: number;
  receive: number;
}

export interface Races {
  pairs: [Delivery, Delivery][];
  /** How many pairs were not examined, because the searches had used up `MAX_STEPS`. */
  unexamined: number;
}

const MAX_STEPS = 200_000_000;

/** `deliveries` has one entry for each receive, in program order. `clocks` agree with `graph`. */
export function findRaces(graph: Graph, threadOf: Int32Array, clocks: Int32Array, deliveries: Delivery[]): Races {
  const { starts, targets } = graph;
  /** The number of the last search that reached each event, which saves clearing a set for each search. */
  const seenIn = new Int32Array(graph.size);
  let search = 0;
  let steps = 0;

  function happensBefore(from: number, to: number): boolean {
    const open = [from];
    search++;
    for (; open.length > 0; steps++) {
      const v = open.pop()!;
      if (clocks[v]! > clocks[to]!) continue;
      if (threadOf[v] === threadOf[to]) return true;
      for (let i = starts[v]!; i < starts[v + 1]!; i++)
        if (seenIn[targets[i]!] !== search) {
          seenIn[targets[i]!] = search;
          open.push(targets[i]!);
        }
    }
    return false;
  }

  const races: Races = { pairs: [], unexamined: 0 };
  const latest = new Map<number, Delivery>();
  for (const second of deliveries) {
    const first = latest.get(threadOf[second.receive]!);
    latest.set(threadOf[second.receive]!, second);
    if (!first) continue;
    if (steps > MAX_STEPS) races.unexamined++;
    else if (!happensBefore(first.send, second.send)) races.pairs.push([first, second]);
  }
  return races;
}
