/**
 * Mutual exclusion. Where a window only locks and unlocks a mutex at a known address, each two of its critical sections
 * are kept apart directly. Any other mutex is a word of memory, which the read-write constraints deal with.
 */
import { groupBy } from "../../../support/collections.js";
import type { Memory } from "../values/memory.js";
import { ownerOf } from "../library/threads.js";
import { Kind, type Term } from "../values/terms.js";
import type { Analysis } from "./analysis.js";
import { FALSE, TRUE, and, implies, or, type Formula } from "./formula.js";
import { precedes } from "./order.js";
import { listed, mayOverlap, onlyValue } from "./range.js";
import type { Timing } from "./timing.js";
import type { Slot, Window } from "./window.js";

const MUTEX_SIZE = 4;

/** It may have begun before the window, and may not end in it. */
interface Section {
  thread: number;
  lock?: Slot;
  unlock?: Slot;
}

function sectionsOf(slots: Slot[], word: number): Section[] | undefined {
  const { thread, depth: first } = ownerOf(word);
  const sections: Section[] = first > 0 ? [{ thread }] : [];
  for (const [{ tape }, own] of groupBy(slots, ({ lane }) => lane)) {
    let [depth, open] = tape.number === thread ? [first, sections[0]] : [0, undefined];
    for (const slot of own) {
      if (!slot.step.mutex!.locks && depth === 0) return undefined;
      if (slot.step.mutex!.locks && depth++ === 0) sections.push((open = { thread: tape.number, lock: slot }));
      if (!slot.step.mutex!.locks && --depth === 0) open!.unlock = slot;
    }
  }
  return sections;
}

export class Locks {
  /** The conditions that these constraints stand in for. */
  readonly replaced = new Set<Term>();
  private readonly mutexes: Section[][] = [];

  constructor(window: Window, analysis: Analysis, memory: Memory) {
    const addressOf = ({ mutex }: Slot): bigint | undefined =>
      mutex === undefined ? undefined : onlyValue(analysis.rangeOf(mutex));
    for (const [address, slots] of groupBy(window.slots, addressOf)) {
      if (address === undefined || !memory.allows(Number(address), MUTEX_SIZE, true)) continue;
      const isPlain = window.writes.every(
        ({ term, size, slot }) =>
          addressOf(slot) === address || !mayOverlap(analysis.rangeOf(term.a), size, listed([address]), MUTEX_SIZE),
      );
      const word = memory.read(Number(address), MUTEX_SIZE);
      const sections = isPlain && typeof word === "number" ? sectionsOf(slots, word) : undefined;
      if (!sections) continue;
      this.mutexes.push(sections);
      for (const { step, terms } of slots)
        if (step.mutex!.locks) this.replaced.add(terms.findLast(({ kind }) => kind === Kind.wait)!);
    }
  }

  constrain(formula: Formula, timing: Timing): void {
    const endsBefore = ({ unlock }: Section, { lock }: Section): string =>
      !unlock || !lock || precedes(lock, unlock)
        ? FALSE
        : precedes(unlock, lock)
          ? TRUE
          : timing.isBefore(unlock, lock);
    for (const sections of this.mutexes)
      for (const [i, a] of sections.entries())
        for (const b of sections.slice(0, i).filter(({ thread }) => thread !== a.thread))
          formula.assert(
            implies(and(timing.happens(a.lock), timing.happens(b.lock)), or(endsBefore(a, b), endsBefore(b, a))),
          );
  }
}
