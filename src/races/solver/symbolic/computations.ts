/** Compiles the operations that have no side effect: instructions, constant expressions and intrinsics. */
import type { Operation } from "../../ir/model.js";
import { memberOf, type Type } from "../../ir/types.js";
import { OPERATIONS, operator, signed, wrap } from "../values/bits.js";
import type { Evaluator, Value } from "../values/terms.js";
import { floatOperator } from "./floats.js";

export type Computation = (on: Evaluator, registers: Value[]) => Value;

const POINTER_BITS = 64;
const EXTREMES: Record<string, string> = { smax: "sgt", smin: "slt", umax: "ugt", umin: "ult" };

export const extract = (on: Evaluator, value: Value, from: number, shift: number, width: number): Value =>
  on.resize(shift === 0 ? value : on.compute("lshr", from, value, shift), from, width);

/** Packs parts into one integer, which is how a struct is held in a register. Each is `[value, width, shift]`. */
export const combine = (on: Evaluator, width: number, parts: [Value, number, number][]): Value =>
  parts.reduce<Value>(
    (whole, [value, own, shift]) =>
      on.compute("or", width, whole, on.compute("shl", width, on.resize(value, own, width), shift)),
    0,
  );

export const extreme = (on: Evaluator, name: string, width: number, a: Value, b: Value): Value =>
  on.select(width, on.compute(EXTREMES[name]!, width, a, b), a, b);

export const absolute = (on: Evaluator, width: number, value: Value): Value =>
  extreme(on, "smax", width, value, on.compute("sub", width, 0, value));

function address({ operands, elementType: subject }: Operation, [base, ...slots]: number[]): Computation {
  const add = operator("add", POINTER_BITS);
  const multiply = operator("mul", POINTER_BITS);
  const scaled: { slot: number; bits: number; size: number }[] = [];
  let type = { element: subject } as Type;
  let fixed = 0;
  for (const [i, index] of operands.slice(1).entries()) {
    const member = memberOf(type, index.kind === "constant" ? Number(signed(index.type.bits, index.value)) : 0);
    if (index.kind !== "constant") scaled.push({ slot: slots[i]!, bits: index.type.bits, size: member.type.size });
    type = member.type;
    fixed += member.offset;
  }
  const distance = wrap(POINTER_BITS, fixed);
  return (on, registers) => {
    let sum = distance === 0 ? registers[base!]! : on.apply(add, registers[base!]!, distance);
    for (const { slot, bits, size } of scaled) {
      const index = on.resizeSigned(registers[slot]!, bits, POINTER_BITS);
      sum = on.apply(add, sum, size === 1 ? index : on.apply(multiply, index, size));
    }
    return sum;
  };
}

function member({ op, operands, indices }: Operation, [whole, part]: number[]): Computation {
  let type = operands[0]!.type;
  let shift = 0;
  const { bits } = type;
  for (const index of indices!) {
    const inner = memberOf(type, index);
    type = inner.type;
    shift += 8 * inner.offset;
  }
  if (op === "extractvalue") return (on, registers) => extract(on, registers[whole!]!, bits, shift, type.bits);
  const rest = wrap(bits, ~(((1n << BigInt(type.bits)) - 1n) << BigInt(shift)));
  return (on, registers) =>
    combine(on, bits, [
      [on.compute("and", bits, registers[whole!]!, rest), bits, 0],
      [registers[part!]!, type.bits, shift],
    ]);
}

function withOverflow(name: string, width: number, { bits, fields }: Type, [a, b]: number[]): Computation {
  const isSigned = name.startsWith("s");
  return (on, registers) => {
    const widen = (value: Value): Value =>
      isSigned ? on.resizeSigned(value, width, 2 * width) : on.resize(value, width, 2 * width);
    const exact = on.compute(name.slice(1), 2 * width, widen(registers[a!]!), widen(registers[b!]!));
    const result = on.resize(exact, 2 * width, width);
    return combine(on, bits, [
      [result, width, 0],
      [on.compute("ne", 2 * width, widen(result), exact), 1, 8 * fields![1]!.offset],
    ]);
  };
}

