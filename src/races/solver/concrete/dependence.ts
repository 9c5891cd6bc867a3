/** Which entries of a history depend on each other, and the rearrangements of a history that keep those in order. */
import { memo } from "../../../support/collections.js";
import { MinHeap } from "../../../support/heap.js";
import type { Step, Trace } from "../symbolic/step.js";
import { overlaps, type Access, type Entry, type Machine } from "./machine.js";

const WORD = 8;
/** The calls in the call order count as writes to this word, so that each depends on the one before. */
const CALL_ORDER_WORD = -1;

/**
 * For each entry, the indexes of the earlier ones that it must follow. Accesses to the same word conflict if one
 * writes.
 */
export function predecessorsIn(entries: Entry[]): number[][] {
  const words = new Map<number, { write: number | undefined; reads: Map<Trace, number> }>();
  const last = new Map<Trace, number>();
  return entries.map(({ step, accesses }, index) => {
    const before = new Set([last.get(step.trace)]);
    const touch = (word: number, kind: "read" | "write"): void => {
      const state = memo(words, word, () => ({ write: undefined, reads: new Map() }));
      before.add(state.write);
      if (kind === "read") {
        state.reads.set(step.trace, index);
        return;
      }
      for (const read of state.reads.values()) before.add(read);
      state.reads.clear();
      state.write = index;
    };
    for (const { address, size, writes } of accesses)
      for (let word = Math.floor(address / WORD); word * WORD < address + size; word++)
        touch(word, writes ? "write" : "read");
    if (step.callRank !== undefined) touch(CALL_ORDER_WORD, "write");
    last.set(step.trace, index);
    if (step.spawns) last.set(step.spawns, index);
    return [...before].filter((other): other is number => other !== undefined && other !== index);
  });
}

/** The entries that are among `wanted`, or that one of those must follow. */
export function causalPastOf(entries: Entry[], wanted: (Entry | undefined)[]): Entry[] {
  const predecessors = predecessorsIn(entries);
  const kept = entries.map((entry) => wanted.includes(entry));
  for (let index = entries.length; index-- > 0;)
    if (kept[index]) for (const other of predecessors[index]!) kept[other] = true;
  return entries.filter((_, index) => kept[index]);
}

/**
 * An equivalent order, in which each thread keeps running for as long as its dependences allow. `running` is the id of
 * the thread that ran just before these entries.
 */
export function withFewerSwitches(entries: Entry[], running: number | undefined): Entry[] {
  if (entries.every(({ step }) => step.trace === entries[0]!.step.trace)) return entries;
  const predecessors = predecessorsIn(entries);
  const waits = predecessors.map((each) => each.length);
  const successors = entries.map((): number[] => []);
  predecessors.forEach((each, index) => each.forEach((other) => successors[other]!.push(index)));
  const ready = new MinHeap((a, b) => a - b);
  const readyOf = new Map<number, number>();
  const order = [] as Entry[];
  const release = (index: number): void => {
    ready.push(index);
    readyOf.set(entries[index]!.step.trace.id, index);
  };
  for (const [index, count] of waits.entries()) if (count === 0) release(index);
  const placed = new Set<number>();
  while (order.length < entries.length) {
    const index = readyOf.get(running ?? 0) ?? ready.pop()!;
    // An entry that was taken from `readyOf` is still in the heap.
    if (placed.has(index)) continue;
    placed.add(index);
    running = entries[index]!.step.trace.id;
    readyOf.delete(running);
    order.push(entries[index]!);
    for (const other of successors[index]!) {
      waits[other]!--;
      if (waits[other] === 0) release(other);
    }
  }
  return order;
}

/**
 * The same run without the delays that change nothing. z3 is free to delay any store, and polishing may run out of time
 * before it has removed them all. A delay stays if another thread accesses the address before the commit, or if the
 * store may have to wait for an earlier one of its thread. `afterwards` are the accesses that follow the last entry.
 */
export function withoutNeedlessDelays(entries: Entry[], afterwards: Access[] = []): Entry[] {
  if (!entries.some(({ kind }) => kind === "delayed")) return entries;
  const isObserved = ({ step, accesses: [store] }: Entry, index: number): boolean => {
    const touches = (accesses: Access[]): boolean => accesses.some((access) => overlaps(access, store!));
    for (const later of entries.slice(index + 1)) {
      if (later.step === step) return false;
      if (later.step.trace !== step.trace && touches(later.accesses)) return true;
    }
    return touches(afterwards);
  };
  const buffered = new Set<Step>();
  const result: Entry[] = [];
  for (const [index, entry] of entries.entries()) {
    const { step, kind } = entry;
    if (kind === "step") result.push(entry);
    else if (kind === "commit") {
      if (buffered.has(step)) result.push(entry);
      buffered.delete(step);
    } else if ([...buffered].some(({ trace }) => trace === step.trace) || isObserved(entry, index)) {
      buffered.add(step);
      result.push(entry);
    } else result.push({ ...entry, kind: "step" });
  }
  return result;
}

/**
 * Undoes up to `depth` of each thread's last steps, except those on which an older step depends. A delayed store and
 * its commit are undone together or not at all.
 */
export function undoRecentSteps(machine: Machine, depth: number): void {
  const isRecent = ({ step }: Entry): boolean => step.index >= step.trace.position - depth;
  const start = machine.lastDrainedBefore(machine.history.findIndex(isRecent));
  const history = machine.history.slice(start);
  const predecessors = predecessorsIn(history);
  const stays = history.map((entry) => !isRecent(entry));
  const commits = new Map(history.flatMap(({ step, kind }, index) => (kind === "commit" ? [[step, index]] : [])));
  const work = history.flatMap((_, index) => (stays[index] ? index : []));
  while (work.length > 0) {
    const index = work.pop()!;
    for (const other of [...predecessors[index]!, commits.get(history[index]!.step) ?? index]) {
      if (stays[other]) continue;
      stays[other] = true;
      work.push(other);
    }
  }
  if (!stays.includes(false)) return;
  const first = machine.lastDrainedBefore(start + stays.indexOf(false));
  const kept = history.filter((_, i) => stays[i] && start + i >= first);
  while (machine.history.length > first) machine.undo();
  for (const { step, kind } of kept)
    if (kind === "commit") machine.commit(step);
    else machine.perform(step, kind);
}
