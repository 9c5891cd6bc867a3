/** Turns the bytes of an access into the value that the source code has there. */
import type { Point } from "./symbolic/interpreter.js";
import { signed } from "./values/bits.js";

/**
 * If a static variable only ever holds two values, the optimiser may store one bit in its place. Its debug information
 * then has this expression, which computes the value as `bit * factor + addend`.
 */
const SHRUNK = /DW_OP_constu, (\d+), DW_OP_mul, DW_OP_constu, (\d+), DW_OP_plus, DW_OP_stack_value/;

function describeInteger(bits: number, raw: bigint): string {
  const value = signed(bits, raw);
  return value === signed(32, value) ? String(value) : `0x${BigInt.asUintN(bits, raw).toString(16)}`;
}

/** Undefined if the value cannot be told. */
export function describeValue({ instruction, unit }: Point, bytes: Buffer): string | undefined {
  const { op, operands } = instruction;
  const [address] = operands;
  const { kind, bits } = op === "load" ? instruction.type : (operands[1]?.type ?? instruction.type);
  const raw = BigInt(`0x0${Buffer.from(bytes).reverse().toString("hex")}`);
  if (kind === "float" && bytes.length === 8) return String(bytes.readDoubleLE());
  if (kind === "float") return bytes.length === 4 ? String(Number(bytes.readFloatLE().toPrecision(7))) : undefined;
  const variable = address?.kind === "global" ? unit.module.debugVariableOf(address.name) : undefined;
  if (bits !== 1) return variable?.isUnsigned && raw < 2 ** 32 ? String(raw) : describeInteger(8 * bytes.length, raw);
  const [, factor, addend] = SHRUNK.exec(variable?.expression ?? "") ?? [];
  if (!variable?.bits || !factor || !addend) return undefined;
  const value = BigInt.asUintN(variable.bits, (raw & 1n) * BigInt(factor) + BigInt(addend));
  return variable.isUnsigned ? String(value) : describeInteger(variable.bits, value);
}
