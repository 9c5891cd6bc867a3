/** Models of the heap, and of the functions on bytes and strings. */
import { roundUp } from "../../../support/numbers.js";
import { Area, Descriptor } from "../values/addresses.js";
import { wrap } from "../values/bits.js";
import { Kind, POISON, Term, Unmodelled, isKnown, type Evaluator, type Loop, type Value } from "../values/terms.js";
import { absolute, extreme } from "../symbolic/computations.js";
import { floatOperator } from "../symbolic/floats.js";
import type { SymbolicTrace } from "../symbolic/symbolic-trace.js";
import { sameModel, type Library } from "./call.js";

const WORD = 8;
/** Up to this size, a block of known length is taken a word at a time. */
const MAX_UNROLLED = 256;
const MAX_ALIGNMENT = 4096;
const UNBOUNDED = 2 ** 32;
const MAP_ANONYMOUS = 0x20;

const byteAt = (memory: Evaluator, address: Value, index: number): Value =>
  memory.load(memory.offset(address, index), 1);

const COPY: Loop = { round: (memory, i, to, from) => memory.store(memory.offset(to, i), 1, byteAt(memory, from, i)) };
const FILL: Loop = { round: (memory, i, to, byte) => memory.store(memory.offset(to, i), 1, byte) };
const LENGTH: Loop = {
  round: (memory, i, text) => [memory.compute("eq", 8, byteAt(memory, text, i), 0), i],
  otherwise: (count) => count,
};

const comparison = ({ endsAtNul }: { endsAtNul: boolean }): Loop => ({
  round(memory, i, left, right) {
    const [a, b] = [left, right].map((address) => memory.resize(byteAt(memory, address, i), 8, 64)) as [Value, Value];
    const ends = endsAtNul ? memory.compute("eq", 64, a, 0) : 0;
    return [memory.compute("or", 1, memory.compute("ne", 64, a, b), ends), memory.compute("sub", 64, a, b)];
  },
});
const COMPARE_BYTES = comparison({ endsAtNul: false });
const COMPARE_TEXTS = comparison({ endsAtNul: true });

const search = ({ endsAtNul }: { endsAtNul: boolean }): Loop => ({
  round(memory, i, bytes, wanted) {
    const byte = byteAt(memory, bytes, i);
    const isFound = memory.compute("eq", 8, byte, wanted);
    const ends = memory.compute("or", 1, isFound, endsAtNul ? memory.compute("eq", 8, byte, 0) : 0);
    return [ends, memory.select(64, isFound, memory.offset(bytes, i), 0)];
  },
});

export const loop = (trace: SymbolicTrace, own: Loop, count: Value, b: Value, c: Value = 0): Value =>
  trace.defer(new Term(Kind.loop, 64, count, b, c, own));

/** Splits a block into `[offset, size]` parts of up to a word. Undefined if its size is large or not known. */
function partsOf(size: Value): [number, number][] | undefined {
  if (!isKnown(size) || size > MAX_UNROLLED) return undefined;
  const unit = Math.min(WORD, Number(size) & -Number(size));
  return Array.from({ length: unit && Number(size) / unit }, (_, i) => [i * unit, unit]);
}

export function copy(trace: SymbolicTrace, to: Value, from: Value, size: Value): Value {
  const parts = partsOf(size);
  const values = parts?.map(([at, unit]) => trace.load(trace.offset(from, at), unit, 1));
  parts?.forEach(([at, unit], i) => trace.store(trace.offset(to, at), unit, values![i]!, 1));
  if (!parts) loop(trace, COPY, size, to, from);
  return to;
}

export function fill(trace: SymbolicTrace, to: Value, byte: Value, size: Value): Value {
  const parts = isKnown(byte) ? partsOf(size) : undefined;
  for (const [at, unit] of parts ?? [])
    trace.store(trace.offset(to, at), unit, wrap(8 * unit, BigInt(byte as number) * 0x0101010101010101n), 1);
  if (!parts) loop(trace, FILL, size, to, byte);
  return to;
}

export const put = (trace: SymbolicTrace, to: Value, bytes: Buffer): void =>
  void loop(trace, { round: (memory, i) => memory.store(memory.offset(to, i), 1, bytes[i]!) }, bytes.length, to);

const lengthOf = (trace: SymbolicTrace, text: Value, limit: Value = UNBOUNDED): Value =>
  loop(trace, LENGTH, limit, text);
const copyText = (trace: SymbolicTrace, to: Value, from: Value): Value =>
  copy(trace, to, from, trace.offset(lengthOf(trace, from), 1));

