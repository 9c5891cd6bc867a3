/**
 * Operations on `float` and `double`. They are computed when their operands are known. z3 leaves their results open.
 */
import type { Operation } from "../../ir/model.js";
import { known, signed, wrap, type Known, type Operator } from "../values/bits.js";

const view = new DataView(new ArrayBuffer(8));

function decode(width: number, bits: Known): number {
  view.setBigUint64(0, BigInt(bits), true);
  return width === 32 ? view.getFloat32(0, true) : view.getFloat64(0, true);
}

function encode(width: number, value: number): Known {
  view.setBigUint64(0, 0n);
  view[width === 32 ? "setFloat32" : "setFloat64"](0, value, true);
  return known(view.getBigUint64(0, true));
}

const ARITHMETIC: Record<string, (a: number, b: number) => number> = {
  fadd: (a, b) => a + b,
  fsub: (a, b) => a - b,
  fmul: (a, b) => a * b,
  fdiv: (a, b) => a / b,
  frem: (a, b) => a % b,
  fneg: (a) => -a,
  fpext: (a) => a,
  fptrunc: (a) => a,
  fabs: Math.abs,
  sqrt: Math.sqrt,
  floor: Math.floor,
  ceil: Math.ceil,
};

function compare(condition: string, a: number, b: number): boolean {
  if (Number.isNaN(a) || Number.isNaN(b)) return condition.startsWith("u");
  const holds = { eq: a === b, ne: a !== b, lt: a < b, le: a <= b, gt: a > b, ge: a >= b, rd: true };
  return holds[condition.slice(1) as keyof typeof holds] ?? false;
}

/** `name` is the operation's, or that of an intrinsic. */
export function floatOperator(
  name: string,
  first: Operation["type"],
  { type, variant }: Operation,
): Operator | undefined {
  const from = first.bits;
  const width = type.bits;
  const isOther = ({ kind, bits }: typeof type): boolean =>
    kind === "vector" || (kind === "float" && bits !== 32 && bits !== 64);
  const truncated = (a: Known): Known =>
    wrap(width, Number.isFinite(decode(from, a)) ? Math.trunc(decode(from, a)) : 0);
  const others: Record<string, Operator["apply"]> = {
    fcmp: (a, b) => Number(compare(variant!, decode(from, a), decode(from, b))),
    sitofp: (a) => encode(width, Number(signed(from, a))),
    uitofp: (a) => encode(width, Number(a)),
    fptosi: truncated,
    fptoui: truncated,
    fmuladd: (a, b, c) =>
      encode(width, decode(from, encode(width, decode(from, a) * decode(from, b))) + decode(from, c)),
  };
  const arithmetic = ARITHMETIC[name];
  const apply = arithmetic
    ? (a: Known, b: Known) => encode(width, arithmetic(decode(from, a), decode(from, b)))
    : others[name];
  return apply && !isOther(first) && !isOther(type) ? { name: `@${name}`, from, width, apply } : undefined;
}
