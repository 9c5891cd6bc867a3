/** The steps that are to be put in order, with terms of their own in which all that has happened before is constant. */
import type { Operator } from "../values/bits.js";
import { describeSite } from "../inputs/program.js";
import type { Step } from "../symbolic/step.js";
import type { Tape } from "../symbolic/symbolic-trace.js";
import { Accessor, Kind, OPAQUE, POISON, Term, isKnown, type Loop, type Value } from "../values/terms.js";

export interface Lane {
  tape: Tape;
  index: number;
  slots: Slot[];
}

/** A step in a window. */
export interface Slot {
  step: Step;
  lane: Lane;
  /** In its lane, and among all. */
  index: number;
  id: number;
  terms: Term[];
  /** By lane, how many of its steps are known to come before this one, or to be it. */
  clock: number[];
  /** The steps of other lanes that it must follow. */
  after: Slot[];
  joins?: Value;
  mutex?: Value;
}

/** A read or a write. `rank` orders those of one lane. */
export interface Use {
  term: Term;
  slot: Slot;
  size: number;
  rank: number;
}

export class Window extends Accessor {
  readonly lanes: Lane[] = [];
  readonly slots: Slot[] = [];
  readonly reads: Use[] = [];
  readonly writes: Use[] = [];
  /** The conditions under which a loop would go on for more rounds than it has been given, and where it is. */
  readonly overruns = new Map<Value, string>();
  frees = false;
  private readonly copies = new Map<Term, Value>();
  private guard: Value = 1;
  private loopStores: Term[] | undefined;

  /** A loop whose count is not known gets `rounds` rounds. With `opensGarbage`, freed memory may hold anything. */
  constructor(
    steps: Map<Tape, Step[]>,
    private readonly rounds: number,
    private readonly opensGarbage: boolean,
  ) {
    super();
    for (const [tape, own] of steps) {
      const lane: Lane = { tape, index: this.lanes.length, slots: [] };
      this.lanes.push(lane);
      for (const [index, step] of own.entries()) {
        const slot: Slot = { step, lane, index, id: this.slots.length, terms: [], clock: [], after: [] };
        lane.slots.push(slot);
        this.slots.push(slot);
        for (const term of step.terms) this.copies.set(term, this.copy(term));
        slot.mutex = step.mutex && this.copyOf(step.mutex.address);
        slot.joins = step.joins === undefined ? undefined : this.copyOf(step.joins);
      }
    }
  }

  load(address: Value, size: number, alignment = 1): Value {
    return this.defer(new Term(Kind.read, 8 * size, address, 0, this.guard, alignment));
  }

  store(address: Value, size: number, value: Value, alignment = 1): void {
    const term = new Term(Kind.write, 8 * size, address, value, this.guard, alignment);
    if (this.loopStores) this.loopStores.push(term);
    else this.defer(term);
  }

  protected defer(term: Term): Value {
    const slot = this.slots.at(-1)!;
    const uses = term.kind === Kind.read ? this.reads : term.kind === Kind.write ? this.writes : undefined;
    uses?.push({ term, slot, size: term.width / 8, rank: this.reads.length + this.writes.length + 1 });
    slot.terms.push(term);
    return term;
  }

  private copyOf(value: Value): Value {
    return isKnown(value) ? value : (this.copies.get(value) ?? value.value ?? OPAQUE);
  }

  private copy({ kind, width, detail, ...term }: Term): Value {
    const a = this.copyOf(term.a);
    const b = this.copyOf(term.b);
    const c = this.copyOf(term.c);
    if (kind === Kind.computed) return this.apply(detail as Operator, a, b, c);
    this.frees ||= kind === Kind.garbage;
    if (kind === Kind.garbage && !this.opensGarbage) return POISON;
    if (kind === Kind.loop) return this.unroll(detail as Loop, a, b, c);
    return this.defer(new Term(kind, width, a, b, c, detail));
  }

  private unroll(loop: Loop, count: Value, b: Value, c: Value): Value {
    const isWhole = isKnown(count) && count <= 128 * this.rounds;
    const stops: [Value, Value][] = [];
    const both = (x: Value, y: Value): Value => (x === 1 ? y : y === 1 ? x : this.compute("and", 1, x, y));
    const state: Value[] = [];
    let goesOn: Value = 1;
    this.loopStores = [];
    for (let i = 0; i < (isWhole ? count : this.rounds); i++) {
      this.guard = both(goesOn, this.compute("ult", 64, i, count));
      const stop = loop.round(this, i, b, c, state);
      if (!stop) continue;
      stops.push([both(this.guard, stop[0]), stop[1]]);
      goesOn = both(goesOn, this.compute("xor", 1, stop[0], 1));
    }
    for (const store of this.loopStores) this.defer(store);
    this.guard = 1;
    this.loopStores = undefined;
    if (!isWhole) {
      const overruns = both(goesOn, this.compute("ult", 64, this.rounds, count));
      this.defer(new Term(Kind.wait, 0, this.compute("xor", 1, overruns, 1)));
      this.overruns.set(
        overruns,
        `a call may go over more than ${this.rounds} bytes ${describeSite(this.slots.at(-1)!.step.site)}`,
      );
    }
    return stops.reduceRight(
      (later, [stop, result]) => this.select(64, stop, result, later),
      loop.otherwise?.(count) ?? 0,
    );
  }
}
