/**
 * Minimum hitting set: the fewest numbers such that each of the given sets contains one of them.
 *
 * That is NP-hard in general, but here each set lies within a short range, so dynamic programming works. A sweep from
 * low to high numbers keeps the partial selections so far. Of each it need only know its size, and which of the open
 * sets (those that the sweep has entered and not left) it hits. A selection is dropped if another one that is no larger
 * hits all the open sets that it does.
 */
import { memo } from "../../support/collections.js";

/** With more selections than this at one point, the sets are not local enough, and the sweep gives up. */
const MAX_SELECTIONS = 400;

interface Selection {
  /** A bit for each open set that it hits. */
  hit: bigint;
  size: number;
  /** Its numbers, as a linked list. */
  taken?: { number: number; earlier: Selection["taken"] };
}

function byNumber(sets: number[][]): Map<number, number[][]> {
  const setsAt = new Map<number, number[][]>();
  for (const set of sets) for (const number of set) memo(setsAt, number, () => []).push(set);
  return setsAt;
}

/** For each number, in rising order: the bits of the sets that have it, and of those that end with it. */
function sweepOf(sets: number[][]): { number: number; within: bigint; ending: bigint }[] {
  const bits = new Map<number[], bigint>();
  let used = 0n;
  return [...byNumber(sets)]
    .sort(([a], [b]) => a - b)
    .map(([number, here]) => {
      let within = 0n;
      let ending = 0n;
      for (const set of here) {
        // A set that opens gets the lowest free bit.
        const bit = memo(bits, set, () => ~used & (used + 1n));
        used |= bit;
        within |= bit;
        if (set.at(-1) === number) ending |= bit;
      }
      used &= ~ending;
      return { number, within, ending };
    });
}

/** Each set must be sorted. Undefined if the sweep gives up or the deadline passes. */
export function leastHittingSet(sets: number[][], deadline: number): Set<number> | undefined {
  const sweep = sweepOf(sets);
  let selections: Selection[] = [{ hit: 0n, size: 0 }];
  for (const [i, { number, within, ending }] of sweep.entries()) {
    // The next number hits every set that this one does, so this one is never needed.
    if (ending === 0n && (within & ~sweep[i + 1]!.within) === 0n) continue;
    const candidates: Selection[] = [];
    for (const { hit, size, taken } of selections) {
      if ((ending & ~hit) === 0n) candidates.push({ hit: hit & ~ending, size, taken });
      if ((within & ~hit) !== 0n)
        candidates.push({ hit: (hit | within) & ~ending, size: size + 1, taken: { number, earlier: taken } });
    }
    selections = [];
    for (const candidate of candidates.sort((a, b) => a.size - b.size || (a.hit > b.hit ? -1 : 1)))
      if (!selections.some(({ hit }) => (hit & candidate.hit) === candidate.hit)) selections.push(candidate);
    if (selections.length > MAX_SELECTIONS || performance.now() > deadline) return undefined;
  }
  const numbers = new Set<number>();
  for (let { taken } = selections[0]!; taken; taken = taken.earlier) numbers.add(taken.number);
  return numbers;
}

/** The greedy approximation: repeatedly takes the number that hits most of the remaining sets. */
export function smallHittingSet(sets: number[][]): Set<number> {
  const numbers = new Set<number>();
  const hit = new Set<number[]>();
  const byCount: [number, number[][]][][] = [];
  for (const entry of byNumber(sets)) (byCount[entry[1].length] ??= []).push(entry);
  for (let count = byCount.length - 1; count > 0; count--)
    for (const [number, all] of byCount[count] ?? []) {
      const open = all.filter((set) => !hit.has(set));
      if (open.length < count) {
        (byCount[open.length] ??= []).push([number, open]);
        continue;
      }
      numbers.add(number);
      for (const set of open) hit.add(set);
    }
  return numbers;
}
