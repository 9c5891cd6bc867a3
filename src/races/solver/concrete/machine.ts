/**
 * The machine performs the steps of symbolic traces with concrete values, on simulated memory with store buffers. It
 * keeps a history of them, which is both the schedule so far and an undo log. Whoever proposes an order of steps, a
 * heuristic or z3, the machine is what checks it.
 */
import type { Known, Operator } from "../values/bits.js";
import type { Step, Trace } from "../symbolic/step.js";
import { Evaluator, Kind, OPAQUE, Unmodelled, isKnown, type Loop, type Term, type Value } from "../values/terms.js";
import { Memory, valueOf, type Contents, type Snapshot } from "../values/memory.js";

const MAX_LOOP = 1 << 22;

export interface Access {
  address: number;
  size: number;
  writes: boolean;
  value: Known | undefined;
  /** What a write has overwritten, once it has reached memory. */
  old: Contents | undefined;
}

/** One element of a schedule: a step, a step whose store is `delayed` in the store buffer, or that store's `commit`. */
export interface Move {
  step: Step;
  kind: "step" | "delayed" | "commit";
}

/** A move that has been made. */
export interface Entry extends Move {
  accesses: Access[];
  /** After this step its thread branches away from its recorded path. */
  hasLeftPath?: boolean;
}

/** A step is `blocked` if the thread would have to wait there, or would leave its path. */
export type Outcome = "done" | "blocked" | "faults";

class Fault extends Error {}

export const valueIn = (value: Value): Known | undefined => (typeof value === "object" ? value.value : value);

export const overlaps = (a: Access, b: Access): boolean =>
  a.address < b.address + b.size && b.address < a.address + a.size;

export class Machine extends Evaluator {
  readonly memory: Memory;
  history: Entry[] = [];
  /** The rank of the ordered call that is to come next. */
  nextCallRank = 0;
  /** The accesses of the last step that was tried, as far as it got. */
  accesses: Access[] = [];
  /** The delayed stores of all threads, the oldest first. */
  pending: Entry[] = [];
  private trace: Trace | undefined;
  private loopStores: [Value, number, Value][] = [];

  constructor(snapshot: Snapshot) {
    super();
    this.memory = new Memory(snapshot);
  }

  /** Whether the step must wait for its thread's creation, or for an earlier call in the call order. */
  mustWaitForOrder({ trace: { creator }, index, callRank }: Step): boolean {
    return (
      (index === 0 && creator !== undefined && creator.trace.position <= creator.index) ||
      (callRank !== undefined && callRank !== this.nextCallRank)
    );
  }

  /** Changes nothing unless the outcome is `done`. With `mayLeavePath`, the step's branch conditions need not hold. */
  perform(step: Step, kind: "step" | "delayed" = "step", options?: { mayLeavePath: boolean }): Outcome {
    const delays = kind === "delayed";
    this.accesses = [];
    const entry: Entry = { step, kind, accesses: this.accesses };
    if (this.mustWaitForOrder(step)) return "blocked";
    this.trace = step.trace;
    const outcome = this.evaluate(step.terms, kind);
    if (outcome === "leavesPath" && options?.mayLeavePath) entry.hasLeftPath = true;
    else if (outcome !== "done") {
      this.restore(entry);
      return outcome === "leavesPath" ? "blocked" : outcome;
    }
    if (delays) this.pending.push(entry);
    if (step.callRank !== undefined) this.nextCallRank++;
    step.trace.position++;
    this.history.push(entry);
    return "done";
  }

  /** The outcome that performing the step would have. */
  dryRun(step: Step): Outcome {
    const outcome = this.perform(step);
    if (outcome === "done") this.undo();
    return outcome;
  }

  commit(step: Step): void {
    const [entry] = this.pending.splice(
      this.pending.findIndex((each) => each.step === step),
      1,
    );
    const access = { ...entry!.accesses[0]! };
    this.writeToMemory(access);
    this.history.push({ step, kind: "commit", accesses: [access] });
  }

  /** The greatest length, up to `limit`, at which the history had all store buffers empty. */
  lastDrainedBefore(limit: number): number {
    let found = 0;
    let pending = 0;
    for (let i = 0; i < limit; i++) {
      const { kind } = this.history[i]!;
      pending += Number(kind === "delayed") - Number(kind === "commit");
      if (pending === 0) found = i + 1;
    }
    return found;
  }