/** As in glibc, the word before a block holds its size, which `realloc` reads. */
export function allocate(trace: SymbolicTrace, size: Value, area?: number): Value {
  const address = trace.allocate(trace.step.site, size, area);
  trace.store(address - WORD, WORD, trace.offset(size, 3 * WORD - 1));
  return address;
}

/** How many bytes a block has room for, given the word before it. */
export const roomOf = (on: Evaluator, header: Value): Value =>
  on.compute("sub", 64, extreme(on, "umax", 64, on.compute("and", 64, header, wrap(64, -2 * WORD)), WORD), WORD);

/** glibc overwrites the first two words of a freed block with its own pointers. */
function free(trace: SymbolicTrace, address: Value): void {
  const block = trace.unlessNull(address);
  trace.step.frees = address;
  const freed = (): Value => trace.defer(Object.assign(new Term(Kind.freed, 64), { value: POISON }));
  for (const at of [0, WORD]) trace.store(trace.offset(block, at), WORD, freed());
}

/** These need not wait for the thread's delayed stores. */
export const UNFENCED_MEMORY: Library = {
  ...sameModel("malloc _Znwm _Znam", ({ trace }, size) => allocate(trace, size)),
  calloc: ({ trace }, count, size) => allocate(trace, trace.compute("mul", 64, count, size), Area.zeroed),
  aligned_alloc: ({ trace, point }, _, size) =>
    roundUp(trace.allocate(point, trace.offset(size, MAX_ALIGNMENT)), MAX_ALIGNMENT),
  ...sameModel(
    "sqrt fabs floor ceil sin cos tan exp log log2 log10 pow fmod round",
    ({ trace, point, name }, value) => {
      const op = floatOperator(name, point.instruction.type, point.instruction);
      return op ? trace.apply(op, value) : trace.unknown(point, `the result of ${name}`, point.instruction.type.bits);
    },
  ),
  ...sameModel("abs labs llabs", ({ trace, point }, value) => absolute(trace, point.instruction.type.bits, value)),
  __errno_location: ({ trace }) => trace.descriptor + Descriptor.errno,
};

export const MEMORY: Library = {
  ...sameModel("free _ZdlPv _ZdaPv _ZdlPvm _ZdaPvm", ({ trace }, address) => free(trace, address)),
  realloc({ trace }, old, size) {
    const header = trace.load(trace.compute("sub", 64, trace.unlessNull(old), WORD), WORD);
    const room = roomOf(trace, header);
    const block = copy(trace, allocate(trace, size), old, extreme(trace, "umin", 64, room, size));
    free(trace, old);
    return block;
  },
  mmap({ trace, point }, address, size, protection, flags) {
    if (address !== 0 || protection !== 3 || !isKnown(flags) || !(Number(flags) & MAP_ANONYMOUS))
      throw new Unmodelled("a call of mmap for anything but plain memory");
    return trace.allocate(point, size, Area.zeroed);
  },
  ...sameModel("memcpy memmove llvm.memcpy llvm.memmove", ({ trace }, to, from, size) => copy(trace, to, from, size)),
  memset: ({ trace }, to, byte, size) => fill(trace, to, trace.resize(byte, 32, 8), size),
  "llvm.memset": ({ trace }, to, byte, size) => fill(trace, to, byte, size),
  ...sameModel("memcmp bcmp", ({ trace }, a, b, size) => trace.resize(loop(trace, COMPARE_BYTES, size, a, b), 64, 32)),
  strcmp: ({ trace }, a, b) => trace.resize(loop(trace, COMPARE_TEXTS, UNBOUNDED, a, b), 64, 32),
  strncmp: ({ trace }, a, b, size) => trace.resize(loop(trace, COMPARE_TEXTS, size, a, b), 64, 32),
  strlen: ({ trace }, text) => lengthOf(trace, text),
  strnlen: ({ trace }, text, limit) => lengthOf(trace, text, limit),
  strcpy: ({ trace }, to, from) => copyText(trace, to, from),
  strcat({ trace }, to, from) {
    copyText(trace, trace.offset(to, lengthOf(trace, to)), from);
    return to;
  },
  strdup: ({ trace }, text) => copyText(trace, allocate(trace, trace.offset(lengthOf(trace, text), 1)), text),
  strncpy({ trace }, to, from, size) {
    const length = lengthOf(trace, from, size);
    fill(trace, trace.offset(copy(trace, to, from, length), length), 0, trace.compute("sub", 64, size, length));
    return to;
  },
  strchr: ({ trace }, text, byte) =>
    loop(trace, search({ endsAtNul: true }), UNBOUNDED, text, trace.resize(byte, 32, 8)),
  memchr: ({ trace }, bytes, byte, size) =>
    loop(trace, search({ endsAtNul: false }), size, bytes, trace.resize(byte, 32, 8)),
};
