/**
 * The edges of file locks. Locks that conflict are never held at once, so the times of the calls give their order. Each
 * lock follows the releases of the earlier ones that it conflicts with.
 */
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
  /** None while it is held. */
  releases?: EventId[];
  /** The processes that have been linked to its release. */
  told?: Set<number>;
}

const meets = (lock: Lock, { first, last }: LockCall): boolean => lock.first <= last && first <= lock.last;

/** The parts of a lock that a call does not cover. */
function outside(lock: Lock, { first, last }: LockCall): Lock[] {
  const parts = [
    { ...lock, last: first - 1n },
    { ...lock, first: last + 1n },
  ];
  return parts.filter((part) => part.first <= part.last);
}

function release(locks: Lock[], call: LockCall): Lock[] {
  const { owner, releases } = call;
  const released = locks
    .filter((lock) => lock.owner === owner && !lock.releases && meets(lock, call))
    .map((lock) => ({
      ...lock,
      first: lock.first > call.first ? lock.first : call.first,
      last: lock.last < call.last ? lock.last : call.last,
      releases,
    }));
  if (released.length === 0) return locks;
  const isSuperseded = (old: Lock): boolean =>
    old.releases!.every(({ process }) => releases.some((each) => each.process === process)) &&
    released.some((lock) => lock.isExclusive >= old.isExclusive && lock.first <= old.first && old.last <= lock.last);
  const kept = locks.flatMap((lock) => {
    if (lock.releases) return isSuperseded(lock) ? [] : lock;
    return lock.owner === owner && meets(lock, call) ? outside(lock, call) : lock;
  });
  return [...kept, ...released];
}

function acquire(locks: Lock[], call: LockCall, addWake: AddWake): Lock[] {
  const { owner, first, last } = call;
  const isExclusive = call.type === "exclusive";
  const kept = locks.flatMap((lock) => {
    if (!meets(lock, call) || !(isExclusive || lock.isExclusive)) return lock;
    if (!lock.told?.has(call.process)) for (const each of lock.releases ?? []) addWake(each, call);
    (lock.told ??= new Set()).add(call.process);
    // An exclusive lock stands for all before it. One that still seems held was released in a way that is not logged.
    return isExclusive || !lock.releases ? outside(lock, call) : lock;
  });
  return [...kept, { owner, isExclusive, first, last }];
}

/** The calls are all on one file, and of kinds of lock that conflict with each other. Each `event` is an exit. */
export function linkLocks(calls: LockCall[], addWake: AddWake): void {
  const steps = calls.flatMap((call) => [
    { time: call.began, call, acquires: false },
    ...(call.type === "unlock" ? [] : [{ time: call.ended, call, acquires: true }]),
  ]);
  steps.sort((a, b) => a.time - b.time);
  let locks: Lock[] = [];
  for (const { call, acquires } of steps) locks = acquires ? acquire(locks, call, addWake) : release(locks, call);
}
