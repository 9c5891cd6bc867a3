/** The order of the calls that print, send or receive. Each is known by its thread and its place among that thread's. */
import { CallClass } from "../../../agent/abi/paths.js";
import { memo } from "../../../support/collections.js";
import type { Paths } from "../inputs/path.js";
import type { Step } from "./step.js";
import type { Tape } from "./symbolic-trace.js";

export class Turns {
  private readonly ranks = new Map<number, number[]>();

  /** `order` has the thread of each call. */
  private constructor(
    private readonly classes: number[],
    private readonly order: number[],
  ) {
    order.forEach((thread, rank) => memo(this.ranks, thread, () => []).push(rank));
  }

  /** A call counts as it begins, and one that receives as it ends. `printsAt` may say otherwise, or that those have no order. */
  static byTime(paths: Paths, printsAt: "began" | "ended" | "any"): Turns {
    const classes: number[] = [CallClass.send, CallClass.receive, ...(printsAt === "any" ? [] : [CallClass.print])];
    const timeOf = ({ callClass, began, ended }: { callClass: number; began: number; ended: number }): number =>
      callClass === CallClass.receive || (callClass === CallClass.print && printsAt === "ended") ? ended : began;
    const calls = [...paths.calls()].filter(({ callClass }) => classes.includes(callClass));
    return new Turns(
      classes,
      calls.sort((a, b) => timeOf(a) - timeOf(b)).map(({ thread }) => thread),
    );
  }

  get key(): string {
    return this.order.join();
  }

  /** The turn of the call that the thread is making, if it needs one. */
  next({ id, counts }: Tape, callClass: number): Step["turn"] {
    return this.classes.includes(callClass) ? this.ranks.get(id)![counts.turns++] : undefined;
  }

  /** `events` gives, by rank, where in the log those calls are that have shown there. They change places accordingly. */
  byLog(events: Map<number, number>): Turns {
    const ranks = [...events.keys()].sort((a, b) => a - b);
    const sorted = ranks.toSorted((a, b) => events.get(a)! - events.get(b)!);
    const order = [...this.order];
    ranks.forEach((rank, i) => (order[rank] = this.order[sorted[i]!]!));
    return new Turns(this.classes, order);
  }
}
