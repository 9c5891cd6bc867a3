/**
 * The registers that the stub sends, in order, and the target description that tells GDB of them. Up to `gs_base` this
 * is also the layout that GDB assumes for x86-64 Linux when it cannot read XML.
 */
import type { Range } from "../src/support/collections.js";

export const GDB_ORDER = "rax rbx rcx rdx rsi rdi rbp rsp r8 r9 r10 r11 r12 r13 r14 r15 rip".split(" ");

interface RegisterGroup {
  names: string[];
  bytes: number;
  type: string;
  group?: string;
}

const numbered = (count: number, name: (i: number) => string): string[] =>
  Array.from({ length: count }, (_, i) => name(i));

/** The words are the names of the bits from the lowest, with a dash for one that has none. */
function flagsType(id: string, bits: string): string {
  const fields = bits
    .split(" ")
    .map((name, bit) => (name === "-" ? "" : `<field name="${name}" start="${bit}" end="${bit}"/>`));
  return `<flags id="${id}" size="4">${fields.join("")}</flags>`;
}

/** The views of an XMM register, by GDB's usual names. */
function vectorType(): string {
  const lanes: [field: string, type: string, count: number][] = [
    ["v8_bfloat16", "bfloat16", 8],
    ["v8_half", "ieee_half", 8],
    ["v4_float", "ieee_single", 4],
    ["v2_double", "ieee_double", 2],
    ["v16_int8", "int8", 16],
    ["v8_int16", "int16", 8],
    ["v4_int32", "int32", 4],
    ["v2_int64", "int64", 2],
  ];
  const vectors = lanes.map(([id, type, count]) => `<vector id="${id}" type="${type}" count="${count}"/>`);
  const fields = lanes.map(([id]) => `<field name="${id}" type="${id}"/>`);
  return `${vectors.join("")}<union id="vec128">${fields.join("")}<field name="uint128" type="uint128"/></union>`;
}

const POINTERS: Record<string, string> = { rbp: "data_ptr", rsp: "data_ptr", rip: "code_ptr" };

/** By the last part of the names that GDB knows them by. */
const FEATURES: Record<string, { types?: string; registers: RegisterGroup[] }> = {
  core: {
    types: flagsType("i386_eflags", "CF - PF - AF - ZF SF TF IF DF OF - - NT - RF VM AC VIF VIP ID"),
    registers: [
      ...GDB_ORDER.map((name) => ({ names: [name], bytes: 8, type: POINTERS[name] ?? "int64" })),
      { names: ["eflags"], bytes: 4, type: "i386_eflags" },
      { names: "cs ss ds es fs gs".split(" "), bytes: 4, type: "int32" },
      { names: numbered(8, (i) => `st${i}`), bytes: 10, type: "i387_ext" },
      { names: "fctrl fstat ftag fiseg fioff foseg fooff fop".split(" "), bytes: 4, type: "int", group: "float" },
    ],
  },
  sse: {
    types: vectorType() + flagsType("i386_mxcsr", "IE DE ZE OE UE PE DAZ IM DM ZM OM UM PM - - FZ"),
    registers: [
      { names: numbered(16, (i) => `xmm${i}`), bytes: 16, type: "vec128" },
      { names: ["mxcsr"], bytes: 4, type: "i386_mxcsr", group: "vector" },
    ],
  },
  linux: { registers: [{ names: ["orig_rax"], bytes: 8, type: "int", group: "system" }] },
  segments: { registers: [{ names: ["fs_base", "gs_base"], bytes: 8, type: "int" }] },
  avx: { registers: [{ names: numbered(16, (i) => `ymm${i}h`), bytes: 16, type: "uint128" }] },
};

function layOut(): Map<string, Range> {
  const places = new Map<string, Range>();
  let start = 0;
  for (const { names, bytes } of Object.values(FEATURES).flatMap(({ registers }) => registers))
    for (const name of names) {
      places.set(name, { start, end: start + bytes });
      start += bytes;
    }
  return places;
}

/** Where each register is among the bytes that the stub sends. */
export const REGISTER_PLACES: ReadonlyMap<string, Range> = layOut();

/** The bytes of the registers from `first` to `last`. */
export const registerRange = (first: string, last = first): Range => ({
  start: REGISTER_PLACES.get(first)!.start,
  end: REGISTER_PLACES.get(last)!.end,
});

export function targetDescription(): string {
  const describe = ({ names, bytes, type, group }: RegisterGroup): string[] =>
    names.map(
      (name) => `<reg name="${name}" bitsize="${bytes * 8}" type="${type}"${group ? ` group="${group}"` : ""}/>`,
    );
  const features = Object.entries(FEATURES).map(
    ([name, { types = "", registers }]) =>
      `<feature name="org.gnu.gdb.i386.${name}">${types}${registers.flatMap(describe).join("")}</feature>`,
  );
  const machine = "<architecture>i386:x86-64</architecture><osabi>GNU/Linux</osabi>";
  return `<target version="1.0">${machine}${features.join("")}</target>`;
}
