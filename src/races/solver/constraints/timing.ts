/**
 * The order variables, and the constraints of the memory model.
 *
 * A schedule is a series of rounds, in each of which the threads run in a fixed order. A step's variable is its round,
 * and the last round means never. So few bits mean few context switches, and enough bits allow any schedule. A store
 * that may be delayed has a second variable, for the round in which it reaches memory.
 */
import { memo } from "../../../support/collections.js";
import type { Analysis } from "./analysis.js";
import { TRUE, and, constant, implies, type Formula } from "./formula.js";
import { bitsOf, mayOverlap } from "./range.js";
import type { Lane, Slot, Use, Window } from "./window.js";

export const MEMORY_MODELS = ["sc", "tso", "pso"] as const;
export type MemoryModel = (typeof MEMORY_MODELS)[number];

export class Timing {
  /** By the ids of the slots. */
  readonly rounds: string[];
  readonly commits = new Map<Slot, string>();
  readonly never: number;
  /** The bits of a moment: its round, and then its rank. */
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
    this.rounds = window.slots.map(() => formula.declare(bits));
    for (const slot of window.slots) {
      const round = this.rounds[slot.id]!;
      if (slot.index > 0) formula.assert(`(bvule ${this.rounds[slot.id - 1]} ${round})`);
      for (const other of slot.after) formula.assert(implies(this.happens(slot), this.isBefore(other, slot)));
    }
    if (model !== "sc") for (const lane of window.lanes) this.bufferStores(lane);
  }

  happens(slot: Slot | undefined): string {
    return slot ? `(distinct ${this.rounds[slot.id]} ${constant(this.never, this.bits)})` : TRUE;
  }

  isBefore(a: Slot, b: Slot): string {
    return this.compare(this.rounds[a.id]!, a, this.rounds[b.id]!, b);
  }

  /** Whether a write has reached memory before a read of another thread. */
  isVisible({ slot }: Use, read: Use): string {
    return this.compare(this.commitOf(slot), slot, this.rounds[read.slot.id]!, read.slot);
  }

  /** When a write reaches memory. No two have the same moment, and none has zero. */
  momentOf({ slot, rank }: Use): string {
    return `(concat ${this.commitOf(slot)} ${constant(rank, this.width - this.bits)})`;
  }

  /** Each holds for a context switch or a delayed store. */
  costs(): string[] {
    const switches = this.window.slots
      .filter(({ index }) => index > 0)
      .map((slot) => and(this.happens(slot), `(distinct ${this.rounds[slot.id - 1]} ${this.rounds[slot.id]})`));
    return [...switches, ...[...this.commits].map(([{ id }, commit]) => `(distinct ${commit} ${this.rounds[id]})`)];
  }

  private commitOf(slot: Slot): string {
    return this.commits.get(slot) ?? this.rounds[slot.id]!;
  }

  private compare(first: string, a: Slot, second: string, b: Slot): string {
    const text = `(${a.id < b.id ? "bvule" : "bvult"} ${first} ${second})`;
    return memo(this.comparisons, text, () => this.formula.define(text));
  }

  private bufferStores(lane: Lane): void {
    const { window, analysis, formula } = this;
    const meets = (a: Use, b: Use): boolean =>
      mayOverlap(analysis.rangeOf(a.term.a), a.size, analysis.rangeOf(b.term.a), b.size);
    const foreign = [...window.reads, ...window.writes].filter(({ slot }) => slot.lane !== lane);
    const stores = new Map(window.writes.map((write) => [write.slot, write]));
    const awaited = new Map(window.slots.flatMap((slot) => slot.after.map((other) => [other, slot] as const)));
    let buffered = [] as Use[];
    let barrier = 0;
    const drain = (limit: (store: Slot) => string): void => {
      for (const { slot } of buffered) formula.assert(limit(slot));
      buffered = [];
    };
    for (const slot of lane.slots) {
      const { manner } = slot.step;
      const round = this.rounds[slot.id]!;
      const store = stores.get(slot);
      if (manner === "fenced") drain((other) => `(bvule ${this.commitOf(other)} ${round})`);
      if (manner === "barrier") barrier = slot.index;
      // A store that no other thread can see gains nothing from a delay, unless it has to wait for one that they can.
      const mayWait = store && (manner === "store" || manner === "release");
      if (mayWait && [...foreign, ...buffered].some((other) => meets(store, other))) {
        const commit = formula.declare(this.bits);
        this.commits.set(slot, commit);
        formula.assert(`(bvule ${round} ${commit})`);
        for (const other of this.model === "tso" ? buffered.slice(-1) : buffered) {
          const isOrdered = this.model === "tso" || manner === "release" || other.slot.index < barrier;
          const order = `(bvule ${this.commitOf(other.slot)} ${commit})`;
          if (isOrdered || meets(store, other))
            formula.assert(implies(isOrdered ? TRUE : this.overlap(store, other), order));
        }
        buffered.push(store);
      }
      const waiter = awaited.get(slot);
      for (const other of waiter ? buffered : [])
        formula.assert(
          implies(
            this.happens(waiter),
            this.compare(this.commitOf(other.slot), other.slot, this.rounds[waiter!.id]!, waiter!),
          ),
        );
    }
  }

  private overlap(a: Use, b: Use): string {
    const [x, y] = [a, b].map(({ term }) => this.formula.textOf(term.a, 64));
    return `(or (bvult (bvsub ${x} ${y}) ${constant(b.size, 64)}) (bvult (bvsub ${y} ${x}) ${constant(a.size, 64)}))`;
  }
}
