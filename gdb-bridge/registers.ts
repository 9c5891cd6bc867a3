/** Lays out a node's registers as GDB expects them for x86-64 Linux (target-description.ts). */
import { UserError } from "../src/support/errors.js";
import { GDB_ORDER, REGISTER_PLACES, registerRange } from "./target-description.js";

export { GDB_ORDER };

/** The kernel's `struct sigcontext` begins with these, 64 bits each. */
const SAVED = "r8 r9 r10 r11 r12 r13 r14 r15 rdi rsi rbp rbx rdx rax rcx rsp rip flags".split(" ");
const WORD = 8;
const FPU_POINTER_AT = 184;
export const SIGCONTEXT_SIZE = FPU_POINTER_AT + WORD;

/** Offsets in the FXSAVE area. */
const Fpu = {
  control: 0,
  status: 2,
  tags: 4,
  opcode: 6,
  instruction: 8,
  operand: 16,
  mxcsr: 24,
  x87: 32,
  xmm: 160,
  size: 416,
};
const X87_COUNT = 8;
const X87_SLOT = 16;
const X87_SIZE = 10;
const X87Tag = { valid: 0, zero: 1, special: 2, empty: 3 };
const X87_MAX_EXPONENT = 0x7fff;
/** Offsets in the XSAVE area of a signal frame, which begins with the FXSAVE area. See agent/common/fpu.h. */
export const Xsave = { magic: 464, features: 472, inUse: 512, ymm: 576, size: 832 };
const XSAVE_MAGIC = 0x46505853;
const AVX_FEATURE = 4;
const USER_CS = 0x33;
const USER_SS = 0x2b;
const DEBUGGING_FLAGS = 0x10100;

/** Where the flags and the XMM registers are in GDB's layout. */
const GdbOffset = { flags: registerRange("eflags").start, xmm: registerRange("xmm0").start };
/** A write to `orig_rax` is dropped. GDB makes one whenever it sets the pc. */
const WRITABLE = /^(r\w+|eflags|xmm\d+|orig_rax)$/;

/** The start of a `struct sigcontext`, and of an FXSAVE area. */
export interface Registers {
  general: Buffer;
  fpu: Buffer;
}

export const GdbRegister = {
  rax: GDB_ORDER.indexOf("rax"),
  rbp: GDB_ORDER.indexOf("rbp"),
  rsp: GDB_ORDER.indexOf("rsp"),
  rip: GDB_ORDER.indexOf("rip"),
};

/** Those that carry a function's first integer arguments. */
export const ARGUMENT_REGISTERS = ["rdi", "rsi", "rdx", "rcx", "r8", "r9"].map((name) => GDB_ORDER.indexOf(name));
/** A function may use this much below its stack pointer. */
export const RED_ZONE = 128;

export const fpuAddress = (sigcontext: Buffer): number => Number(sigcontext.readBigUInt64LE(FPU_POINTER_AT));

/** A general register by GDB's number for it. */
export function generalRegister(sigcontext: Buffer, number: number): bigint | undefined {
  const name = GDB_ORDER[number];
  return name === undefined ? undefined : sigcontext.readBigUInt64LE(SAVED.indexOf(name) * WORD);
}

export function setGeneralRegister(sigcontext: Buffer, number: number, value: bigint): void {
  sigcontext.writeBigUInt64LE(BigInt.asUintN(64, value), SAVED.indexOf(GDB_ORDER[number]!) * WORD);
}

/** `base`, with the general and XMM registers that GDB has sent. */
export function decodeRegisters(encoded: Buffer, base: Registers): Registers {
  const general = Buffer.from(base.general);
  const fpu = Buffer.from(base.fpu);
  for (const number of GDB_ORDER.keys()) setGeneralRegister(general, number, encoded.readBigUInt64LE(number * WORD));
  const flagsAt = SAVED.indexOf("flags") * WORD;
  const flags = encoded.readUInt32LE(GdbOffset.flags) & ~DEBUGGING_FLAGS;
  general.writeInt32LE(flags | (general.readUInt32LE(flagsAt) & DEBUGGING_FLAGS), flagsAt);
  encoded.copy(fpu, Fpu.xmm, GdbOffset.xmm, GdbOffset.xmm + Fpu.size - Fpu.xmm);
  return { general, fpu };
}

