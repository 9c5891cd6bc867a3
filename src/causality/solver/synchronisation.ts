/** Derives from a given order of events which thread hands each lock to which, and which notify wakes which wait. */
import { membersOf, type Condition, type Goal, type Section } from "./problem.js";

/** The notifies of one condition that have happened, and can still wake a wait. */
export class PendingNotifies {
  private readonly open: number[] = [];
  private readonly broadcasts: Set<number>;

  constructor(
    condition: Condition,
    private readonly threadOf: Int32Array,
    private readonly goal: Goal,
  ) {
    this.broadcasts = new Set(condition.broadcasts);
  }

  add(notify: number): void {
    this.open.push(notify);
  }

  /**
   * Chooses a notify for the wait, and uses it up unless it is a broadcast. The goal `timestamps` takes the latest,
   * which is the likeliest to have woken it, and `min` the earliest, which delays it least.
   */
  take(wait: number): number | undefined {
    const fits = (notify: number): boolean => this.threadOf[notify] !== this.threadOf[wait];
    const at = this.goal === "min" ? this.open.findIndex(fits) : this.open.findLastIndex(fits);
    const notify = this.open[at];
    if (notify !== undefined && !this.broadcasts.has(notify)) this.open.splice(at, 1);
    return notify;
  }
}

/** The arcs from notifies to the waits that they wake, if the events happen in the order `places`. */
export function wakesAlong(places: Int32Array, condition: Condition, threadOf: Int32Array, goal: Goal): number[] {
  const pending = new PendingNotifies(condition, threadOf, goal);
  const waits = new Set(condition.waits);
  const wakes: number[] = [];
  // The sort is stable and waits come first, so none is woken by a notify in the same place.
  for (const v of membersOf(condition).sort((a, b) => places[a]! - places[b]!)) {
    if (!waits.has(v)) {
      pending.add(v);
      continue;
    }
    const notify = pending.take(v);
    if (notify !== undefined) wakes.push(notify, v);
  }
  return wakes;
}

/** How many of its waits no order can wake, as far as counting shows. */
export const surplusWaits = ({ waits, notifies, broadcasts }: Condition): number =>
  broadcasts.length > 0 ? 0 : Math.max(0, waits.length - notifies.length);

/** Each section with the one that takes its lock next. */
export function* consecutiveSections(
  locks: Section[][],
  placeOf: (event: number) => number,
): Generator<[Section, Section]> {
  for (const sections of locks) {
    const sorted = sections.toSorted((a, b) => placeOf(a.acquire) - placeOf(b.acquire));
    for (let i = 1; i < sorted.length; i++) yield [sorted[i - 1]!, sorted[i]!];
  }
}

/** The arcs from each release to the next acquire of its lock. */
export function handoversAlong(locks: Section[][], placeOf: (event: number) => number): number[] {
  const arcs: number[] = [];
  for (const [first, second] of consecutiveSections(locks, placeOf)) arcs.push(first.release, second.acquire);
  return arcs;
}
