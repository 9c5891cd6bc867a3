/**
 * The abstract values of the analysis. A range is a set of unsigned integers: a short list, or else a strided interval,
 * which is every `stride`th number from `low` to `high`.
 */
import { known, operator, type Operator } from "../values/bits.js";

export interface Range {
  values: bigint[] | undefined;
  low: bigint;
  high: bigint;
  stride: bigint;
  /** It may also be any value that comes from uninitialised or freed memory. */
  mayBeUninitialised: boolean;
}

const MAX_LISTED = 48;
const MAX_COMBINATIONS = 256;

export const gcd = (a: bigint, b: bigint): bigint => (b === 0n ? a : gcd(b, a % b));
const least = (a: bigint, b: bigint): bigint => (a < b ? a : b);
const most = (a: bigint, b: bigint): bigint => (a > b ? a : b);
const allOnes = (width: number): bigint => (1n << BigInt(width)) - 1n;
export const bitsOf = (value: bigint): number => value.toString(2).length;

export const NONE: Range = { values: [], low: 1n, high: 0n, stride: 0n, mayBeUninitialised: false };
export const UNINITIALISED: Range = { ...NONE, mayBeUninitialised: true };

export function listed(all: bigint[], mayBeUninitialised = false): Range {
  const values = [...new Set(all)].sort((a, b) => (a < b ? -1 : 1));
  if (values.length === 0) return mayBeUninitialised ? UNINITIALISED : NONE;
  const stride = values.reduce((common, value) => gcd(value - values[0]!, common), 0n);
  return {
    values: values.length <= MAX_LISTED ? values : undefined,
    low: values[0]!,
    high: values.at(-1)!,
    stride,
    mayBeUninitialised,
  };
}

const between = (low: bigint, high: bigint, stride = 1n): Range =>
  low === high ? listed([low]) : { values: undefined, low, high, stride, mayBeUninitialised: false };

export const anything = (width: number): Range => (width === 1 ? listed([0n, 1n]) : between(0n, allOnes(width)));

export const isEmpty = ({ low, high }: Range): boolean => low > high;
export const onlyValue = ({ low, high, mayBeUninitialised }: Range): bigint | undefined =>
  low === high && !mayBeUninitialised ? low : undefined;
export const countOf = ({ values, low, high, stride }: Range): bigint =>
  values ? BigInt(values.length) : (high - low) / stride + 1n;

export const isSame = (a: Range, b: Range): boolean =>
  a.low === b.low &&
  a.high === b.high &&
  a.stride === b.stride &&
  a.mayBeUninitialised === b.mayBeUninitialised &&
  a.values?.length === b.values?.length;

export function union(all: Range[]): Range {
  const mayBeUninitialised = all.some((range) => range.mayBeUninitialised);
  const ranges = [...new Set(all)].filter((range) => !isEmpty(range));
  if (ranges.every(({ values }) => values))
    return listed(
      ranges.flatMap(({ values }) => values!),
      mayBeUninitialised,
    );
  const low = ranges.map((range) => range.low).reduce(least);
  const stride = ranges.reduce((common, range) => gcd(gcd(range.low - low, range.stride), common), 0n);
  return { ...between(low, ranges.map(({ high }) => high).reduce(most), stride), mayBeUninitialised };
}

/** Whether `aSize` bytes at an address in `a` can meet `bSize` bytes at one in `b`. */
export function mayOverlap(a: Range, aSize: number, b: Range, bSize: number): boolean {
  if (isEmpty(a) || isEmpty(b) || a.low >= b.high + BigInt(bSize) || b.low >= a.high + BigInt(aSize)) return false;
  if (a.values && a.values.length > 1)
    return a.values.some((value) =>
      mayOverlap({ ...a, values: [value], low: value, high: value, stride: 0n }, aSize, b, bSize),
    );
  if (b.values && b.values.length > 1) return mayOverlap(b, bSize, a, aSize);
  const stride = gcd(a.stride, b.stride);
  const distance = stride && (((b.low - a.low) % stride) + stride) % stride;
  return distance < aSize || stride - distance < bSize;
}

/** Truncates exact bounds to `width` bits. That keeps an interval only if both ends wrap around equally often. */
function wrapped(width: number, low: bigint, high: bigint, stride: bigint): Range {
  const shift = BigInt(width);
  return low >> shift === high >> shift
    ? between(BigInt.asUintN(width, low), BigInt.asUintN(width, high), stride)
    : anything(width);
}

/** Interval arithmetic, for operands that have too many values to try each. */
function bounds({ name, from, width }: Operator, a: Range, b: Range): Range {
  const isPositive = most(a.high, b.high) <= allOnes(from - 1);
  const fixed = b.low === b.high ? b.low : undefined;
  const either = (isSure: boolean, isPossible: boolean): Range =>
    isSure ? listed([1n]) : isPossible ? anything(1) : listed([0n]);
  switch (
    isPositive
      ? name
          .replace(/^s(?=div|rem|[lg][te])/, "u")
          .replace("ashr", "lshr")
          .replace("sext", "zext")
      : name
  ) {
    case "add":
      return wrapped(width, a.low + b.low, a.high + b.high, gcd(a.stride, b.stride));
    case "sub":
      return wrapped(width, a.low - b.high, a.high - b.low, gcd(a.stride, b.stride));
    case "mul":
      return wrapped(width, a.low * b.low, a.high * b.high, fixed ? a.stride * fixed : 1n);
    case "shl":
      return fixed !== undefined && fixed < width
        ? bounds(operator("mul", width), a, listed([1n << fixed]))
        : anything(width);
    case "lshr":
      return between(b.high < width ? a.low >> b.high : 0n, b.low < width ? a.high >> b.low : 0n);
    case "udiv":
      return b.low > 0n ? between(a.low / b.high, a.high / b.low) : anything(width);
    case "urem":
      return a.high < b.low ? a : between(0n, b.low > 0n ? least(a.high, b.high - 1n) : a.high);
    case "and":
      return between(0n, least(a.high, b.high));
    case "or":
    case "xor":
      return between(0n, allOnes(bitsOf(most(a.high, b.high))));
    case "zext":
    case "trunc":
      return wrapped(width, a.low, a.high, a.stride);
    case "ult":
      return either(a.high < b.low, a.low < b.high);
    case "ugt":
      return either(a.low > b.high, a.high > b.low);
    case "eq":
      return mayOverlap(a, 1, b, 1) ? anything(1) : listed([0n]);
    default:
      return anything(width);
  }
}

export function applyTo(op: Operator, a: Range, b: Range, c: Range): Range {
  if (op.name === "select") {
    const isOpen = a.mayBeUninitialised || a.low < a.high;
    return isOpen ? union([b, c]) : isEmpty(a) ? NONE : a.low ? b : c;
  }
  const mayBeUninitialised = a.mayBeUninitialised || b.mayBeUninitialised || c.mayBeUninitialised;
  if (op.name.startsWith("@") || (mayBeUninitialised && op.width === 1)) return anything(op.width);
  if (isEmpty(a) || isEmpty(b)) return mayBeUninitialised ? UNINITIALISED : NONE;
  if (!a.values || !b.values || a.values.length * b.values.length > MAX_COMBINATIONS)
    return { ...bounds(op, a, b), mayBeUninitialised };
  return listed(
    a.values.flatMap((x) => b.values!.map((y) => BigInt(op.apply(known(x), known(y), 0)))),
    mayBeUninitialised,
  );
}
