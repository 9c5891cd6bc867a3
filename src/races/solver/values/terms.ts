/** Values that depend on what a thread reads from shared memory, and what the thread does with them. */
import { operator, type Known, type Operator } from "./bits.js";

export type Value = Known | Term;

export const Kind = {
  /** `operator` of `a`, `b` and `c`. */
  computed: 0,
  /** Of `width` bits at the address `a`. A write stores `b`. Either happens only if `c` is 1. */
  read: 1,
  write: 2,
  /** `a` is 1: because of the path, or else the thread would wait, or else it would crash. */
  branch: 3,
  wait: 4,
  safe: 5,
  /** `loop` with the count `a` and the arguments `b` and `c`. */
  loop: 6,
  /** What is not modelled, and what is left in memory that has been freed. */
  unknown: 7,
  garbage: 8,
  /** Its step has been merged into an earlier one, where `a` is its like. */
  merged: 9,
} as const;

/** A library function that goes over bytes. Its stores take effect after all of its loads. */
export interface Loop {
  /** One round may say whether to stop, and with which result. If none stops, the result is `otherwise`. `state` starts empty. */
  round(memory: Accessor, index: number, b: Value, c: Value, state: Value[]): [stops: Value, result: Value] | void;
  otherwise?(count: Value): Value;
}

export class Term {
  /** In the run at hand, once its step has been performed, and if it is known. */
  value: Known | undefined = undefined;

  constructor(
    public kind: number,
    readonly width: number,
    public a: Value = 0,
    public b: Value = 0,
    public c: Value = 0,
    /** An access has its alignment here. */
    readonly detail: Operator | Loop | number = 1,
  ) {}
}

/** Any value at all, and another one wherever it is used. */
export const OPAQUE = new Term(Kind.unknown, 0);

/** Freed memory is taken to hold this, which like the allocator's own words there is neither small nor an address. */
export const POISON = 0xfeee_feee_feee_feeen;

export const isKnown = (value: Value): value is Known => typeof value !== "object";

const ADDRESS_BITS = 64;

/** Computes what is known at once, and leaves the rest to `defer`. */
export abstract class Accessor {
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

  resize(value: Value, from: number, to: number, isSigned = false): Value {
    return from === to
      ? value
      : this.apply(operator(to < from ? "trunc" : isSigned ? "sext" : "zext", from, to), value);
  }

  offset(address: Value, distance: Value): Value {
    return distance === 0 ? address : this.compute("add", ADDRESS_BITS, address, distance);
  }
}

/** Something that the solver has no model of. The message names it. */
export class Unmodelled extends Error {}
