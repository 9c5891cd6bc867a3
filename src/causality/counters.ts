/**
 * Finds who woke whom at a counter: a semaphore, an eventfd, or the bytes or the free room in a pipe. Posts add to it,
 * and takes wait until it is high enough.
 *
 * The log does not say at which moment within a call it took effect. So a take's need is only what it and the takes
 * that certainly came before it have used. It gets an edge from a post only if that is among the first that meet this
 * need, in whichever order the overlapping posts came. What the counter held at first orders nothing.
 */
import { countUpTo, itemsOf, memo, type Sequence } from "../support/collections.js";
import { Column } from "../support/column.js";
import type { AddWake, Interval } from "./model.js";

/** A post's `event` is its entry, and a take's is its exit. */
export interface Amount extends Interval {
  amount: number;
}

export interface Counter {
  initial: number;
  /** In the order in which they began. */
  posts: Sequence<Amount>;
  /** In the order in which they ended. */
  takes: Sequence<Amount>;
  /** The posts have another time source than the takes. */
  isRemote?: boolean;
  /** Some takes do not wait, and so may make it negative. */
  mayOverdraw?: boolean;
}

/** How many posts are kept for one process, of which its later takes may yet show that they have come. */
const MAX_UNDECIDED = 64;

/** Times in rising order, with the running total of their amounts. */
class Totals {
  readonly times = new Column();
  private readonly sums = new Column();

  add(time: number, amount: number): void {
    this.times.push(time);
    this.sums.push(this.ofFirst(this.sums.length) + amount);
  }

  ofFirst(count: number): number {
    return count > 0 ? this.sums.at(count - 1)! : 0;
  }

  /** How many of the first amounts do not add up to more than this. */
  countWithin(total: number): number {
    return countUpTo(this.sums, total);
  }
}

export class CounterEdges {
  private readonly supply = new Totals();
  private readonly used = new Totals();
  /** For each take: at most how much was left when it ended, apart from the initial value. */
  private readonly left = new Column();
  private readonly initial: number;
  /** The process that made all posts, if one did, and the event of each post. That is quicker to get than the post. */
  private readonly onlyPoster: number | undefined;
  private readonly postEvents = new Column();
  /** For each process: the first post that it has not been compared with, and earlier ones that were undecided. */
  private readonly progress = new Map<number, { next: number; undecided: number[] }>();

  constructor(
    private readonly counter: Counter,
    private readonly addWake: AddWake,
  ) {
    const posters = new Set<number>();
    for (const { process, event, began, amount } of itemsOf(counter.posts)) {
      posters.add(process);
      this.postEvents.push(event);
      this.supply.add(began, amount);
    }
    this.onlyPoster = posters.size === 1 ? [...posters][0] : undefined;
    let shortfall = -Infinity;
    for (const { ended, amount } of itemsOf(counter.takes)) {
      this.used.add(ended, amount);
      const left = this.supply.ofFirst(this.postsBy(ended)) - this.used.ofFirst(this.used.times.length);
      this.left.push(left);
      shortfall = Math.max(shortfall, -left);
    }
    // What was taken but never posted came from outside. To count it as there from the start orders least.
    this.initial = counter.mayOverdraw ? counter.initial : Math.max(counter.initial, shortfall);
  }

  /** Links the takes, or those that `include` accepts. */
  linkTakes(include: (take: Amount, index: number) => boolean = () => true): void {
    this.progress.clear();
    for (let i = 0; i < this.counter.takes.length; i++) {
      const take = this.counter.takes.at(i)!;
      if (include(take, i)) this.link(take, take.amount, i);
    }
    this.progress.clear();
  }

  /**
   * Links a call that found it positive and took nothing, such as a poll. Those of one process must come in order.
   * Returns false if the posts cannot have supplied it.
   */
  linkPeek(peek: Interval): boolean {
    return this.link(peek, 1, countUpTo(this.used.times, peek.ended));
  }

  private postsBy(time: number): number {
    return this.counter.isRemote ? this.supply.times.length : countUpTo(this.supply.times, time);
  }

  /**
   * How many of the first `limit` takes came before this one. It follows any after which too little was left for it.
   */
  private takesBefore({ process, began, ended }: Interval, amount: number, limit: number): number {
    const { takes, mayOverdraw } = this.counter;
    for (let index = limit - 1; index >= 0; index--) {
      const time = this.used.times.at(index)!;
      if (time < began || (time === began && takes.at(index)!.process === process)) return index + 1;
      if (!mayOverdraw && time < ended && this.initial + this.left.at(index)! < amount) return index + 1;
    }
    return 0;
  }

  private link(take: Interval, amount: number, limit: number): boolean {
    const { supply, counter } = this;
    const before = this.used.ofFirst(this.takesBefore(take, amount, limit)) - this.initial;
    const need = before + amount;
    const possible = this.postsBy(take.ended);
    if (need <= 0) return true;
    if (need > supply.ofFirst(possible)) return false;
    const progress = memo(this.progress, take.process, () => ({ next: 0, undecided: [] }));
    const last = supply.countWithin(need - 1);
    if (this.onlyPoster !== undefined) {
      if (last >= progress.next) this.addWake({ process: this.onlyPoster, event: this.postEvents.at(last)! }, take);
      progress.next = Math.max(progress.next, last + 1);
      return true;
    }
    const open = progress.undecided;
    for (let i = Math.max(progress.next, supply.countWithin(before)); i <= last; i++) open.push(i);
    progress.next = Math.max(progress.next, last + 1);
    const causes = new Map<number, Amount>();
    progress.undecided = open
      .filter((index) => {
        const post = counter.posts.at(index)!;
        const rivals = Math.max(index + 1, Math.min(possible, countUpTo(supply.times, post.ended - 1)));
        const isNeeded = supply.ofFirst(rivals) - post.amount < need;
        if (isNeeded) causes.set(post.process, post);
        return !isNeeded;
      })
      .slice(-MAX_UNDECIDED);
    for (const post of causes.values()) this.addWake(post, take);
    return true;
  }
}

export const byBeginning = (a: Interval, b: Interval): number => a.began - b.began;
export const byEnding = (a: Interval, b: Interval): number => a.ended - b.ended;

/**
 * Of several calls any one of which would have been enough, the one that certainly came first. There is none if that of
 * another process overlaps it.
 */
export function firstOf<Call extends Interval>(calls: Call[]): Call | undefined {
  const [first, ...rest] = calls.toSorted(byBeginning);
  return rest.every(({ process, began }) => process === first!.process || began > first!.ended) ? first : undefined;
}
