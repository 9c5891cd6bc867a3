/** A `va_list` as on x86-64. Code that takes an argument from one branches on where it is, so that must be as in the real run. */
import { Unmodelled } from "../values/terms.js";
import type { Library } from "./call.js";
import { copy } from "./memory.js";

const WORD = 8;
/** The parts of the area in which registers are saved. */
const REGISTERS = { general: { start: 0, end: 48, size: 8 }, float: { start: 48, end: 176, size: 16 } };
const List = { general: 0, float: 4, stack: 8, saved: 16, size: 24 };

export const VARARGS: Library = {
  "llvm.va_start"({ tape, point }, list) {
    const { given, caller, routine } = tape.frame;
    const operands = caller?.routine.points[caller.next - 1]!.instruction.operands.slice(1) ?? [];
    const saved = tape.allocate(point, REGISTERS.float.end);
    const stack = tape.allocate(point, WORD * given.length);
    const next = { general: REGISTERS.general.start, float: REGISTERS.float.start, stack: 0 };
    let first = next;
    for (const [i, { type, copied }] of operands.entries()) {
      if (copied || type.bits > 64) throw new Unmodelled("a large argument of a function with a variable number");
      if (i === routine.parameterCount) first = { ...next };
      const kind = type.kind === "float" || type.kind === "vector" ? "float" : "general";
      const isInRegister = next[kind] < REGISTERS[kind].end;
      tape.store(isInRegister ? saved + next[kind] : stack + next.stack, WORD, tape.resize(given[i]!, type.bits, 64));
      if (isInRegister) next[kind] += REGISTERS[kind].size;
      else next.stack += WORD;
    }
    for (const kind of ["general", "float"] as const) tape.store(tape.offset(list, List[kind]), 4, first[kind]);
    tape.store(tape.offset(list, List.stack), WORD, stack + first.stack);
    tape.store(tape.offset(list, List.saved), WORD, saved);
  },
  "llvm.va_copy": ({ tape }, to, from) => copy(tape, to, from, List.size),
};
