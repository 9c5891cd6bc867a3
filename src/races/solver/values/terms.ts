/**
 * Symbolic values. A value is either a known number or a term. A term stands for something that depends on what the
 * thread reads from shared memory, or for an effect: a write, or a condition that must hold.
 */
import { operator, type Known, type Operator } from "./bits.js";

export type Value = Known | Term;

export const Kind = {
  /** The operator in `detail`, applied to `a`, `b` and `c`. */
  computed: 0,
  /**
   * An access of `width` bits at the address `a`. A write stores `b`. `c` is a guard: the access happens only if it is
   * 1.
   */
  read: 1,
  write: 2,
  /**
   * Conditions: `a` must be 1. Otherwise the thread leaves its path (`branch`), blocks (`wait`) or crashes (`safe`).
   */
  branch: 3,
  wait: 4,
  safe: 5,
  /** The `Loop` in `detail`, with at most `a` iterations and the arguments `b` and `c`. */
  loop: 6,
  /** A value that has no model, and the contents of freed memory. */
  unknown: 7,
  freed: 8,
  /** A term of a spin-loop iteration that was merged into an earlier iteration. `a` is the equivalent term there. */
  merged: 9,
} as const;

/**
 * A library function that loops over bytes, such as `memcpy` or `strlen`. Its stores take effect after all its loads.
 */
export interface Loop {
  /**
   * One iteration. It may return whether to stop, and with which result. If none stops, the result is `otherwise`.
   * `state` starts empty, and is carried from one iteration to the next.
   */
  round(memory: Evaluator, index: number, b: Value, c: Value, state: Value[]): [stops: Value, result: Value] | void;
  otherwise?(count: Value): Value;
}

export class Term {
  /** Its concrete value, once the machine has performed its step, and if that value is known. */
  value: Known | undefined = undefined;

  constructor(
    public kind: number,
    readonly width: number,
    public a: Value = 0,
    public b: Value = 0,
    public c: Value = 0,
    /** The operator, the loop, or the alignment of an access. */
    readonly detail: Operator | Loop | number = 1,
  ) {}
}

/** An arbitrary value. Each use of it may have a different one. */
export const OPAQUE = new Term(Kind.unknown, 0);

/**
 * Freed memory is assumed to hold this. Like the allocator's own words there, it is neither small nor a valid address.
 */
export const POISON = 0xfeee_feee_feee_feeen;

export const isKnown = (value: Value): value is Known => typeof value !== "object";

const ADDRESS_BITS = 64;

/** Evaluates operations with constant folding. What cannot be folded becomes a term, and is passed to `defer`. */
export abstract class Evaluator {
  abstract load(address: Value, size: number, alignment?: number): Value;
  abstract store(address: Value, size: number, value: Value, alignment?: number): void;
  protected abstract defer(term: Term): Value;

  apply(op: Operator, a: Value, b: Value = 0, c: Value = 0): Value {
    if (typeof a !== "object") {
      if (typeof b !== "object" && typeof c !== "object") return op.apply(a, b, c);
      if (op.name === "select") return a ? b : c;
    }
    return this.defer(new Term(Kind.computed, op.width, a, b, c, op));
  }

  compute(name: string, width: number, a: Value, b: Value): Value {
    return this.apply(operator(name, width), a, b);
  }

  select(width: number, condition: Value, ifSo: Value, ifNot: Value): Value {
    return this.apply(operator("select", 1, width), condition, ifSo, ifNot);
  }

  /** Truncates or zero-extends. */
  resize(value: Value, from: number, to: number): Value {
    return from === to ? value : this.apply(operator(to < from ? "trunc" : "zext", from, to), value);
  }

  /** Truncates or sign-extends. */
  resizeSigned(value: Value, from: number, to: number): Value {
    return to <= from ? this.resize(value, from, to) : this.apply(operator("sext", from, to), value);
  }

  offset(address: Value, distance: Value): Value {
    return distance === 0 ? address : this.compute("add", ADDRESS_BITS, address, distance);
  }
}

/** Something that the solver has no model of. The message names it. */
export class Unmodelled extends Error {}
