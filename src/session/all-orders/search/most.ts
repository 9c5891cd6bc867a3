/**
 * The cut in which the most lanes meet a condition of their own.
 *
 * Take the stretches in which a lane meets it. One precedes another if its end happens before the other's start, and
 * a cut can lie in several exactly if none of them precedes another. So this seeks a largest antichain, which by
 * Dilworth's and König's theorems follows from a largest matching of stretches with later ones. Matching each with the
 * next on its lane falls short of that by less than the number of lanes, so few augmenting paths are needed.
 */
import { firstWhere } from "../../../support/collections.js";
import { bottom, raise, type Cut, type Lattice } from "./lattice.js";

interface Stretch {
  lane: number;
  start: number;
  /** The first state after it, which the lane may never have. */
  end: number;
  /** Its partners in the matching. */
  later?: Stretch;
  earlier?: Stretch;
}

function stretchesOf(lane: number, meets: boolean[]): Stretch[] {
  const stretches: Stretch[] = [];
  meets.forEach((met, state) => {
    if (met && !meets[state - 1]) stretches.push({ lane, start: state, end: state });
    if (met) stretches.at(-1)!.end++;
  });
  for (let i = 1; i < stretches.length; i++) {
    stretches[i - 1]!.later = stretches[i];
    stretches[i]!.earlier = stretches[i - 1];
  }
  return stretches;
}

/** Enlarges the matching by one. If that cannot be done, gives a largest antichain. */
function augment(lattice: Lattice, lanes: Stretch[][]): Stretch[] | undefined {
  const queue = lanes.flat().filter(({ later }) => !later);
  const reachedFrom = new Map<Stretch, Stretch>();
  // What follows a stretch is a tail of each lane, and so is what has been reached.
  const tails = lanes.map(({ length }) => length);
  for (const from of queue)
    for (const [lane, stretches] of lanes.entries()) {
      const follows = (i: number): boolean => lattice[lane]![stretches[i]!.start]![from.lane]! >= from.end;
      const first = firstWhere(0, tails[lane]!, follows);
      for (const reached of stretches.slice(first, tails[lane])) {
        reachedFrom.set(reached, from);
        if (reached.earlier) {
          queue.push(reached.earlier);
          continue;
        }
        for (let to: Stretch | undefined = reached; to;) {
          const partner: Stretch = reachedFrom.get(to)!;
          const released: Stretch | undefined = partner.later;
          partner.later = to;
          to.earlier = partner;
          to = released;
        }
        return undefined;
      }
      tails[lane] = first;
    }
  return queue.filter((stretch) => !reachedFrom.has(stretch));
}

/** `meets` has an answer for each state of each lane. */
export function cutWithMost(lattice: Lattice, meets: boolean[][]): Cut {
  const lanes = meets.map((states, lane) => stretchesOf(lane, states));
  let antichain: Stretch[] | undefined;
  while (!antichain) antichain = augment(lattice, lanes);
  const cut = bottom(lattice);
  for (const { lane, start } of antichain) raise(lattice, cut, lane, start);
  return cut;
}
