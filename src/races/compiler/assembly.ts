/** The pieces of assembly that are put into a program. None leaves the function that it is in, so GDB steps over them. */
import { PlaceKind } from "../../agent/abi/paths.js";
import { PLACES_SECTION } from "../../recording/paths/embedded.js";

export interface Entry {
  module: number;
  site: number;
  kind: number;
  operand?: number;
}

/** An idle hook is a long nop and a short one. Its first byte is that of an armed one, so a breakpoint can stay there. */
const IDLE_HOOK = ".byte 0x48, 0x0f, 0x1f, 0x84, 0, 0, 0, 0, 0";
const DECREMENT = [0x48, 0xff, 0x0d];
const SKIP_UNLESS_ZERO = [0x75, 0x01];
const CLOBBERS = "~{memory},~{flags}";

/** Turns the hook that ends at `stop` into one that counts down, and comes to `stop` only at zero. */
export function armedHook(stop: number, countdown: number): { address: number; bytes: Buffer } {
  const distance = Buffer.alloc(Int32Array.BYTES_PER_ELEMENT);
  distance.writeInt32LE(countdown - (stop - SKIP_UNLESS_ZERO.length));
  const bytes = Buffer.from([...DECREMENT.slice(1), ...distance, ...SKIP_UNLESS_ZERO]);
  return { address: stop - bytes.length, bytes };
}

/** The section is kept by a linker that collects garbage, and goes with its function where that is one of several copies. */
export const placeEntry = (address: string, { module, site, kind, operand = 0 }: Entry, register = ""): string[] => [
  `.pushsection ${PLACES_SECTION},\\22R?\\22,@progbits`,
  `.quad ${address}`,
  `.long ${module}, ${site}, ${kind}, ${operand}`,
  `.asciz \\22${register}\\22`,
  ".balign 8",
  ".popsection",
];

const statement = (type: string, lines: string[], constraints: string[], value = ""): string =>
  `call ${type} asm sideeffect "${lines.join("\\0A")}", "${[...constraints, CLOBBERS].join()}"(${value})`;

/** A place has a byte of its own, so that a trace of branches shows whether it was passed. */
const place = (entry: Entry, register?: string): string[] => ["7: nop", ...placeEntry("7b", entry, register)];

/** `value` is written with its type. */
export const marker = (entry: Entry, value?: string): string =>
  statement(
    "void",
    [...(entry.kind === PlaceKind.hook ? [IDLE_HOOK] : []), ...place(entry, value && "${0:q}")],
    value ? ["r"] : [],
    value,
  );

/** The pointer differs in replay, so it is not left in a register. */
export const branchLogger = (entry: Entry, outcome: string): string =>
  statement(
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

export const recordLogger = (record: "value" | "call" | "result", word: string, entry?: Entry): string =>
  statement("void", [`call friday_path_${record}`, ...(entry ? place(entry) : [])], ["{rdi}"], word);
