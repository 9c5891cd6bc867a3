/**
 * A value-set analysis of a window. It finds the values that each term can have in any schedule, and from those of the
 * addresses, the writes that each read may see. This is how shared variables are found: all other memory is read only
 * by the thread that wrote it, and needs no constraints between threads.
 *
 * A read's values depend on the writes, and theirs on reads, so the analysis iterates to a fixed point.
 */
import { memo } from "../../../support/collections.js";
import { operator, type Operator } from "../values/bits.js";
import { valueOf, type Memory } from "../values/memory.js";
import { Kind, isKnown, type Term, type Value } from "../values/terms.js";
import { precedes } from "./order.js";
import {
  NONE,
  UNINITIALISED,
  anything,
  applyTo,
  countOf,
  gcd,
  isEmpty,
  isSame,
  listed,
  mayOverlap,
  onlyValue,
  union,
  type Range,
} from "./range.js";
import type { WindowAccess, Window } from "./window.js";

/** A read that may have more addresses than this is assumed to find any value. */
const MAX_ADDRESSES = 4096n;
const ROUNDS_BEFORE_WIDENING = 4;
const ZERO = listed([0n]);

/** A part of a read that each write covers either wholly or not at all. */
export interface Piece {
  address: Range;
  offset: number;
  size: number;
  /** The writes that may go to this address. `sources` are those of them that can be the last before the read. */
  writes: WindowAccess[];
  sources: WindowAccess[];
  /** The read may see what memory held before the window. */
  mayBeInitial: boolean;
}

export const comesBefore = (a: WindowAccess, b: WindowAccess): boolean =>
  a.step.thread === b.step.thread ? a.rank < b.rank : precedes(a.step, b.step);

export class Analysis {
  readonly pieces = new Map<Term, Piece[]>();
  private readonly ranges = new Map<Term, Range>();
  private readonly constants = new Map<Value, Range>();
  private readonly accesses: Map<Term, WindowAccess>;

  /** With `widens`, a value that keeps changing is assumed to be anything, which is quicker and less precise. */
  constructor(
    private readonly window: Window,
    private readonly memory: Memory,
    { widens }: { widens: boolean },
    checkTime: () => void,
  ) {
    this.accesses = new Map(window.reads.map((access) => [access.term, access]));
    // Each round passes a value through at least one more write, and a run passes it through each write at most once.
    const writers = new Set(window.writes.map(({ step }) => step)).size;
    for (let round = 0, hasChanged = true; hasChanged && (widens || round <= writers); round++) {
      checkTime();
      hasChanged = false;
      for (const { terms } of window.steps)
        for (const term of terms) {
          const old = this.rangeOf(term);
          const range = union([old, this.evaluate(term)]);
          if (isSame(old, range)) continue;
          const keepsGrowing =
            widens &&
            round >= ROUNDS_BEFORE_WIDENING &&
            term.kind === Kind.read &&
            (!range.values || round > 4 * ROUNDS_BEFORE_WIDENING);
          this.ranges.set(
            term,
            keepsGrowing ? { ...anything(term.width), mayBeUninitialised: range.mayBeUninitialised } : range,
          );
          hasChanged = true;
        }
    }
    for (const read of window.reads) this.pieces.set(read.term, this.piecesOf(read));
  }

  get hasImpreciseAddress(): boolean {
    return [...this.window.reads, ...this.window.writes].some(
      ({ term }) => countOf(this.rangeOf(term.a)) > MAX_ADDRESSES,
    );
  }

  rangeOf(value: Value, width = 0): Range {
    if (isKnown(value)) return memo(this.constants, value, () => listed([BigInt(value)]));
    return value.width === 0 && value.kind === Kind.unknown ? anything(width || 64) : (this.ranges.get(value) ?? NONE);
  }

  /** What memory held before the window, at each address that the piece may have. Undefined if there are too many. */
  initialsOf({ address, size }: Piece): Map<bigint, bigint | undefined> | undefined {
    const { values, low, stride } = address;
    if (countOf(address) > MAX_ADDRESSES) return undefined;
    const initials = new Map<bigint, bigint | undefined>();
    for (const each of values ?? Array.from({ length: Number(countOf(address)) }, (_, i) => low + BigInt(i) * stride)) {
      if (!this.memory.canRead(Number(each), size)) continue;
      const value = valueOf(this.memory.read(Number(each), size));
      initials.set(each, value === undefined ? undefined : BigInt(value));
    }
    return initials;
  }

