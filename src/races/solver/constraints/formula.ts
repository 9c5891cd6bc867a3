/** Builds an SMT-LIB script. A term of the window is translated only when a constraint first needs it. */
import type { Range as Span } from "../../../support/collections.js";
import { isComparison, type Known, type Operator } from "../values/bits.js";
import { Kind, OPAQUE, isKnown, type Term, type Value } from "../values/terms.js";
import type { Analysis } from "./analysis.js";
import { bitsOf, onlyValue, type Range } from "./range.js";

export const TRUE = "true";
export const FALSE = "false";

const join = (name: string, neutral: string, absorbing: string, all: string[]): string => {
  const parts = [...new Set(all)].filter((part) => part !== neutral);
  return parts.includes(absorbing)
    ? absorbing
    : parts.length > 1
      ? `(${name} ${parts.join(" ")})`
      : (parts[0] ?? neutral);
};

export const and = (...parts: string[]): string => join("and", TRUE, FALSE, parts);
export const or = (...parts: string[]): string => join("or", FALSE, TRUE, parts);
export const not = (part: string): string => (part === TRUE ? FALSE : part === FALSE ? TRUE : `(not ${part})`);
export const implies = (a: string, b: string): string => or(not(a), b);
export const ite = (condition: string, a: string, b: string): string =>
  condition === TRUE || a === b ? a : condition === FALSE ? b : `(ite ${condition} ${a} ${b})`;
export const constant = (value: Known, width: number): string => `(_ bv${value} ${width})`;

export const resized = (text: string, from: number, to: number): string =>
  from === to ? text : `((_ ${to < from ? `extract ${to - 1} 0` : `zero_extend ${to - from}`}) ${text})`;

const ADDRESS = 64;

export class Formula {
  readonly lines: string[] = [];
  variables = 0;
  /** The reads that some constraint depends on so far. Only these need read-write constraints. */
  readonly reads: Term[] = [];
  private readonly names = new Map<Term, string>();

  constructor(private readonly analysis: Analysis) {}

  declare(width: number): string {
    const name = `v${this.variables++}`;
    this.lines.push(`(declare-const ${name} (_ BitVec ${width}))`);
    return name;
  }

  /** Names an expression that is used several times. */
  define(text: string, width?: number): string {
    if (!text.startsWith("(") || text.startsWith("(_")) return text;
    const name = `d${this.lines.length}`;
    this.lines.push(`(define-fun ${name} () ${width ? `(_ BitVec ${width})` : "Bool"} ${text})`);
    return name;
  }

  assert(text: string): void {
    if (text !== TRUE) this.lines.push(`(assert ${text})`);
  }

  private name(term: Term, text: string): void {
    this.names.set(term, this.define(text, term.width));
  }

  /** A term that has one value in every schedule needs no expression. */
  isFixed(value: Value): boolean {
    return onlyValue(this.analysis.rangeOf(value)) !== undefined;
  }

  textOf(value: Value, width: number): string {
    const fixed = isKnown(value) ? value : onlyValue(this.analysis.rangeOf(value, width));
    if (fixed !== undefined) return constant(fixed, width);
    if (value === OPAQUE) return this.declare(width);
    // Chains of terms can be longer than the stack is deep.
    for (const stack = [value as Term]; stack.length > 0;) {
      const term = stack.at(-1)!;
      const operands = term.kind === Kind.computed && !this.names.has(term) ? [term.a, term.b, term.c] : [];
      const missing = operands.filter(
        (each) => each !== OPAQUE && !this.isFixed(each) && !this.names.has(each as Term),
      );
      if (missing.length > 0) stack.push(...(missing as Term[]));
      else {
        stack.pop();
        if (!this.names.has(term)) this.compute(term);
      }
    }
    return this.names.get(value as Term)!;
  }

  holds(value: Value): string {
    const text = this.textOf(value, 1);
    return text === constant(1, 1) ? TRUE : text === constant(0, 1) ? FALSE : `(= ${text} #b1)`;
  }

  /** How many bits are enough for all values of a term. */
  bitsFor(term: Term): number {
    const { high, mayBeUninitialised } = this.analysis.rangeOf(term);
    return mayBeUninitialised ? term.width : Math.min(bitsOf(high), term.width);
  }

  /** Translates a term whose operands are translated. A read becomes a variable, and so does what has no model. */
  private compute(term: Term): void {
    if (term.kind === Kind.read) {
      this.reads.push(term);
      const bits = this.bitsFor(term);
      return this.name(term, resized(this.declare(bits), bits, term.width));
    }
    const { name = "@", from = 0, width = 0 } = term.kind === Kind.computed ? (term.detail as Operator) : {};
    if (name.startsWith("@")) return this.name(term, this.declare(term.width));
    if (name === "select")
      return this.name(term, ite(this.holds(term.a), this.textOf(term.b, width), this.textOf(term.c, width)));
    const a = this.textOf(term.a, from);
    if (name === "sext") return this.name(term, `((_ sign_extend ${width - from}) ${a})`);
    if (name === "zext" || name === "trunc") return this.name(term, resized(a, from, width));
    const applied = `(${name === "eq" ? "=" : name === "ne" ? "distinct" : `bv${name}`} ${a} ${this.textOf(term.b, from)})`;
    this.name(term, isComparison(name) ? `(ite ${applied} #b1 #b0)` : applied);
  }

  /** Whether an address is in a range. */
  within(address: Value, { values, low, high }: Range): string {
    const text = this.textOf(address, ADDRESS);
    return values
      ? or(...values.map((value) => `(= ${text} ${constant(value, ADDRESS)})`))
      : `(and (bvuge ${text} ${constant(low, ADDRESS)}) (bvule ${text} ${constant(high, ADDRESS)}))`;
  }

  /** Whether `size` bytes at an address are in one of the spans. */
  isMapped(address: Value, size: number, spans: Span[]): string {
    const range = this.analysis.rangeOf(address);
    const starts = spans.map(({ start, end }) => ({
      ...range,
      values: undefined,
      low: BigInt(start),
      high: BigInt(end - size),
    }));
    const isCovered = (low: bigint, high: bigint): boolean =>
      starts.some((span) => span.low <= low && high <= span.high);
    if (
      !range.mayBeUninitialised &&
      (range.values?.every((each) => isCovered(each, each)) ?? isCovered(range.low, range.high))
    )
      return TRUE;
    return or(
      ...starts
        .filter(({ low, high }) => range.mayBeUninitialised || (low <= range.high && range.low <= high))
        .map((span) => this.within(address, span)),
    );
  }
}