/** `slots` are the registers of the call's arguments. Undefined if the intrinsic has no model. */
export function intrinsic(callee: string, call: Operation, slots: number[]): Computation | undefined {
  const [, name = "", more] = callee.split(".");
  const first = call.operands[1]?.type;
  const { bits } = call.type;
  const [a, b, c] = [...slots, 0, 0, 0] as [number, number, number];
  if (!first || first.kind === "vector") return undefined;
  if (name === "expect" || name === "threadlocal") return (_, registers) => registers[a]!;
  if (Object.hasOwn(EXTREMES, name)) return (on, registers) => extreme(on, name, bits, registers[a]!, registers[b]!);
  if (name === "abs") return (on, registers) => absolute(on, bits, registers[a]!);
  if (more === "with") return withOverflow(name, first.bits, call.type, slots);
  if (name === "usub" && more === "sat")
    return (on, registers) =>
      on.compute("sub", bits, extreme(on, "umax", bits, registers[a]!, registers[b]!), registers[b]!);
  const parts =
    (count: number, part: (i: number) => [number, number, number]): Computation =>
    (on, registers) =>
      combine(
        on,
        bits,
        Array.from({ length: count }, (_, i) => {
          const [from, width, to] = part(i);
          return [extract(on, registers[a]!, bits, from, width), width, to];
        }),
      );
  if (name === "bswap") return parts(bits / 8, (i) => [8 * i, 8, bits - 8 - 8 * i]);
  if (name === "fshl" || name === "fshr")
    return (on, registers) => {
      const joined = combine(on, 2 * bits, [
        [registers[a]!, bits, bits],
        [registers[b]!, bits, 0],
      ]);
      const count = on.resize(on.compute("urem", bits, registers[c]!, bits), bits, 2 * bits);
      const shifted = on.compute(name === "fshl" ? "shl" : "lshr", 2 * bits, joined, count);
      return extract(on, shifted, 2 * bits, name === "fshl" ? bits : 0, bits);
    };
  const counts: Record<string, (digits: string) => number> = {
    ctpop: (digits) => digits.replaceAll("0", "").length,
    ctlz: (digits) => /^0*/.exec(digits)![0].length,
    cttz: (digits) => /0*$/.exec(digits)![0].length,
  };
  const count = counts[name];
  const op = count
    ? {
        name: `@${name}`,
        from: bits,
        width: bits,
        apply: (value: number | bigint) => count(value.toString(2).padStart(bits, "0")),
      }
    : floatOperator(name, first, call);
  return (
    op &&
    ((on, registers) =>
      on.apply(
        op,
        registers[a]!,
        slots[1] === undefined ? 0 : registers[b]!,
        slots[2] === undefined ? 0 : registers[c]!,
      ))
  );
}

/** Undefined if the operation has no model. */
export function computation(operation: Operation, slots: number[]): Computation | undefined {
  const { op, type, operands, variant } = operation;
  const [a, b, c] = slots as [number, number, number];
  const first = operands[0]?.type;
  if (!first) return undefined;
  if (op === "bitcast" || op === "freeze") return (_, registers) => registers[a]!;
  if (op === "extractvalue" || op === "insertvalue") return member(operation, slots);
  if (operands.some((operand) => operand.type.kind === "vector")) return undefined;
  if (op === "getelementptr") return address(operation, slots);
  if (op === "select") return (on, registers) => on.select(type.bits, registers[a]!, registers[b]!, registers[c]!);
  if (op === "ptrtoint" || op === "inttoptr") return (on, registers) => on.resize(registers[a]!, first.bits, type.bits);
  const name = op === "icmp" ? variant! : op;
  const own = OPERATIONS.includes(name) ? operator(name, first.bits, type.bits) : floatOperator(op, first, operation);
  if (!own) return undefined;
  return slots.length === 1
    ? (on, registers) => on.apply(own, registers[a]!)
    : (on, registers) => on.apply(own, registers[a]!, registers[b]!);
}
