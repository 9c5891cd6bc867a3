/** Reads off a given order who hands each lock to whom, and who wakes whom. */
import { membersOf, type Condition, type Goal, type Section } from "./problem.js";

/** The notifies of one condition that have happened, and can still wake a wait. */
export class Signals {
  private readonly open: number[] = [];
  private readonly broadcasts: Set<number>;

  constructor(
    condition: Condition,
    private readonly threadOf: Int32Array,
    private readonly goal: Goal,
  ) {
    this.broadcasts = new Set(condition.broadcasts);
  }

  offer(notify: number): void {
    this.open.push(notify);
  }

  /** The latest notify is the likeliest to have woken it, and the earliest holds it up least. */
  take(wait: number): number | undefined {
    const fits = (notify: number): boolean => this.threadOf[notify] !== this.threadOf[wait];
    const at = this.goal === "min" ? this.open.findIndex(fits) : this.open.findLastIndex(fits);
    const notify = this.open[at];
    if (notify !== undefined && !this.broadcasts.has(notify)) this.open.splice(at, 1);
    return notify;
  }
}

export function wakesAlong(places: Int32Array, condition: Condition, threadOf: Int32Array, goal: Goal): number[] {
  const signals = new Signals(condition, threadOf, goal);
  const waits = new Set(condition.waits);
  const wakes: number[] = [];
  // The sort is stable and waits come first, so none is woken by a notify in the same place.
  for (const v of membersOf(condition).sort((a, b) => places[a]! - places[b]!)) {
    const notify = waits.has(v) ? signals.take(v) : void signals.offer(v);
    if (notify !== undefined) wakes.push(notify, v);
  }
  return wakes;
}

/** How many of its waits no order can wake, as far as counting shows. */
export const surplusWaits = ({ waits, notifies, broadcasts }: Condition): number =>
  broadcasts.length > 0 ? 0 : Math.max(0, waits.length - notifies.length);

/** Each section with the one that takes its lock next. */
export function* successions(locks: Section[][], placeOf: (event: number) => number): Generator<[Section, Section]> {
  for (const sections of locks) {
    const sorted = sections.toSorted((a, b) => placeOf(a.acquire) - placeOf(b.acquire));
    for (let i = 1; i < sorted.length; i++) yield [sorted[i - 1]!, sorted[i]!];
  }
}

export function handoversAlong(locks: Section[][], placeOf: (event: number) => number): number[] {
  const arcs: number[] = [];
  for (const [first, second] of successions(locks, placeOf)) arcs.push(first.release, second.acquire);
  return arcs;
}