  private evaluate(term: Term): Range {
    const { kind, width, a, b, c } = term;
    if (kind === Kind.unknown) return anything(width);
    if (kind === Kind.freed) return UNINITIALISED;
    if (kind === Kind.computed) {
      const op = term.detail as Operator;
      const others = op.name === "select" ? width : op.from;
      return applyTo(op, this.rangeOf(a, op.from), this.rangeOf(b, others), this.rangeOf(c, others));
    }
    if (kind !== Kind.read) return NONE;
    const parts = this.piecesOf(this.accesses.get(term)!).map((piece) => {
      const shift = listed([BigInt(8 * piece.offset)]);
      return piece.offset ? applyTo(operator("shl", width), this.valuesOf(piece), shift, ZERO) : this.valuesOf(piece);
    });
    const whole = parts.reduce((sum, part) => applyTo(operator("add", width), sum, part, ZERO));
    // A read whose guard is false gives zero, so that what is computed from it has a value.
    return onlyValue(this.rangeOf(c)) === 1n ? whole : union([whole, ZERO]);
  }

  private valuesOf(piece: Piece): Range {
    const { address, size, sources, mayBeInitial } = piece;
    const initials = mayBeInitial ? this.initialsOf(piece) : new Map<bigint, bigint>();
    if (!initials) return anything(8 * size);
    const values = [...initials.values()];
    const written = sources.map(({ term, size: own }) => {
      const range = this.rangeOf(term.b, term.width);
      const from = this.rangeOf(term.a);
      const to = address;
      if (own === size || onlyValue(range) === 0n) return range;
      if (from.low !== from.high || to.low !== to.high) return isEmpty(range) ? range : anything(8 * size);
      const shifted = applyTo(operator("lshr", term.width), range, listed([8n * (to.low - from.low)]), ZERO);
      return applyTo(operator("trunc", term.width, 8 * size), shifted, ZERO, ZERO);
    });
    return union([
      listed(
        values.filter((value) => value !== undefined),
        values.includes(undefined),
      ),
      ...written,
    ]);
  }

  /** The greatest size of which both the address and the size of an access are multiples. */
  private unitOf({ term, size }: WindowAccess): bigint {
    const { low, stride } = this.rangeOf(term.a);
    const own = gcd(gcd(low, stride), BigInt(size));
    const promised = gcd(BigInt(term.detail as number), BigInt(size));
    return stride !== 0n && promised > own ? promised : own;
  }

  private piecesOf(read: WindowAccess): Piece[] {
    const whole = this.rangeOf(read.term.a);
    const touching = (address: Range, size: number, writes: WindowAccess[]): WindowAccess[] =>
      writes.filter(({ term, size: own }) => mayOverlap(address, size, this.rangeOf(term.a), own));
    const all = touching(whole, read.size, this.window.writes).filter(
      (write) =>
        this.rangeOf(write.term.c).high === 1n && !(write.step.thread === read.step.thread && write.rank > read.rank),
    );
    const size = all.length === 0 ? read.size : Number([read, ...all].map((access) => this.unitOf(access)).reduce(gcd));
    return Array.from({ length: read.size / size }, (_, i) => {
      const address = i === 0 ? whole : applyTo(operator("add", 64), whole, listed([BigInt(i * size)]), ZERO);
      const writes = size === read.size ? all : touching(address, size, all);
      const isCertain = (write: WindowAccess): boolean =>
        address.low === address.high &&
        comesBefore(write, read) &&
        this.rangeOf(write.term.a).stride === 0n &&
        onlyValue(this.rangeOf(write.term.c)) === 1n;
      const covers = [...new Map(writes.filter(isCertain).map((write) => [write.step.thread, write])).values()];
      const sources = writes.filter(
        (write) => !comesBefore(read, write) && !covers.some((cover) => comesBefore(write, cover)),
      );
      return { address, offset: i * size, size, writes, sources, mayBeInitial: covers.length === 0 };
    });
  }
}
