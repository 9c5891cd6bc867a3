/** Lays out a node's registers as GDB expects them for x86-64 Linux. */

/** The kernel's `struct sigcontext` begins with these, 64 bits each. */
const SAVED = "r8 r9 r10 r11 r12 r13 r14 r15 rdi rsi rbp rbx rdx rax rcx rsp rip flags".split(" ");
export const GDB_ORDER = "rax rbx rcx rdx rsi rdi rbp rsp r8 r9 r10 r11 r12 r13 r14 r15 rip".split(" ");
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
const X87_EMPTY = 3;
const USER_CS = 0x33;
const USER_SS = 0x2b;
const DEBUGGING_FLAGS = 0x10100;

/** Where the flags and the XMM registers are in GDB's layout. */
const GdbOffset = { flags: 136, xmm: 276 };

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

export function encodeRegisters({ general: sigcontext, fpu }: Registers, threadPointer: number): Buffer {
  const words = (...values: bigint[]): Buffer => Buffer.from(BigUint64Array.from(values).buffer);
  const halves = (...values: number[]): Buffer => Buffer.from(Uint32Array.from(values).buffer);
  const stack = Array.from({ length: X87_COUNT }, (_, i) => i);
  const tags = stack.reduce((all, i) => all | (fpu[Fpu.tags]! & (1 << i) ? 0 : X87_EMPTY << (2 * i)), 0);
  return Buffer.concat([
    words(...GDB_ORDER.map((_, number) => generalRegister(sigcontext, number)!)),
    halves(sigcontext.readUInt32LE(SAVED.indexOf("flags") * WORD) & ~DEBUGGING_FLAGS, USER_CS, USER_SS, 0, 0, 0, 0),
    ...stack.map((i) => fpu.subarray(Fpu.x87 + i * X87_SLOT).subarray(0, X87_SIZE)),
    halves(fpu.readUInt16LE(Fpu.control), fpu.readUInt16LE(Fpu.status), tags),
    halves(0, fpu.readUInt32LE(Fpu.instruction), 0, fpu.readUInt32LE(Fpu.operand), fpu.readUInt16LE(Fpu.opcode)),
    fpu.subarray(Fpu.xmm, Fpu.size),
    halves(fpu.readUInt32LE(Fpu.mxcsr)),
    words(-1n /* orig_rax */, BigInt(threadPointer), 0n /* gs_base */),
  ]);
}
