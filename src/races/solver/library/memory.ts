/** The heap, and the functions on bytes and strings. */
import { roundUp } from "../../ir/types.js";
import { Area, Descriptor } from "../values/addresses.js";
import { wrap } from "../values/bits.js";
import { Kind, POISON, Term, Unmodelled, isKnown, type Accessor, type Loop, type Value } from "../values/terms.js";
import { absolute, extreme } from "../symbolic/computations.js";
import { floatOperator } from "../symbolic/floats.js";
import type { Tape } from "../symbolic/symbolic-trace.js";
import { alike, type Library } from "./call.js";

const WORD = 8;
/** Up to this size, a block of known length is taken a word at a time. */
const MAX_UNROLLED = 256;
const MAX_ALIGNMENT = 4096;
const UNBOUNDED = 2 ** 32;
const MAP_ANONYMOUS = 0x20;

const byteAt = (memory: Accessor, address: Value, index: number): Value =>
  memory.load(memory.offset(address, index), 1);

const COPY: Loop = { round: (memory, i, to, from) => memory.store(memory.offset(to, i), 1, byteAt(memory, from, i)) };
const FILL: Loop = { round: (memory, i, to, byte) => memory.store(memory.offset(to, i), 1, byte) };
const LENGTH: Loop = {
  round: (memory, i, text) => [memory.compute("eq", 8, byteAt(memory, text, i), 0), i],
  otherwise: (count) => count,
};

const comparison = (endsAtNul: boolean): Loop => ({
  round(memory, i, left, right) {
    const [a, b] = [left, right].map((address) => memory.resize(byteAt(memory, address, i), 8, 64)) as [Value, Value];
    const ends = endsAtNul ? memory.compute("eq", 64, a, 0) : 0;
    return [memory.compute("or", 1, memory.compute("ne", 64, a, b), ends), memory.compute("sub", 64, a, b)];
  },
});
const COMPARE_BYTES = comparison(false);
const COMPARE_TEXTS = comparison(true);

const search = (endsAtNul: boolean): Loop => ({
  round(memory, i, bytes, wanted) {
    const byte = byteAt(memory, bytes, i);
    const isFound = memory.compute("eq", 8, byte, wanted);
    const ends = memory.compute("or", 1, isFound, endsAtNul ? memory.compute("eq", 8, byte, 0) : 0);
    return [ends, memory.select(64, isFound, memory.offset(bytes, i), 0)];
  },
});

export const loop = (tape: Tape, own: Loop, count: Value, b: Value, c: Value = 0): Value =>
  tape.defer(new Term(Kind.loop, 64, count, b, c, own));

/** The offsets and sizes of the parts of a block, if it is short. */
function partsOf(size: Value): [number, number][] | undefined {
  if (!isKnown(size) || size > MAX_UNROLLED) return undefined;
  const unit = Math.min(WORD, Number(size) & -Number(size));
  return Array.from({ length: unit && Number(size) / unit }, (_, i) => [i * unit, unit]);
}

export function copy(tape: Tape, to: Value, from: Value, size: Value): Value {
  const parts = partsOf(size);
  const values = parts?.map(([at, unit]) => tape.load(tape.offset(from, at), unit, 1));
  parts?.forEach(([at, unit], i) => tape.store(tape.offset(to, at), unit, values![i]!, 1));
  if (!parts) loop(tape, COPY, size, to, from);
  return to;
}

export function fill(tape: Tape, to: Value, byte: Value, size: Value): Value {
  const parts = isKnown(byte) ? partsOf(size) : undefined;
  for (const [at, unit] of parts ?? [])
    tape.store(tape.offset(to, at), unit, wrap(8 * unit, BigInt(byte as number) * 0x0101010101010101n), 1);
  if (!parts) loop(tape, FILL, size, to, byte);
  return to;
}

export const put = (tape: Tape, to: Value, bytes: Buffer): void =>
  void loop(tape, { round: (memory, i) => memory.store(memory.offset(to, i), 1, bytes[i]!) }, bytes.length, to);

const lengthOf = (tape: Tape, text: Value, limit: Value = UNBOUNDED): Value => loop(tape, LENGTH, limit, text);
const copyText = (tape: Tape, to: Value, from: Value): Value =>
  copy(tape, to, from, tape.offset(lengthOf(tape, from), 1));

