/**
 * Mutual exclusion. If a mutex has a known address, and the window only locks and unlocks it, each pair of its critical
 * sections is constrained not to overlap. Any other mutex is just a word of memory, which the read-write constraints
 * handle.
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
import type { WindowStep, Window } from "./window.js";

const MUTEX_SIZE = 4;

/** A critical section. It has no `lock` if it began before the window, and no `unlock` if it ends after it. */
interface Section {
  thread: number;
  lock?: WindowStep;
  unlock?: WindowStep;
}

/** `word` is the mutex's state before the window. Undefined if a thread unlocks it without holding it. */
function sectionsOf(steps: WindowStep[], word: number): Section[] | undefined {
  const { thread, depth: first } = ownerOf(word);
  const sections: Section[] = first > 0 ? [{ thread }] : [];
  for (const [{ trace }, own] of groupBy(steps, ({ thread }) => thread)) {
    const isOwner = trace.number === thread;
    let depth = isOwner ? first : 0;
    let open = isOwner ? sections[0] : undefined;
    for (const step of own) {
      if (step.original.mutex!.locks) {
        if (depth === 0) {
          open = { thread: trace.number, lock: step };
          sections.push(open);
        }
        depth++;
      } else {
        if (depth === 0) return undefined;
        depth--;
        if (depth === 0) open!.unlock = step;
      }
    }
  }
  return sections;
}

export class Locks {
  /** The `wait` conditions of the lock steps, which these constraints replace. */
  readonly replaced = new Set<Term>();
  private readonly mutexes: Section[][] = [];

  constructor(window: Window, analysis: Analysis, memory: Memory) {
    const addressOf = ({ mutex }: WindowStep): bigint | undefined =>
      mutex === undefined ? undefined : onlyValue(analysis.rangeOf(mutex));
    for (const [address, steps] of groupBy(window.steps, addressOf)) {
      if (address === undefined || !memory.canWrite(Number(address), MUTEX_SIZE)) continue;
      const isPlain = window.writes.every(
        ({ term, size, step }) =>
          addressOf(step) === address || !mayOverlap(analysis.rangeOf(term.a), size, listed([address]), MUTEX_SIZE),
      );
      const word = memory.read(Number(address), MUTEX_SIZE);
      const sections = isPlain && typeof word === "number" ? sectionsOf(steps, word) : undefined;
      if (!sections) continue;
      this.mutexes.push(sections);
      for (const { original, terms } of steps)
        if (original.mutex!.locks) this.replaced.add(terms.findLast(({ kind }) => kind === Kind.wait)!);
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