  /**
   * Undoes the last entry. It does not maintain `pending`, so the caller must go back to where no store was delayed.
   */
  undo(): Entry {
    const entry = this.history.pop()!;
    const { step, kind } = entry;
    this.restore(entry);
    if (kind === "commit") return entry;
    if (step.callRank !== undefined) this.nextCallRank--;
    step.trace.position--;
    return entry;
  }

  /** `load`, `store` and `defer` are called by the `Loop` of a library function. */
  load(address: Value, size: number): Value {
    const value = this.read(valueIn(address), size);
    if (value === null) throw new Fault();
    return value ?? OPAQUE;
  }

  store(address: Value, size: number, value: Value): void {
    this.loopStores.push([address, size, value]);
  }

  protected defer(): Value {
    return OPAQUE;
  }

  private evaluate(terms: Term[], kind: Move["kind"]): Outcome | "leavesPath" {
    for (const term of terms) {
      const a = valueIn(term.a);
      switch (term.kind) {
        case Kind.computed: {
          const op = term.detail as Operator;
          const b = valueIn(term.b);
          const c = valueIn(term.c);
          if (a !== undefined && b !== undefined && c !== undefined) term.value = op.apply(a, b, c);
          else term.value = a !== undefined && op.name === "select" ? (a ? b : c) : undefined;
          break;
        }
        case Kind.read: {
          const value = this.read(a, term.width / 8);
          if (value === null) return a === undefined ? "blocked" : "faults";
          term.value = value;
          break;
        }
        case Kind.write:
          if (!this.write(a, term.width / 8, valueIn(term.b), kind)) return a === undefined ? "blocked" : "faults";
          break;
        case Kind.loop: {
          const outcome = a === undefined ? "blocked" : this.loop(term, a);
          if (outcome !== "done") return outcome;
          break;
        }
        case Kind.branch:
        case Kind.wait:
        case Kind.safe:
          if (a === 0) return term.kind === Kind.branch ? "leavesPath" : term.kind === Kind.wait ? "blocked" : "faults";
      }
    }
    return "done";
  }

  private loop(term: Term, count: Known): Outcome {
    const loop = term.detail as Loop;
    const b = valueIn(term.b) ?? OPAQUE;
    const c = valueIn(term.c) ?? OPAQUE;
    const state: Value[] = [];
    let result = loop.otherwise?.(count) ?? 0;
    this.loopStores = [];
    try {
      for (let i = 0; i < count; i++) {
        if (i === MAX_LOOP) throw new Unmodelled(`a call that goes over more than ${MAX_LOOP} bytes`);
        const [stops = 0, value = 0] = loop.round(this, i, b, c, state) ?? [];
        if (stops === 0) continue;
        result = isKnown(stops) ? value : OPAQUE;
        break;
      }
    } catch (error) {
      if (error instanceof Fault) return "faults";
      throw error;
    }
    term.value = valueIn(result);
    return this.loopStores.every(([to, size, value]) => this.write(valueIn(to), size, valueIn(value), "step"))
      ? "done"
      : "faults";
  }

  /** Null for a bad address, and undefined for unknown contents. A thread sees its own delayed stores. */
  private read(address: Known | undefined, size: number): Known | undefined | null {
    if (address === undefined || !this.memory.canRead(address, size)) return null;
    const own = this.pending.length === 0 ? undefined : this.pending.filter(({ step }) => step.trace === this.trace);
    const forwarded = own?.map(({ accesses: [store] }) => this.writeToMemory({ ...store! }));
    const value = valueOf(this.memory.read(address, size));
    if (forwarded) this.restore({ accesses: forwarded });
    this.accesses.push({ address, size, writes: false, value, old: undefined });
    return value;
  }

  private write(address: Known | undefined, size: number, value: Known | undefined, kind: Move["kind"]): boolean {
    if (address === undefined || !this.memory.canWrite(address, size)) return false;
    const access: Access = { address, size, writes: true, value, old: undefined };
    this.accesses.push(kind === "delayed" ? access : this.writeToMemory(access));
    return true;
  }

  private writeToMemory(access: Access): Access {
    access.old = this.memory.read(access.address, access.size);
    this.memory.write(access.address, access.size, access.value);
    return access;
  }

  private restore({ accesses }: Pick<Entry, "accesses">): void {
    for (let i = accesses.length; i-- > 0;) {
      const { address, size, old } = accesses[i]!;
      if (old !== undefined) this.memory.write(address, size, old);
    }
  }
}