/** As in the C library, the word before a block tells its size. */
function allocate(tape: Tape, size: Value, area?: number): Value {
  const address = tape.allocate(tape.step.site, size, area);
  tape.store(address - WORD, WORD, tape.offset(size, 3 * WORD - 1));
  return address;
}

/** The allocator keeps two words of its own in a block that is free. */
function free(tape: Tape, address: Value): void {
  const block = tape.unlessNull(address);
  const garbage = (): Value => tape.defer(Object.assign(new Term(Kind.garbage, 64), { value: POISON }));
  for (const at of [0, WORD]) tape.store(tape.offset(block, at), WORD, garbage());
}

/** These need not wait for the thread's delayed stores. */
export const UNFENCED_MEMORY: Library = {
  ...alike("malloc _Znwm _Znam", ({ tape }, size) => allocate(tape, size)),
  calloc: ({ tape }, count, size) => allocate(tape, tape.compute("mul", 64, count, size), Area.zeroed),
  aligned_alloc: ({ tape, point }, _, size) =>
    roundUp(tape.allocate(point, tape.offset(size, MAX_ALIGNMENT)), MAX_ALIGNMENT),
  ...alike("sqrt fabs floor ceil sin cos tan exp log log2 log10 pow fmod round", ({ tape, point, name }, value) => {
    const op = floatOperator(name, point.instruction.type, point.instruction);
    return op ? tape.apply(op, value) : tape.unknown(point, `the result of ${name}`, point.instruction.type.bits);
  }),
  ...alike("abs labs llabs", ({ tape, point }, value) => absolute(tape, point.instruction.type.bits, value)),
  __errno_location: ({ tape }) => tape.descriptor + Descriptor.errno,
};

export const MEMORY: Library = {
  ...alike("free _ZdlPv _ZdaPv _ZdlPvm", ({ tape }, address) => free(tape, address)),
  realloc({ tape }, old, size) {
    const header = tape.load(tape.compute("sub", 64, tape.unlessNull(old), WORD), WORD);
    const room = tape.compute(
      "sub",
      64,
      extreme(tape, "umax", 64, tape.compute("and", 64, header, wrap(64, -2 * WORD)), WORD),
      WORD,
    );
    const block = copy(tape, allocate(tape, size), old, extreme(tape, "umin", 64, room, size));
    free(tape, old);
    return block;
  },
  mmap({ tape, point }, address, size, protection, flags) {
    if (address !== 0 || protection !== 3 || !isKnown(flags) || !(Number(flags) & MAP_ANONYMOUS))
      throw new Unmodelled("a call of mmap for anything but plain memory");
    return tape.allocate(point, size, Area.zeroed);
  },
  ...alike("memcpy memmove llvm.memcpy llvm.memmove", ({ tape }, to, from, size) => copy(tape, to, from, size)),
  memset: ({ tape }, to, byte, size) => fill(tape, to, tape.resize(byte, 32, 8), size),
  "llvm.memset": ({ tape }, to, byte, size) => fill(tape, to, byte, size),
  ...alike("memcmp bcmp", ({ tape }, a, b, size) => tape.resize(loop(tape, COMPARE_BYTES, size, a, b), 64, 32)),
  strcmp: ({ tape }, a, b) => tape.resize(loop(tape, COMPARE_TEXTS, UNBOUNDED, a, b), 64, 32),
  strncmp: ({ tape }, a, b, size) => tape.resize(loop(tape, COMPARE_TEXTS, size, a, b), 64, 32),
  strlen: ({ tape }, text) => lengthOf(tape, text),
  strnlen: ({ tape }, text, limit) => lengthOf(tape, text, limit),
  strcpy: ({ tape }, to, from) => copyText(tape, to, from),
  strcat: ({ tape }, to, from) => (copyText(tape, tape.offset(to, lengthOf(tape, to)), from), to),
  strdup: ({ tape }, text) => copyText(tape, allocate(tape, tape.offset(lengthOf(tape, text), 1)), text),
  strncpy({ tape }, to, from, size) {
    const length = lengthOf(tape, from, size);
    fill(tape, tape.offset(copy(tape, to, from, length), length), 0, tape.compute("sub", 64, size, length));
    return to;
  },
  strchr: ({ tape }, text, byte) => loop(tape, search(true), UNBOUNDED, text, tape.resize(byte, 32, 8)),
  memchr: ({ tape }, bytes, byte, size) => loop(tape, search(false), size, bytes, tape.resize(byte, 32, 8)),
};
