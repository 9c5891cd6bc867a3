/** Which entries of a history have to keep their order, and two uses of that. */
import { memo } from "../../../support/collections.js";
import { MinHeap } from "../../../support/heap.js";
import type { Tape } from "../symbolic/symbolic-trace.js";
import type { Entry, Machine } from "./machine.js";

const WORD = 8;
/** The calls that keep their order count as writes of this word. */
const TURNS = -1;

/** For each entry, the indexes of earlier ones that it must follow. Accesses to one word count as conflicting. */
export function predecessorsIn(entries: Entry[]): number[][] {
  const words = new Map<number, { write: number | undefined; reads: Map<Tape, number> }>();
  const last = new Map<Tape, number>();
  return entries.map(({ step, accesses }, index) => {
    const before = new Set([last.get(step.tape)]);
    const touch = (word: number, writes: boolean): void => {
      const state = memo(words, word, () => ({ write: undefined, reads: new Map() }));
      before.add(state.write);
      if (!writes) return void state.reads.set(step.tape, index);
      for (const read of state.reads.values()) before.add(read);
      state.reads.clear();
      state.write = index;
    };
    for (const { address, size, writes } of accesses)
      for (let word = Math.floor(address / WORD); word * WORD < address + size; word++) touch(word, writes);
    if (step.turn !== undefined) touch(TURNS, true);
    last.set(step.tape, index);
    if (step.spawns) last.set(step.spawns, index);
    return [...before].filter((other): other is number => other !== undefined && other !== index);
  });
}

/** An order with the same outcome in which a thread goes on for as long as it can. `running` is the thread before them. */
export function withFewerSwitches(entries: Entry[], running: number | undefined): Entry[] {
  if (entries.every(({ step }) => step.tape === entries[0]!.step.tape)) return entries;
  const predecessors = predecessorsIn(entries);
  const waits = predecessors.map((each) => each.length);
  const successors = entries.map((): number[] => []);
  predecessors.forEach((each, index) => each.forEach((other) => successors[other]!.push(index)));
  const ready = new MinHeap((a, b) => a - b);
  const readyOf = new Map<number, number>();
  const order = [] as Entry[];
  const release = (index: number): void => {
    ready.push(index);
    readyOf.set(entries[index]!.step.tape.id, index);
  };
  waits.forEach((count, index) => count === 0 && release(index));
  for (let index; (index = readyOf.get(running ?? 0) ?? ready.pop()) !== undefined;) {
    if (waits[index]!-- < 0) continue;
    running = entries[index]!.step.tape.id;
    readyOf.delete(running);
    order.push(entries[index]!);
    for (const other of successors[index]!) if (--waits[other]! === 0) release(other);
  }
  return order;
}

/**
 * Takes back up to `depth` of each thread's last steps, as far as no step that stays depends on them. A delayed store
 * goes or stays together with its commit.
 */
export function takeBack(machine: Machine, depth: number): void {
  const isRecent = ({ step }: Entry): boolean => step.index >= step.tape.position - depth;
  const start = machine.lastDrainedBefore(machine.history.findIndex(isRecent));
  const history = machine.history.slice(start);
  const predecessors = predecessorsIn(history);
  const stays = history.map((entry) => !isRecent(entry));
  const commits = new Map(history.flatMap(({ step, kind }, index) => (kind === "commit" ? [[step, index]] : [])));
  const work = history.flatMap((_, index) => (stays[index] ? index : []));
  for (let index; (index = work.pop()) !== undefined;)
    for (const other of [...predecessors[index]!, commits.get(history[index]!.step) ?? index])
      if (!stays[other]) stays[other] = work.push(other) > 0;
  if (!stays.includes(false)) return;
  const first = machine.lastDrainedBefore(start + stays.indexOf(false));
  const kept = history.filter((_, i) => stays[i] && start + i >= first);
  while (machine.history.length > first) machine.undo();
  for (const { step, kind } of kept)
    if (kind === "commit") machine.commit(step);
    else machine.perform(step, kind === "delayed");
}
