/**
 * A window is the set of steps that one query to z3 puts in order: for each thread, some steps from where the machine
 * stands. It may be the whole run.
 *
 * The window copies the terms of its steps. In the copies, all that was computed before the window is a constant, and
 * the loops of library functions are unrolled into guarded accesses.
 */
import type { Operator } from "../values/bits.js";
import { describeSite } from "../inputs/program.js";
import type { Step, Trace } from "../symbolic/step.js";
import { Evaluator, Kind, OPAQUE, POISON, Term, isKnown, type Loop, type Value } from "../values/terms.js";

/** One thread's part of a window. */
export interface WindowThread {
  trace: Trace;
  index: number;
  steps: WindowStep[];
}

/** A step in a window, with its copied terms. */
export interface WindowStep {
  original: Step;
  thread: WindowThread;
  /** Its index among its thread's steps in the window, and as `id` among all of the window's. */
  index: number;
  id: number;
  terms: Term[];
  /** A vector clock: for each thread, how many of its steps are known to come before this one, or to be it. */
  clock: number[];
  /** The steps of other threads that it must follow. */
  after: WindowStep[];
  joins?: Value;
  mutex?: Value;
}

/** A read or a write. Among those of one thread, `rank` gives the program order. */
export interface WindowAccess {
  term: Term;
  step: WindowStep;
  size: number;
  rank: number;
}

export class Window extends Evaluator {
  readonly threads: WindowThread[] = [];
  readonly steps: WindowStep[] = [];
  readonly reads: WindowAccess[] = [];
  readonly writes: WindowAccess[] = [];
  /**
   * For each loop that is not fully unrolled, the condition that it needs more iterations, and a description of that.
   */
  readonly overruns = new Map<Value, string>();
  /** Some step in it frees memory. */
  frees = false;
  private readonly copies = new Map<Term, Value>();
  private guard: Value = 1;
  private loopStores: Term[] | undefined;

  /**
   * A loop whose count is not known is unrolled `rounds` times. If `freedMemoryIsUnknown`, freed memory may hold
   * anything, and otherwise it holds `POISON`.
   */
  constructor(
    steps: Map<Trace, Step[]>,
    private readonly rounds: number,
    private readonly freedMemoryIsUnknown: boolean,
  ) {
    super();
    for (const [trace, own] of steps) {
      const thread: WindowThread = { trace, index: this.threads.length, steps: [] };
      this.threads.push(thread);
      for (const [index, original] of own.entries()) {
        const step: WindowStep = { original, thread, index, id: this.steps.length, terms: [], clock: [], after: [] };
        thread.steps.push(step);
        this.steps.push(step);
        for (const term of original.terms) this.copies.set(term, this.copy(term));
        step.mutex = original.mutex && this.copyOf(original.mutex.address);
        step.joins = original.joins === undefined ? undefined : this.copyOf(original.joins);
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
    const step = this.steps.at(-1)!;
    const accesses = term.kind === Kind.read ? this.reads : term.kind === Kind.write ? this.writes : undefined;
    accesses?.push({ term, step, size: term.width / 8, rank: this.reads.length + this.writes.length + 1 });
    step.terms.push(term);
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
    this.frees ||= kind === Kind.freed;
    if (kind === Kind.freed && !this.freedMemoryIsUnknown) return POISON;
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
        `a call may go over more than ${this.rounds} bytes ${describeSite(this.steps.at(-1)!.original.site)}`,
      );
    }
    return stops.reduceRight(
      (later, [stop, result]) => this.select(64, stop, result, later),
      loop.otherwise?.(count) ?? 0,
    );
  }
}
