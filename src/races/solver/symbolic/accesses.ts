/** The instructions that touch memory which other threads may see. */
import type { Accessor, Value } from "../values/terms.js";
import { combine, extreme } from "./computations.js";
import type { Action, Manner, Point } from "./interpreter.js";

const STORES: Record<string, Manner> = { release: "release", seq_cst: "fenced" };
const FENCES: Record<string, Manner> = { release: "barrier", acq_rel: "barrier", seq_cst: "fenced" };
const EXTREMES: Record<string, string> = { max: "smax", min: "smin", umax: "umax", umin: "umin" };

function update(on: Accessor, how: string, width: number, old: Value, given: Value): Value | undefined {
  if (how === "xchg") return given;
  if (how === "nand")
    return on.compute("sub", width, on.compute("sub", width, 0, on.compute("and", width, old, given)), 1);
  if (Object.hasOwn(EXTREMES, how)) return extreme(on, EXTREMES[how]!, width, old, given);
  return how.startsWith("f") ? undefined : on.compute(how, width, old, given);
}

export function access(point: Point, slots: number[], result: number): Action {
  const { op, type, operands, ordering = "", variant, alignment } = point.instruction;
  const [address, given, replacement] = slots as [number, number, number];
  const { bits } = op === "load" ? type : (operands[1]?.type ?? type);
  const size = Math.ceil(bits / 8);
  switch (op) {
    case "load":
      return ({ world }, registers) => {
        world.begin(point, "plain");
        registers[result] = world.resize(world.load(registers[address]!, size, alignment), 8 * size, bits);
      };
    case "store": {
      const manner = STORES[ordering] ?? "store";
      return ({ world }, registers) => {
        world.begin(point, manner);
        world.store(registers[address]!, size, world.resize(registers[given]!, bits, 8 * size), alignment);
      };
    }
    case "fence":
      return ({ world }) => world.begin(point, variant ? "plain" : (FENCES[ordering] ?? "plain"));
    default:
      return ({ world }, registers) => {
        world.begin(point, "fenced");
        const old = world.load(registers[address]!, size, size);
        const matches = op === "cmpxchg" ? world.compute("eq", bits, old, registers[given]!) : undefined;
        const stored =
          matches === undefined
            ? (update(world, variant!, bits, old, registers[given]!) ??
              world.unknown(point, `an atomic ${variant}`, bits))
            : world.select(bits, matches, registers[replacement]!, old);
        world.store(registers[address]!, size, stored, size);
        registers[result] =
          matches === undefined
            ? old
            : combine(world, type.bits, [
                [old, bits, 0],
                [matches, 1, 8 * size],
              ]);
      };
  }
}
