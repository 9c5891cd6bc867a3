/** Performs steps with real values, on a machine with store buffers, and can take them back. */
import type { Known, Operator } from "../values/bits.js";
import type { Step } from "../symbolic/step.js";
import type { Tape } from "../symbolic/symbolic-trace.js";
import { Accessor, Kind, OPAQUE, Unmodelled, isKnown, type Loop, type Term, type Value } from "../values/terms.js";
import { Memory, valueOf, type Contents, type Snapshot } from "../values/memory.js";

const MAX_LOOP = 1 << 22;

export interface Access {
  address: number;
  size: number;
  writes: boolean;
  value: Known | undefined;
  /** What a write has replaced, once it has reached memory. */
  old: Contents | undefined;
}

/** A step, or the moment at which the store that it has `delayed` reaches memory. */
export interface Entry {
  step: Step;
  kind: "step" | "delayed" | "commit";
  accesses: Access[];
  /** Its thread has taken another branch than its path. */
  hasStrayed?: boolean;
}

/** A step is `blocked` if the thread would wait there, or leave its path. */
export type Outcome = "done" | "blocked" | "faults";

class Fault extends Error {}

const valueIn = (value: Value): Known | undefined => (typeof value === "object" ? value.value : value);

export const overlaps = (a: Access, b: Access): boolean =>
  a.address < b.address + b.size && b.address < a.address + a.size;

export class Machine extends Accessor {
  readonly memory: Memory;
  history: Entry[] = [];
  nextTurn = 0;
  /** Those of the last step that was tried. */
  accesses: Access[] = [];
  /** The delayed stores of all threads, the oldest first. */
  pending: Entry[] = [];
  private tape: Tape | undefined;
  private loopStores: [Value, number, Value][] = [];

  constructor(snapshot: Snapshot) {
    super();
    this.memory = new Memory(snapshot);
  }

  /** Whether it is waiting for its thread to be made, or for its turn. */
  isEarly({ tape: { creator }, index, turn }: Step): boolean {
    return (
      (index === 0 && creator !== undefined && creator.tape.position <= creator.index) ||
      (turn !== undefined && turn !== this.nextTurn)
    );
  }

  /** Nothing is changed unless it is done. A step that `mayStray` is done even if its thread then leaves its path. */
  perform(step: Step, delays = false, mayStray = false): Outcome {
    const entry: Entry = { step, kind: delays ? "delayed" : "step", accesses: (this.accesses = []) };
    if (this.isEarly(step)) return "blocked";
    this.tape = step.tape;
    const outcome = this.evaluate(step.terms, delays);
    if (outcome === "strays" && mayStray) entry.hasStrayed = true;
    else if (outcome !== "done") return (this.restore(entry), outcome === "strays" ? "blocked" : outcome);
    if (delays) this.pending.push(entry);
    if (step.turn !== undefined) this.nextTurn++;
    step.tape.position++;
    this.history.push(entry);
    return "done";
  }

  /** What would come of a step. */
  probe(step: Step): Outcome {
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
    this.reach(access);
    this.history.push({ step, kind: "commit", accesses: [access] });
  }

  /** The greatest length up to `limit` that the history has had with no store pending. */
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

  /** Takes back the last entry. The caller has to go on until no store is pending. */
  undo(): Entry {
    const entry = this.history.pop()!;
    const { step, kind } = entry;
    this.restore(entry);
    if (kind === "commit") return entry;
    if (step.turn !== undefined) this.nextTurn--;
    step.tape.position--;
    return entry;
  }

  /** These three are for loops. */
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

  private evaluate(terms: Term[], delays: boolean): Outcome | "strays" {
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
          if (!this.write(a, term.width / 8, valueIn(term.b), delays)) return a === undefined ? "blocked" : "faults";
          break;
        case Kind.loop: {
          const outcome = a === undefined ? "blocked" : this.loop(term, a);
          if (outcome !== "done") return outcome;
          break;
        }
        case Kind.branch:
        case Kind.wait:
        case Kind.safe:
          if (a === 0) return term.kind === Kind.branch ? "strays" : term.kind === Kind.wait ? "blocked" : "faults";
      }
    }
    return "done";
  }

  private loop(term: Term, count: Known): Outcome {
    const loop = term.detail as Loop;
    const [b = OPAQUE, c = OPAQUE] = [valueIn(term.b), valueIn(term.c)];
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
    return this.loopStores.every(([to, size, value]) => this.write(valueIn(to), size, valueIn(value), false))
      ? "done"
      : "faults";
  }

  /** Null for a bad address. */
  private read(address: Known | undefined, size: number): Known | undefined | null {
    if (address === undefined || !this.memory.allows(address, size, false)) return null;
    const own = this.pending.length === 0 ? undefined : this.pending.filter(({ step }) => step.tape === this.tape);
    const forwarded = own?.map(({ accesses: [store] }) => this.reach({ ...store! }));
    const value = valueOf(this.memory.read(address, size));
    if (forwarded) this.restore({ accesses: forwarded });
    this.accesses.push({ address, size, writes: false, value, old: undefined });
    return value;
  }

  private write(address: Known | undefined, size: number, value: Known | undefined, delays: boolean): boolean {
    if (address === undefined || !this.memory.allows(address, size, true)) return false;
    const access: Access = { address, size, writes: true, value, old: undefined };
    this.accesses.push(delays ? access : this.reach(access));
    return true;
  }

  private reach(access: Access): Access {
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