/** Fails if GDB has changed a register that `decodeRegisters` does not take. */
export function checkWritable(encoded: Buffer, old: Buffer): void {
  for (const [name, { start, end }] of REGISTER_PLACES)
    if (end <= encoded.length && !WRITABLE.test(name) && encoded.compare(old, start, end, start, end) !== 0)
      throw new UserError(
        `$${name.replace(/h$/, "")} cannot be written. Only the general registers, the flags and $xmm0 to $xmm15 can.`,
      );
}

/** The upper halves of the YMM registers, if the processor has them. Those not in use are zero, whatever is saved. */
export function upperHalves(xsave: Buffer): Buffer | undefined {
  const hasAvx =
    xsave.length >= Xsave.size &&
    xsave.readUInt32LE(Xsave.magic) === XSAVE_MAGIC &&
    xsave[Xsave.features]! & AVX_FEATURE;
  if (!hasAvx) return undefined;
  return xsave[Xsave.inUse]! & AVX_FEATURE
    ? xsave.subarray(Xsave.ymm, Xsave.size)
    : Buffer.alloc(Xsave.size - Xsave.ymm);
}

const x87Register = (fpu: Buffer, i: number): Buffer => fpu.subarray(Fpu.x87 + i * X87_SLOT).subarray(0, X87_SIZE);

/** FXSAVE keeps one bit for each physical register, where GDB wants the two bits that say what it holds. */
function x87Tags(fpu: Buffer): number {
  const top = (fpu.readUInt16LE(Fpu.status) >> 11) % X87_COUNT;
  const tagOf = (physical: number): number => {
    if (!(fpu[Fpu.tags]! & (1 << physical))) return X87Tag.empty;
    const value = x87Register(fpu, (physical + X87_COUNT - top) % X87_COUNT);
    const exponent = value.readUInt16LE(WORD) & X87_MAX_EXPONENT;
    if (exponent === 0) return value.readBigUInt64LE() === 0n ? X87Tag.zero : X87Tag.special;
    return exponent < X87_MAX_EXPONENT && value.readBigInt64LE() < 0n ? X87Tag.valid : X87Tag.special;
  };
  return Array.from({ length: X87_COUNT }, (_, i) => tagOf(i) << (2 * i)).reduce((all, tag) => all | tag);
}

/** `orig_rax` is -1, as outside a syscall. Without `upper`, the upper halves of the YMM registers are left zero. */
export function encodeRegisters(
  { general: sigcontext, fpu }: Registers,
  threadPointer: number,
  upper: Buffer = Buffer.alloc(Xsave.size - Xsave.ymm),
): Buffer {
  const words = (...values: bigint[]): Buffer => Buffer.from(BigUint64Array.from(values).buffer);
  const halves = (...values: number[]): Buffer => Buffer.from(Uint32Array.from(values).buffer);
  const highThenLow = (at: number): Buffer => halves(fpu.readUInt32LE(at + WORD / 2), fpu.readUInt32LE(at));
  return Buffer.concat([
    words(...GDB_ORDER.map((_, number) => generalRegister(sigcontext, number)!)),
    halves(sigcontext.readUInt32LE(SAVED.indexOf("flags") * WORD) & ~DEBUGGING_FLAGS, USER_CS, USER_SS, 0, 0, 0, 0),
    ...Array.from({ length: X87_COUNT }, (_, i) => x87Register(fpu, i)),
    halves(fpu.readUInt16LE(Fpu.control), fpu.readUInt16LE(Fpu.status), x87Tags(fpu)),
    highThenLow(Fpu.instruction),
    highThenLow(Fpu.operand),
    halves(fpu.readUInt16LE(Fpu.opcode)),
    fpu.subarray(Fpu.xmm, Fpu.size),
    halves(fpu.readUInt32LE(Fpu.mxcsr)),
    // A program that sets gs_base is not recorded past that.
    words(-1n, BigInt(threadPointer), 0n),
    upper,
  ]);
}
