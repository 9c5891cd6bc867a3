/** The integer operations of the IR. Values are unsigned: a `number` if it fits into one, and otherwise a `bigint`. */
import { memo } from "../../../support/collections.js";

export type Known = number | bigint;

export interface Operator {
  /** The IR's name; a comparison is named by its condition. One that starts with `@` is unconstrained for z3. */
  name: string;
  /** The width in bits of the result, and `from` that of the first operand. */
  width: number;
  from: number;
  apply(a: Known, b: Known, c: Known): Known;
}

const LARGEST = BigInt(Number.MAX_SAFE_INTEGER);

export const known = (value: bigint): Known => (value <= LARGEST ? Number(value) : value);
export const wrap = (width: number, value: Known): Known => known(BigInt.asUintN(width, BigInt(value)));
export const signed = (width: number, value: Known): bigint => BigInt.asIntN(width, BigInt(value));

type Exact = (a: bigint, b: bigint, width: number) => bigint | boolean;

const s = BigInt.asIntN;
/** Where the IR leaves a result undefined, as for a division by zero, these follow SMT-LIB. */
const EXACT: Record<string, Exact> = {
  add: (a, b) => a + b,
  sub: (a, b) => a - b,
  mul: (a, b) => a * b,
  udiv: (a, b) => (b ? a / b : -1n),
  urem: (a, b) => (b ? a % b : a),
  sdiv: (a, b, w) => (b ? s(w, a) / s(w, b) : s(w, a) < 0n ? 1n : -1n),
  srem: (a, b, w) => (b ? s(w, a) % s(w, b) : a),
  shl: (a, b, w) => (b < w ? a << b : 0n),
  lshr: (a, b, w) => (b < w ? a >> b : 0n),
  ashr: (a, b, w) => s(w, a) >> (b < w ? b : BigInt(w)),
  and: (a, b) => a & b,
  or: (a, b) => a | b,
  xor: (a, b) => a ^ b,
  eq: (a, b) => a === b,
  ne: (a, b) => a !== b,
  ult: (a, b) => a < b,
  ule: (a, b) => a <= b,
  ugt: (a, b) => a > b,
  uge: (a, b) => a >= b,
  slt: (a, b, w) => s(w, a) < s(w, b),
  sle: (a, b, w) => s(w, a) <= s(w, b),
  sgt: (a, b, w) => s(w, a) > s(w, b),
  sge: (a, b, w) => s(w, a) >= s(w, b),
  zext: (a) => a,
  trunc: (a) => a,
  sext: (a, _, w) => s(w, a),
};

/** A fast path for operands that are small and not negative. Its result is used only if that is true of it too. */
const QUICK: Record<string, (a: number, b: number) => number> = {
  add: (a, b) => a + b,
  sub: (a, b) => a - b,
  mul: (a, b) => a * b,
  urem: (a, b) => a % b,
  srem: (a, b) => a % b,
  eq: (a, b) => +(a === b),
  ne: (a, b) => +(a !== b),
  ult: (a, b) => +(a < b),
  slt: (a, b) => +(a < b),
  sle: (a, b) => +(a <= b),
  ugt: (a, b) => +(a > b),
  sgt: (a, b) => +(a > b),
  sge: (a, b) => +(a >= b),
  zext: (a) => a,
  sext: (a) => a,
  trunc: (a) => a,
};

export const OPERATIONS = Object.keys(EXACT);
export const isComparison = (name: string): boolean => /^(eq|ne|[us][lg][te])$/.test(name);

function define(name: string, from: number, width: number): Operator["apply"] {
  if (name === "select") return (a, b, c) => (a ? b : c);
  const exact = EXACT[name]!;
  const quick = QUICK[name];
  const slow = (a: Known, b: Known): Known => known(BigInt.asUintN(width, BigInt(exact(BigInt(a), BigInt(b), from))));
  if (!quick) return slow;
  const positive = 2 ** (from - 1);
  const limit = Math.min(2 ** width, Number.MAX_SAFE_INTEGER);
  return (a, b) => {
    if (typeof a !== "number" || typeof b !== "number" || a >= positive || b >= positive) return slow(a, b);
    const result = quick(a, b);
    return result >= 0 && result < limit ? result : slow(a, b);
  };
}

const operators = new Map<string, Operator>();

export const operator = (name: string, from: number, width = isComparison(name) ? 1 : from): Operator =>
  memo(operators, `${name} ${from} ${width}`, () => ({ name, from, width, apply: define(name, from, width) }));
