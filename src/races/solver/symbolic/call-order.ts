/**
 * The order of the calls that print, send or receive, across all threads. A schedule must keep it, or the node's input
 * and output would differ from the log. A call's rank is its index in that order.
 */
import { CallClass } from "../../../agent/abi/paths.js";
import { memo } from "../../../support/collections.js";
import type { Paths } from "../inputs/path.js";

export class CallOrder {
  /** By thread, the ranks of its calls. */
  private readonly ranks = new Map<number, number[]>();

  /** `classes` are the kinds of call that are ordered, and `order` has the thread of each call, by rank. */
  private constructor(
    private readonly classes: number[],
    private readonly order: number[],
  ) {
    order.forEach((thread, rank) => memo(this.ranks, thread, () => []).push(rank));
  }

  /**
   * Orders the calls by their timestamps: a send by its start, a receive by its end. `printsAt` says which applies to
   * prints, or with `any` leaves them unordered.
   */
  static byTime(paths: Paths, printsAt: "began" | "ended" | "any"): CallOrder {
    const classes: number[] = [CallClass.send, CallClass.receive, ...(printsAt === "any" ? [] : [CallClass.print])];
    const all = [...paths.calls()];
    // A query about a file can only be affected by a call that sends.
    if (all.some(({ callClass }) => callClass === CallClass.send)) classes.push(CallClass.query);
    const timeOf = ({ callClass, began, ended }: { callClass: number; began: number; ended: number }): number =>
      callClass === CallClass.send || (callClass === CallClass.print && printsAt !== "ended") ? began : ended;
    const calls = all.filter(({ callClass }) => classes.includes(callClass));
    return new CallOrder(
      classes,
      calls.sort((a, b) => timeOf(a) - timeOf(b)).map(({ thread }) => thread),
    );
  }

  get key(): string {
    return this.order.join();
  }

  includes(callClass: number): boolean {
    return this.classes.includes(callClass);
  }

  /** The rank of a thread's `index`th ordered call. */
  rankOf(thread: number, index: number): number | undefined {
    return this.ranks.get(thread)![index];
  }

  /** Corrects the order from the log. `events` maps the rank of each call that made a syscall to that event's index. */
  byLog(events: Map<number, number>): CallOrder {
    const ranks = [...events.keys()].sort((a, b) => a - b);
    const sorted = ranks.toSorted((a, b) => events.get(a)! - events.get(b)!);
    const order = [...this.order];
    ranks.forEach((rank, i) => (order[rank] = this.order[sorted[i]!]!));
    return new CallOrder(this.classes, order);
  }
}
