/**
 * Finds the consistent cut at which the most nodes meet a local condition.
 *
 * Take the intervals of states in which a node meets it. One interval precedes another if its end happens before the
 * other's start, and a cut can lie in several intervals exactly if none of them precedes another. So this seeks a
 * maximum antichain, which by Dilworth's and König's theorems follows from a maximum matching of intervals with later
 * ones. Matching each interval with the next on its own node falls short of the maximum by less than the number of
 * nodes, so few augmenting paths are needed.
 */
import { firstWhere } from "../../../support/collections.js";
import { initialCut, includeState, type Cut, type Lattice } from "./lattice.js";

interface Interval {
  nodeIndex: number;
  start: number;
  /** The first state after it, which the node may never reach. */
  end: number;
  /** Its partners in the matching. */
  later?: Interval;
  earlier?: Interval;
}

/** One node's intervals, each matched with the next. */
function intervalsOf(nodeIndex: number, meets: boolean[]): Interval[] {
  const intervals: Interval[] = [];
  meets.forEach((met, state) => {
    if (met && !meets[state - 1]) intervals.push({ nodeIndex, start: state, end: state });
    if (met) intervals.at(-1)!.end++;
  });
  for (let i = 1; i < intervals.length; i++) {
    intervals[i - 1]!.later = intervals[i];
    intervals[i]!.earlier = intervals[i - 1];
  }
  return intervals;
}

/**
 * Enlarges the matching along one augmenting path, found breadth first. If there is none, returns a maximum antichain.
 */
function augment(lattice: Lattice, byNode: Interval[][]): Interval[] | undefined {
  const queue = byNode.flat().filter(({ later }) => !later);
  const reachedFrom = new Map<Interval, Interval>();
  // The intervals that follow a given one are a suffix of each node's list. So those reached so far are too, and
  // `tails` has where each suffix begins.
  const tails = byNode.map(({ length }) => length);
  for (const from of queue)
    for (const [nodeIndex, intervals] of byNode.entries()) {
      const follows = (i: number): boolean => lattice[nodeIndex]![intervals[i]!.start]![from.nodeIndex]! >= from.end;
      const first = firstWhere(0, tails[nodeIndex]!, follows);
      for (const reached of intervals.slice(first, tails[nodeIndex])) {
        reachedFrom.set(reached, from);
        if (reached.earlier) {
          queue.push(reached.earlier);
          continue;
        }
        // This interval is unmatched, so the path to it is augmenting. Flip its edges.
        for (let to: Interval | undefined = reached; to;) {
          const partner: Interval = reachedFrom.get(to)!;
          const released: Interval | undefined = partner.later;
          partner.later = to;
          to.earlier = partner;
          to = released;
        }
        return undefined;
      }
      tails[nodeIndex] = first;
    }
  return queue.filter((interval) => !reachedFrom.has(interval));
}

/** `meets` says, for each state of each node, whether the condition holds there. */
export function cutWithMost(lattice: Lattice, meets: boolean[][]): Cut {
  const byNode = meets.map((states, nodeIndex) => intervalsOf(nodeIndex, states));
  let antichain: Interval[] | undefined;
  while (!antichain) antichain = augment(lattice, byNode);
  const cut = initialCut(lattice);
  for (const { nodeIndex, start } of antichain) includeState(lattice, cut, nodeIndex, start);
  return cut;
}
