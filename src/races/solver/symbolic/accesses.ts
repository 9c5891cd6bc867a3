/** Compiles the instructions on memory that other threads may see: loads, stores, fences and atomic updates. */
import type { Evaluator, Value } from "../values/terms.js";
import { combine, extreme } from "./computations.js";
import type { Action, MemoryOrder, Point } from "./interpreter.js";

const STORES: Record<string, MemoryOrder> = { release: "release", seq_cst: "fenced" };
const FENCES: Record<string, MemoryOrder> = { release: "barrier", acq_rel: "barrier", seq_cst: "fenced" };
const EXTREMES: Record<string, string> = { max: "smax", min: "smin", umax: "umax", umin: "umin" };

/** The value that an `atomicrmw` stores. Undefined for the floating-point ones. */
function update(on: Evaluator, how: string, width: number, old: Value, operand: Value): Value | undefined {
  if (how === "xchg") return operand;
  if (how === "nand")
    return on.compute("sub", width, on.compute("sub", width, 0, on.compute("and", width, old, operand)), 1);
  if (Object.hasOwn(EXTREMES, how)) return extreme(on, EXTREMES[how]!, width, old, operand);
  return how.startsWith("f") ? undefined : on.compute(how, width, old, operand);
}

export function access(point: Point, slots: number[], result: number): Action {
  const { op, type, operands, ordering = "", variant, alignment } = point.instruction;
  const [address, operand, replacement] = slots as [number, number, number];
  const { bits } = op === "load" ? type : (operands[1]?.type ?? type);
  const size = Math.ceil(bits / 8);
  switch (op) {
    case "load":
      return ({ host }, registers) => {
        host.begin(point, "plain");
        registers[result] = host.resize(host.load(registers[address]!, size, alignment), 8 * size, bits);
      };
    case "store": {
      const memoryOrder = STORES[ordering] ?? "store";
      return ({ host }, registers) => {
        host.begin(point, memoryOrder);
        host.store(registers[address]!, size, host.resize(registers[operand]!, bits, 8 * size), alignment);
      };
    }
    case "fence":
      return ({ host }) => host.begin(point, variant ? "plain" : (FENCES[ordering] ?? "plain"));
    default:
      return ({ host }, registers) => {
        host.begin(point, "fenced");
        const old = host.load(registers[address]!, size, size);
        const matches = op === "cmpxchg" ? host.compute("eq", bits, old, registers[operand]!) : undefined;
        const stored =
          matches === undefined
            ? (update(host, variant!, bits, old, registers[operand]!) ??
              host.unknown(point, `an atomic ${variant}`, bits))
            : host.select(bits, matches, registers[replacement]!, old);
        host.store(registers[address]!, size, stored, size);
        registers[result] =
          matches === undefined
            ? old
            : combine(host, type.bits, [
                [old, bits, 0],
                [matches, 1, 8 * size],
              ]);
      };
  }
}
