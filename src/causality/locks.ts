/**
 * The edges of file locks. Locks that conflict are never held at once, so the times of the calls give their order. Each
 * lock follows the releases of the earlier ones that it conflicts with.
 */
import { memo } from "../support/collections.js";
import { IntervalTree, type ByteRange } from "./interval-tree.js";
import type { AddWake, EventId, Interval } from "./model.js";

/** A call that sets or removes a lock, or a close that removes all of its owner's. */
export interface LockCall extends Interval {
  /** A process, or an open file. */
  owner: unknown;
  type: "shared" | "exclusive" | "unlock";
  first: bigint;
  last: bigint;
  /** What has released the owner's earlier locks on these bytes: the call's entry, or the closes of all descriptors. */
  releases: EventId[];
}

interface Lock {
  owner: unknown;
  isExclusive: boolean;
  first: bigint;
  last: bigint;
  /** Grows with the time at which it was set or released. */
  order: number;
  /** None while it is held. */
  releases?: EventId[];
  /** The processes that have been linked to its release. */
  told?: Set<number>;
}

/** The parts of a lock that a call does not cover. */
function outside(lock: Lock, { first, last }: LockCall): Lock[] {
  const parts = [
    { ...lock, last: first - 1n },
    { ...lock, first: last + 1n },
  ];
  return parts.filter((part) => part.first <= part.last);
}

const byOrder = (a: Lock, b: Lock): number => a.order - b.order;

/** The locks on one file that are held, and the released ones that a later lock may have to follow. */
class FileLocks {
  private readonly exclusive = new IntervalTree<Lock>();
  private readonly shared = new IntervalTree<Lock>();
  private readonly held = new Map<unknown, IntervalTree<Lock>>();
  private changes = 0;

  release(call: LockCall): void {
    const { owner, releases } = call;
    const released = (this.held.get(owner)?.overlapping(call) ?? []).sort(byOrder).map((lock) => {
      this.cut(lock, call);
      const first = lock.first > call.first ? lock.first : call.first;
      const last = lock.last < call.last ? lock.last : call.last;
      return { ...lock, first, last, releases, order: this.changes++ };
    });
    for (const lock of released) {
      const isSuperseded = (old: Lock): boolean =>
        lock.first <= old.first &&
        old.last <= lock.last &&
        !!old.releases?.every(({ process }) => releases.some((each) => each.process === process));
      const weaker = lock.isExclusive ? this.overlapping(lock) : this.shared.overlapping(lock);
      for (const old of weaker.filter(isSuperseded)) this.delete(old);
    }
    for (const lock of released) this.add(lock);
  }

  acquire(call: LockCall, addWake: AddWake): void {
    const { owner, first, last } = call;
    const isExclusive = call.type === "exclusive";
    const conflicting = isExclusive ? this.overlapping(call) : this.exclusive.overlapping(call);
    for (const lock of conflicting.sort(byOrder)) {
      if (!lock.told?.has(call.process)) for (const each of lock.releases ?? []) addWake(each, call);
      (lock.told ??= new Set()).add(call.process);
      // An exclusive lock stands for all before it. One that still seems held was released in a way that is not logged.
      if (isExclusive || !lock.releases) this.cut(lock, call);
    }
    this.add({ owner, isExclusive, first, last, order: this.changes++ });
  }

  private overlapping(range: ByteRange): Lock[] {
    return this.exclusive.overlapping(range).concat(this.shared.overlapping(range));
  }

  private add(lock: Lock): void {
    (lock.isExclusive ? this.exclusive : this.shared).add(lock);
    if (!lock.releases) memo(this.held, lock.owner, () => new IntervalTree<Lock>()).add(lock);
  }

  private delete(lock: Lock): void {
    (lock.isExclusive ? this.exclusive : this.shared).delete(lock);
    if (!lock.releases) this.held.get(lock.owner)!.delete(lock);
  }

  private cut(lock: Lock, call: LockCall): void {
    this.delete(lock);
    for (const part of outside(lock, call)) this.add(part);
  }
}

/** The calls are all on one file, and of kinds of lock that conflict with each other. Each `event` is an exit. */
export function linkLocks(calls: LockCall[], addWake: AddWake): void {
  const steps = calls.flatMap((call) => [
    { time: call.began, call, acquires: false },
    ...(call.type === "unlock" ? [] : [{ time: call.ended, call, acquires: true }]),
  ]);
  steps.sort((a, b) => a.time - b.time);
  const locks = new FileLocks();
  for (const { call, acquires } of steps) {
    if (acquires) locks.acquire(call, addWake);
    else locks.release(call);
  }
}
