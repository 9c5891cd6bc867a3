/**
 * Models `va_list` with its x86-64 layout. The code that clang emits for `va_arg` branches on whether an argument came
 * in a register, and that branch is in the path, so the layout must be the real one.
 */
import { Unmodelled } from "../values/terms.js";
import type { Library } from "./call.js";
import { copy } from "./memory.js";

const WORD = 8;
/** The parts of the register save area. */
const REGISTERS = { general: { start: 0, end: 48, size: 8 }, float: { start: 48, end: 176, size: 16 } };
const List = { general: 0, float: 4, stack: 8, saved: 16, size: 24 };

export const VARARGS: Library = {
  "llvm.va_start"({ trace, point }, list) {
    const { args, caller, routine } = trace.frame;
    const operands = caller?.routine.points[caller.next - 1]!.instruction.operands.slice(1) ?? [];
    const saved = trace.allocate(point, REGISTERS.float.end);
    const stack = trace.allocate(point, WORD * args.length);
    const next = { general: REGISTERS.general.start, float: REGISTERS.float.start, stack: 0 };
    let first = next;
    for (const [i, { type, byvalType: copied }] of operands.entries()) {
      if (copied || type.bits > 64) throw new Unmodelled("a large argument of a function with a variable number");
      if (i === routine.parameterCount) first = { ...next };
      const kind = type.kind === "float" || type.kind === "vector" ? "float" : "general";
      const isInRegister = next[kind] < REGISTERS[kind].end;
      trace.store(isInRegister ? saved + next[kind] : stack + next.stack, WORD, trace.resize(args[i]!, type.bits, 64));
      if (isInRegister) next[kind] += REGISTERS[kind].size;
      else next.stack += WORD;
    }
    for (const kind of ["general", "float"] as const) trace.store(trace.offset(list, List[kind]), 4, first[kind]);
    trace.store(trace.offset(list, List.stack), WORD, stack + first.stack);
    trace.store(trace.offset(list, List.saved), WORD, saved);
  },
  "llvm.va_copy": ({ trace }, to, from) => copy(trace, to, from, List.size),
};
