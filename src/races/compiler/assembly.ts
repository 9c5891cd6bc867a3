/**
 * The inline assembly that instrument.ts puts into a program, written as LLVM IR. None of it leaves the function that
 * it is in, other than by a call that returns, so GDB steps over it. Programs keep these bytes, so they are a stored
 * format.
 *
 * In an IR string `\22` is a quotation mark and `\0A` a newline.
 */
import { PlaceKind } from "../../agent/abi/paths.js";
import { PLACES_SECTION } from "../../recording/paths/embedded.js";

/** A PlaceEntry (agent/abi/paths.ts) without its address and register, which the assembler fills in. */
export interface Entry {
  module: number;
  site: number;
  kind: number;
  operand?: number;
}

/**
 * An idle hook is this 9-byte nop and the 1-byte nop of its place. Its first byte is the same as that of an armed hook,
 * so a breakpoint there survives arming.
 */
const IDLE_HOOK = ".byte 0x48, 0x0f, 0x1f, 0x84, 0, 0, 0, 0, 0";
/** `dec qword [rip + disp32]`, without the displacement. */
const DECREMENT = [0x48, 0xff, 0x0d];
/** `jnz` over one byte. */
const SKIP_UNLESS_ZERO = [0x75, 0x01];
const CLOBBERS = "~{memory},~{flags}";

/**
 * The patch that arms the hook whose last byte is at `stop`. An armed hook decrements the counter at the address
 * `countdown`, and jumps over `stop` unless that has reached zero. So a breakpoint at `stop` fires only after a chosen
 * number of hooks.
 */
export function armedHook(stop: number, countdown: number): { address: number; bytes: Buffer } {
  const distance = Buffer.alloc(Int32Array.BYTES_PER_ELEMENT);
  distance.writeInt32LE(countdown - (stop - SKIP_UNLESS_ZERO.length));
  const bytes = Buffer.from([...DECREMENT.slice(1), ...distance, ...SKIP_UNLESS_ZERO]);
  return { address: stop - bytes.length, bytes };
}

/**
 * Adds an entry to the table of places. The flag "R" keeps it when the linker collects unused sections. "?" puts it in
 * its function's section group, so that it is dropped with a duplicate of that function.
 */
export const placeEntry = (address: string, { module, site, kind, operand = 0 }: Entry, register = ""): string[] => [
  `.pushsection ${PLACES_SECTION},\\22R?\\22,@progbits`,
  `.quad ${address}`,
  `.long ${module}, ${site}, ${kind}, ${operand}`,
  `.asciz \\22${register}\\22`,
  ".balign 8",
  ".popsection",
];

const inlineAssembly = (type: string, lines: string[], constraints: string[], value = ""): string =>
  `call ${type} asm sideeffect "${lines.join("\\0A")}", "${[...constraints, CLOBBERS].join()}"(${value})`;

/** A place is a nop of its own, so that a trace of branches shows whether it was passed. */
const place = (entry: Entry, register?: string): string[] => ["7: nop", ...placeEntry("7b", entry, register)];

/**
 * A place that logs nothing, preceded by an idle hook if that is its kind. `value`, an IR operand with its type, is
 * held in a register there, and the entry names that register.
 */
export const marker = (entry: Entry, value?: string): string =>
  inlineAssembly(
    "void",
    [...(entry.kind === PlaceKind.hook ? [IDLE_HOOK] : []), ...place(entry, value && "${0:q}")],
    value ? ["r"] : [],
    value,
  );

/**
 * Shifts `outcome` into the thread's current word of branches. A carry means that the word is full, and the runtime
 * then provides another. The pointer to the word differs in replay, so its register is cleared afterwards.
 */
export const branchLogger = (entry: Entry, outcome: string): string =>
  inlineAssembly(
    "{ i64, i64 }",
    [
      ...place(entry),
      "8: movq %fs:friday_branches@tpoff, $0",
      "movq ($0), $1",
      "addq $1, $1",
      "jnc 9f",
      "call friday_path_branches",
      "jmp 8b",
      "9: addq $2, $1",
      "movq $1, ($0)",
      "xorl ${0:k}, ${0:k}",
    ],
    ["=&r", "=&r", "r"],
    outcome,
  );

/** Calls the runtime (races/runtime/runtime.c) to append one record to the thread's path. */
export const recordLogger = (record: "value" | "call" | "result", word: string, entry?: Entry): string =>
  inlineAssembly("void", [`call friday_path_${record}`, ...(entry ? place(entry) : [])], ["{rdi}"], word);
