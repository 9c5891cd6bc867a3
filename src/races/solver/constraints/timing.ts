/**
 * The order variables, and the constraints of the memory model.
 *
 * A schedule is encoded as a series of rounds, in each of which the threads run in a fixed order. Each step has a
 * variable for its round, whose highest value means that the step never happens. So a variable of few bits allows only
 * few context switches, which is quick to solve, and enough bits allow every schedule. A store that may be delayed has
 * a second variable, for the round in which it is committed: in which it leaves the store buffer and reaches memory.
 */
import { memo } from "../../../support/collections.js";
import type { Analysis } from "./analysis.js";
import { TRUE, and, constant, implies, type Formula } from "./formula.js";
import { bitsOf, mayOverlap } from "./range.js";
import type { WindowThread, WindowStep, WindowAccess, Window } from "./window.js";

export const MEMORY_MODELS = ["sc", "tso", "pso"] as const;
export type MemoryModel = (typeof MEMORY_MODELS)[number];

export class Timing {
  /** The variable of each step, by its id. */
  readonly rounds: string[];
  readonly commits = new Map<WindowStep, string>();
  readonly never: number;
  /** The width of what `momentOf` gives: a round, followed by a rank. */
  readonly width: number;
  private readonly comparisons = new Map<string, string>();

  constructor(
    private readonly window: Window,
    private readonly analysis: Analysis,
    private readonly formula: Formula,
    private readonly model: MemoryModel,
    private readonly bits: number,
  ) {
    this.never = 2 ** bits - 1;
    this.width = bits + bitsOf(BigInt(window.reads.length + window.writes.length));
    this.rounds = window.steps.map(() => formula.declare(bits));
    for (const step of window.steps) {
      const round = this.rounds[step.id]!;
      if (step.index > 0) formula.assert(`(bvule ${this.rounds[step.id - 1]} ${round})`);
      for (const other of step.after) formula.assert(implies(this.happens(step), this.isBefore(other, step)));
    }
    if (model !== "sc") for (const thread of window.threads) this.bufferStores(thread);
  }

  happens(step: WindowStep | undefined): string {
    return step ? `(distinct ${this.rounds[step.id]} ${constant(this.never, this.bits)})` : TRUE;
  }

  isBefore(a: WindowStep, b: WindowStep): string {
    return this.compare(this.rounds[a.id]!, a, this.rounds[b.id]!, b);
  }

  /** Whether a write has reached memory before a read of another thread. */
  isVisible({ step }: WindowAccess, read: WindowAccess): string {
    return this.compare(this.commitOf(step), step, this.rounds[read.step.id]!, read.step);
  }

  /** When a write reaches memory, as a number that is unique and not zero. */
  momentOf({ step, rank }: WindowAccess): string {
    return `(concat ${this.commitOf(step)} ${constant(rank, this.width - this.bits)})`;
  }

  /** One condition for each context switch and each delayed store that a schedule may have. */
  costs(): string[] {
    const switches = this.window.steps
      .filter(({ index }) => index > 0)
      .map((step) => and(this.happens(step), `(distinct ${this.rounds[step.id - 1]} ${this.rounds[step.id]})`));
    return [...switches, ...[...this.commits].map(([{ id }, commit]) => `(distinct ${commit} ${this.rounds[id]})`)];
  }

  private commitOf(step: WindowStep): string {
    return this.commits.get(step) ?? this.rounds[step.id]!;
  }

  private compare(first: string, a: WindowStep, second: string, b: WindowStep): string {
    const text = `(${a.id < b.id ? "bvule" : "bvult"} ${first} ${second})`;
    return memo(this.comparisons, text, () => this.formula.define(text));
  }

  /** Gives a thread's stores their commit variables, and orders those as the memory model demands. */
  private bufferStores(thread: WindowThread): void {
    const { window, analysis, formula } = this;
    const meets = (a: WindowAccess, b: WindowAccess): boolean =>
      mayOverlap(analysis.rangeOf(a.term.a), a.size, analysis.rangeOf(b.term.a), b.size);
    const foreign = [...window.reads, ...window.writes].filter(({ step }) => step.thread !== thread);
    const stores = new Map(window.writes.map((write) => [write.step, write]));
    const awaited = new Map(window.steps.flatMap((step) => step.after.map((other) => [other, step] as const)));
    let buffered = [] as WindowAccess[];
    let barrier = 0;
    const drain = (limit: (store: WindowStep) => string): void => {
      for (const { step } of buffered) formula.assert(limit(step));
      buffered = [];
    };
    for (const step of thread.steps) {
      const { memoryOrder } = step.original;
      const round = this.rounds[step.id]!;
      const store = stores.get(step);
      if (memoryOrder === "fenced") drain((other) => `(bvule ${this.commitOf(other)} ${round})`);
      if (memoryOrder === "barrier") barrier = step.index;
      // Delaying a store that no other thread accesses changes nothing, unless it must follow a buffered store.
      const mayWait = store && (memoryOrder === "store" || memoryOrder === "release");
      if (mayWait && [...foreign, ...buffered].some((other) => meets(store, other))) {
        const commit = formula.declare(this.bits);
        this.commits.set(step, commit);
        formula.assert(`(bvule ${round} ${commit})`);
        for (const other of this.model === "tso" ? buffered.slice(-1) : buffered) {
          const isOrdered = this.model === "tso" || memoryOrder === "release" || other.step.index < barrier;
          const order = `(bvule ${this.commitOf(other.step)} ${commit})`;
          if (isOrdered || meets(store, other))
            formula.assert(implies(isOrdered ? TRUE : this.overlap(store, other), order));
        }
        buffered.push(store);
      }
      // A step of another thread that must follow this one, such as a join, also sees the stores up to here.
      const waiter = awaited.get(step);
      for (const other of waiter ? buffered : [])
        formula.assert(
          implies(
            this.happens(waiter),
            this.compare(this.commitOf(other.step), other.step, this.rounds[waiter!.id]!, waiter!),
          ),
        );
    }
  }

  private overlap(a: WindowAccess, b: WindowAccess): string {
    const [x, y] = [a, b].map(({ term }) => this.formula.textOf(term.a, 64));
    return `(or (bvult (bvsub ${x} ${y}) ${constant(b.size, 64)}) (bvult (bvsub ${y} ${x}) ${constant(a.size, 64)}))`;
  }
}
