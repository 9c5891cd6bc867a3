/**
 * An incremental hash of the machine's state, by which a search recognises a state that it has reached in another
 * order.
 *
 * What can happen next depends only on the threads' positions, on memory, and on the live terms: those that a performed
 * step has computed and a step still to come uses. The hash is a sum with a part for each of these, so a step's effect
 * on it is known from that step alone. A collision can only make the search miss an order.
 */
import { memo } from "../../../support/collections.js";
import type { Step } from "../symbolic/step.js";
import { isKnown, type Term } from "../values/terms.js";
import type { Entry } from "./machine.js";
import type { StepsByThread } from "./partial-run.js";

/** Sums of a few numbers below this are still exact. */
const MODULUS = 2 ** 48;
const UNKNOWN = -1;
/** Keeps the hashes of the three kinds of part distinct. */
const Part = { position: 1, memory: 2, term: 3 } as const;

function mix(hash: number, value: number): number {
  const low = Math.imul(hash ^ value, 0x9e3779b1);
  const high = Math.imul(low ^ (low >>> 15) ^ (value / 2 ** 32), 0x85ebca6b);
  return high ^ (high >>> 13);
}

function hashOf(part: number, key: number, value: unknown): number {
  const number =
    typeof value === "bigint" ? Number(value % 0xffff_ffff_ffc5n) : typeof value === "number" ? value : UNKNOWN;
  const low = mix(mix(part, key), number);
  const high = mix(mix(-part, number), key);
  return (high >>> 16) * 2 ** 32 + (low >>> 0);
}

interface LiveTerm {
  id: number;
  term: Term;
}

export class StateHasher {
  /** By step, the terms that become live with it, and those that it is the last to use. */
  private readonly defined = new Map<Step, LiveTerm[]>();
  private readonly lastUsed = new Map<Step, LiveTerm[]>();

  /** `steps` are those that the search may perform. Terms from before them are the same in all its states. */
  constructor(steps: StepsByThread) {
    const definers = new Map<Term, Step>();
    const lastUsers = new Map<Term, Step>();
    const passedToOtherThreads = new Set<Term>();
    for (const step of [...steps.values()].flat())
      for (const term of step.terms) {
        definers.set(term, step);
        for (const operand of [term.a, term.b, term.c]) {
          if (isKnown(operand)) continue;
          const definer = definers.get(operand);
          if (!definer || definer === step) continue;
          lastUsers.set(operand, step);
          if (definer.trace !== step.trace) passedToOtherThreads.add(operand);
        }
      }
    for (const [id, [term, lastUser]] of [...lastUsers].entries()) {
      memo(this.defined, definers.get(term)!, () => []).push({ id, term });
      // Which of several threads uses a term last depends on the order, so such a term stays live.
      if (!passedToOtherThreads.has(term)) memo(this.lastUsed, lastUser, () => []).push({ id, term });
    }
  }

  /** The hash after an entry that the machine has just added, given the one before. A search may start from any. */
  after(hash: number, { step, accesses }: Entry): number {
    const add = (amount: number): void => {
      hash = (hash + amount + MODULUS) % MODULUS;
    };
    add(hashOf(Part.position, step.trace.number, step.index));
    for (const { writes, address, value, old } of accesses)
      if (writes) add(hashOf(Part.memory, address, value) - hashOf(Part.memory, address, old));
    for (const { id, term } of this.defined.get(step) ?? []) add(hashOf(Part.term, id, term.value));
    for (const { id, term } of this.lastUsed.get(step) ?? []) add(-hashOf(Part.term, id, term.value));
    return hash;
  }
}
