/**
 * The fewest numbers such that every one of some sets has one of them.
 *
 * That is hard in general, but here each set lies within a short stretch. So a sweep from low to high need only know
 * which of the sets that are open have been hit, and can forget a choice that hits no more of them at no less cost.
 */
import { memo } from "../../support/collections.js";

/** Past this many choices at one point, the sets are not local enough. */
const MAX_CHOICES = 400;

interface Choice {
  /** A bit for each open set. */
  hit: bigint;
  size: number;
  taken?: { number: number; earlier: Choice["taken"] };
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
        const bit = memo(bits, set, () => ~used & (used + 1n));
        used |= bit;
        within |= bit;
        if (set.at(-1) === number) ending |= bit;
      }
      used &= ~ending;
      return { number, within, ending };
    });
}

/** Each set is in rising order. Nothing if the search is given up. */
export function leastHittingSet(sets: number[][], deadline: number): Set<number> | undefined {
  const sweep = sweepOf(sets);
  let choices: Choice[] = [{ hit: 0n, size: 0 }];
  for (const [i, { number, within, ending }] of sweep.entries()) {
    // The next number would do all that this one does.
    if (ending === 0n && (within & ~sweep[i + 1]!.within) === 0n) continue;
    const candidates: Choice[] = [];
    for (const { hit, size, taken } of choices) {
      if ((ending & ~hit) === 0n) candidates.push({ hit: hit & ~ending, size, taken });
      if ((within & ~hit) !== 0n)
        candidates.push({ hit: (hit | within) & ~ending, size: size + 1, taken: { number, earlier: taken } });
    }
    choices = [];
    for (const candidate of candidates.sort((a, b) => a.size - b.size || (a.hit > b.hit ? -1 : 1)))
      if (!choices.some(({ hit }) => (hit & candidate.hit) === candidate.hit)) choices.push(candidate);
    if (choices.length > MAX_CHOICES || performance.now() > deadline) return undefined;
  }
  const numbers = new Set<number>();
  for (let { taken } = choices[0]!; taken; taken = taken.earlier) numbers.add(taken.number);
  return numbers;
}

/** A small one, though perhaps not the least: it takes the number that hits most sets, again and again. */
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
