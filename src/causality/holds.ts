/**
 * The edges that come from opening and closing. A pipe, socket or pty ends only once every descriptor of its other end
 * has been closed, in whichever process, and a FIFO opens only once its other end has been opened.
 */
import { firstWhere } from "../support/collections.js";
import { firstOf } from "./counters.js";
import type { AddWake, Interval } from "./model.js";
import type { Gap } from "./stream-data.js";

/** One descriptor of one process, from when the process got it until a close, an exec or its end. */
export interface Hold {
  /** Its `event` is the entry of the call, and `openedBy` is the exit. */
  opened: Interval;
  openedBy: number;
  closed: Interval;
  /** The process was killed, or its log was cut, so `closed.began` may be long before the close. */
  mayBeLater: boolean;
  reads: boolean;
  writes: boolean;
  /** It was opened by its name, and that may have had to wait for the other end. */
  opening?: "at once" | "with the other end";
}

/** Links the calls that found one end closed to the closes of that end. */
export class Closes {
  private readonly holds: Hold[];
  /** For each hold, the earliest time from which it or a later one was certainly open. */
  private readonly openFrom: number[] = [];
  /** When the last process is known to have ended of those whose closes may be later than they seem. */
  private readonly lastEnd: number;
  /** It can be opened again after it has ended. */
  private readonly hasName: boolean;
  /** For each process, how many of the holds have been linked to it. */
  private readonly linked = new Map<number, number>();

  /** With `isRemote`, the closes have another time source than the calls. */
  constructor(
    holds: Hold[],
    private readonly addWake: AddWake,
    private readonly isRemote = false,
  ) {
    this.holds = holds.toSorted((a, b) => a.closed.began - b.closed.began);
    this.hasName = holds.some(({ opening }) => opening);
    this.lastEnd = holds.reduce((last, hold) => Math.max(last, hold.mayBeLater ? hold.closed.ended : last), -Infinity);
    for (let i = holds.length - 1; i >= 0; i--)
      this.openFrom[i] = Math.min(this.holds[i]!.opened.ended, this.openFrom[i + 1] ?? Infinity);
  }

  /**
   * Leaves out the closes up to `since`. Unless it `isSure` that the end was closed, the call's result has other causes
   * too. Returns false if the end may have been open.
   */
  link(call: Interval, { isSure, since = -Infinity }: { isSure: boolean; since?: number }): boolean {
    const { holds } = this;
    if (!isSure && (this.isRemote || call.ended < this.lastEnd)) return false;
    const closedBy = (time: number): number => firstWhere(0, holds.length, (i) => holds[i]!.closed.began > time);
    const count = this.isRemote ? holds.length : closedBy(call.ended);
    if (count < holds.length && (this.openFrom[count]! < call.began || !this.hasName)) return false;
    let reached = call.began;
    let next = Math.max(this.linked.get(call.process) ?? 0, closedBy(since));
    // A FIFO may be opened again between the moment at which it has ended and the return of the call. A
    // descriptor that is passed keeps it open on the way.
    for (; next < count && (!holds[next]!.opening || this.mayHaveBeenOpen(next, count, reached)); next++) {
      this.addWake(holds[next]!.closed, call);
      reached = Math.max(reached, holds[next]!.closed.began);
    }
    this.linked.set(call.process, next);
    return true;
  }

  private mayHaveBeenOpen(from: number, to: number, time: number): boolean {
    for (let i = from; i < to; i++) if (this.holds[i]!.opened.began <= time) return true;
    return false;
  }
}

/** The moments between the holds of a FIFO. */
export function gapsBetween(holds: Hold[]): Gap[] {
  if (!holds.some(({ opening }) => opening)) return [];
  const inOrder = holds.toSorted((a, b) => a.opened.ended - b.opened.ended);
  const mayOpenAt: number[] = [];
  for (let i = holds.length - 1; i >= 0; i--)
    mayOpenAt[i] = Math.min(inOrder[i]!.opened.began, mayOpenAt[i + 1] ?? Infinity);
  const gaps: Gap[] = [];
  let isOpenUntil = -Infinity;
  let mayBeOpenUntil = -Infinity;
  for (const [i, { opened, closed }] of inOrder.entries()) {
    if (i > 0 && opened.ended > isOpenUntil)
      gaps.push({ time: isOpenUntil, isCertain: mayOpenAt[i]! > mayBeOpenUntil });
    isOpenUntil = Math.max(isOpenUntil, closed.began);
    mayBeOpenUntil = Math.max(mayBeOpenUntil, closed.ended);
  }
  return gaps;
}

/** Links each open of a FIFO that needed the other end to the open of that end. */
export function linkOpens(holds: Hold[], addWake: AddWake): void {
  const byName = holds.filter(({ opening }) => opening).sort((a, b) => a.opened.began - b.opened.began);
  let open: Hold[] = [];
  let next = 0;
  for (const hold of byName) {
    const { opened, reads, opening } = hold;
    for (; next < byName.length && byName[next]!.opened.began <= opened.ended; next++) open.push(byName[next]!);
    open = open.filter(({ closed }) => closed.ended >= opened.began);
    if (opening !== "with the other end") continue;
    const others = open.filter((other) => (reads ? other.writes : other.reads) && other.opened.began <= opened.ended);
    const cause = firstOf(others.map((other) => other.opened));
    if (cause) addWake(cause, { process: opened.process, event: hold.openedBy });
  }
}
