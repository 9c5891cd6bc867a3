/** Decodes the program's instructions, to tell which bytes of memory and of registers each reads and writes. */
import { crc32 } from "node:zlib";
import iced from "iced-x86";
import { GDB_ORDER, generalRegister } from "../../../gdb-bridge/registers.js";
import { PAGE_SIZE } from "../../agent/abi/protocol.js";
import { pageDown } from "../../agent/link.js";
import { contains, memo, overlap, type Range } from "../../support/collections.js";
import type { TraceEntry } from "./explorer.js";

const { FlowControl, MemorySizeExt, Mnemonic, OpAccess, OpKind, Register, RegisterExt } = iced;

const MAX_LENGTH = 15;
/** A byte of a register is numbered `register * REGISTER_SPACING + byte`. Each flag counts as one byte. */
export const REGISTER_SPACING = 64;
const FLAGS = 1000;
const FLAG_COUNT = 6;
const MOVE = /^(V?mov(zx|d|q|[au]p[sd]|dq[au]\d*|nt\w+|s[bwdqs]|lp[sd])?|Push|Pop)$/i;
const READS = [OpAccess.Read, OpAccess.CondRead, OpAccess.ReadWrite, OpAccess.ReadCondWrite];
const WRITES = [OpAccess.Write, OpAccess.CondWrite, OpAccess.ReadWrite, OpAccess.ReadCondWrite];
const HIGH_BYTES = [Register.AH, Register.CH, Register.DH, Register.BH];

const FLOWS = {
  [FlowControl.UnconditionalBranch]: "jump",
  [FlowControl.IndirectBranch]: "indirect",
  [FlowControl.ConditionalBranch]: "branch",
  [FlowControl.Return]: "return",
  [FlowControl.Call]: "call",
  [FlowControl.IndirectCall]: "call",
  [FlowControl.Exception]: "trap",
} as const;

interface Operand {
  base: number;
  index: number;
  scale: number;
  displacement: bigint;
  isThreadLocal: boolean;
  size: number;
  reads: boolean;
  writes: boolean;
}

export interface Instruction {
  /** The address of the next one, and where a direct jump, branch or call leads. */
  next: number;
  target: number;
  flow: (typeof FLOWS)[keyof typeof FLOWS] | "next";
  /** The bytes of registers that it computes with, makes addresses of, and writes. The stack pointer is left out. */
  reads: number[];
  addressing: number[];
  writes: number[];
  operands: Operand[];
  /** If it only copies: byte i of the result is byte i + `shift` of the source, for the first `size` bytes. */
  copies?: { shift: number; size: number };
  isRepeated: boolean;
  /** Which bytes of its operands it touches depends on a mask, or on what they hold. */
  isInexact: boolean;
}

export interface MemoryAccess extends Range {
  reads: boolean;
  writes: boolean;
}

export const numbersBetween = (start: number, end: number): number[] =>
  Array.from({ length: end - start }, (_, i) => start + i);
const bytesFrom = (first: number, count: number): number[] => numbersBetween(first, first + count);

function bytesOf(register: number): number[] {
  const full = RegisterExt.fullRegister(register);
  const isTracked = RegisterExt.isGPR(register) ? full !== Register.RSP : RegisterExt.isVectorRegister(register);
  const first = full * REGISTER_SPACING + Number(HIGH_BYTES.includes(register));
  return isTracked ? bytesFrom(first, RegisterExt.size(register)) : [];
}

const flagBytes = (bits: number): number[] =>
  bytesFrom(FLAGS * REGISTER_SPACING, FLAG_COUNT).filter((_, bit) => bits & (1 << bit));

/** By iced's numbers for the general registers, GDB's. */
const GDB_NUMBERS = new Map(
  GDB_ORDER.map((name, number) => [Register[name.toUpperCase() as keyof typeof Register] as number, number]),
);

/** `registers` are those of a trace entry. */
function valueOf(registers: Buffer, register: number): bigint {
  const number = register === Register.None ? undefined : GDB_NUMBERS.get(RegisterExt.fullRegister(register));
  if (number === undefined) return 0n;
  return BigInt.asUintN(8 * RegisterExt.size(register), generalRegister(registers, number)!);
}

/** Whether the register of a numbered byte is the same in both. That is known only for a general register. */
export function isUnchanged(byte: number, before: Buffer, after: Buffer): boolean | undefined {
  const register = Math.floor(byte / REGISTER_SPACING);
  return GDB_NUMBERS.has(register) ? valueOf(before, register) === valueOf(after, register) : undefined;
}

/** The low byte of a function's first argument, which is all that counts of an exit status. */
export const STATUS_BYTES = bytesOf(Register.DIL);

function copyOf(decoded: iced.Instruction): Instruction["copies"] {
  const { mnemonic } = decoded;
  const isShift = (mnemonic === Mnemonic.Shr || mnemonic === Mnemonic.Sar) && decoded.op1Kind === OpKind.Immediate8;
  if (isShift) return decoded.immediate8 % 8 === 0 ? { shift: decoded.immediate8 / 8, size: Infinity } : undefined;
  const name = Mnemonic[mnemonic]!;
  const isSingleString = decoded.isStringInstruction && !decoded.hasRepPrefix;
  if (!MOVE.test(name) || decoded.opCount > 2 || isSingleString) return undefined;
  return { shift: 0, size: /movd$/i.test(name) ? 4 : /movq$/i.test(name) ? 8 : Infinity };
}

function describe(decoded: iced.Instruction, info: iced.InstructionInfo): Instruction {
  const isRepeated = decoded.isStringInstruction && (decoded.hasRepPrefix || decoded.hasRepnePrefix);
  const memory = info.usedMemory() as iced.UsedMemory[];
  const registers = info.usedRegisters() as iced.UsedRegister[];
  const operands = memory.map(({ base, index, scale, displacement, segment, memorySize, access }) => ({
    base,
    index,
    scale,
    displacement,
    isThreadLocal: segment === Register.FS,
    size: MemorySizeExt.size(isRepeated ? decoded.memorySize : memorySize),
    reads: READS.includes(access),
    writes: WRITES.includes(access),
  }));
  const addressing = operands.flatMap(({ base, index }) => [base, index]).filter((each) => each !== Register.None);
  if (isRepeated) addressing.push(Register.RCX);
  const named = Array.from({ length: decoded.opCount }, (_, i) => i)
    .filter((i) => decoded.opKind(i) === OpKind.Register && READS.includes(info.opAccess(i)))
    .map((i) => decoded.opRegister(i));
  const used = (kinds: number[]): number[] =>
    registers.filter(({ access }) => kinds.includes(access)).map(({ register }) => register);
  const isCmov = Mnemonic[decoded.mnemonic]!.startsWith("Cmov");
  const computed = used(isCmov ? [...READS, ...WRITES] : READS).filter(
    (each) => named.includes(each) || !addressing.includes(each),
  );
  const isSyscall = decoded.mnemonic === Mnemonic.Syscall;
  const instruction: Instruction = {
    next: Number(decoded.nextIP),
    target: Number(decoded.nearBranchTarget),
    flow: isSyscall ? "next" : (FLOWS[decoded.flowControl as keyof typeof FLOWS] ?? "next"),
    reads: [...new Set(computed.flatMap(bytesOf)), ...flagBytes(decoded.rflagsRead)],
    addressing: addressing.flatMap(bytesOf),
    writes: [
      ...new Set([...used(WRITES), ...(isSyscall ? [Register.RAX] : [])].flatMap(bytesOf)),
      ...flagBytes(decoded.rflagsModified),
    ],
    operands,
    copies: copyOf(decoded),
    isRepeated,
    isInexact:
      decoded.hasOpMask ||
      decoded.isVsib ||
      /maskmov/i.test(Mnemonic[decoded.mnemonic]!) ||
      (isRepeated && decoded.rflagsModified !== 0) ||
      operands.some(({ size }) => size === 0),
  };
  for (const each of [...memory, ...registers]) each.free();
  return instruction;
}

/** The instructions of one program, each decoded once. */
export class Instructions {
  private readonly decoded = new Map<number, Instruction>();

  /** `code` is a process of the program. It is asked only for what has not been decoded yet. */
  at(pc: number, code: { readCode(address: number, length: number): Buffer }): Instruction {
    return memo(this.decoded, pc, () => {
      const decoder = new iced.Decoder(64, code.readCode(pc, MAX_LENGTH), iced.DecoderOptions.None);
      decoder.ip = BigInt(pc);
      const factory = new iced.InstructionInfoFactory();
      const decoded = decoder.decode();
      const info = factory.info(decoded);
      try {
        return describe(decoded, info);
      } finally {
        for (const each of [info, decoded, factory, decoder]) each.free();
      }
    });
  }
}

/** The pointers to which an instruction adds offsets. */
export const basesOf = ({ operands }: Instruction, registers: Buffer): number[] =>
  operands.flatMap(({ base, index }) => [base, index].map((register) => Number(valueOf(registers, register))));

/** The memory that an instruction touches when it runs with these registers. */
export function accessesOf(instruction: Instruction, registers: Buffer, threadPointer: number): MemoryAccess[] {
  const { operands, isRepeated, isInexact } = instruction;
  const count = isRepeated && !isInexact ? Number(valueOf(registers, Register.RCX)) : 1;
  return operands.map(({ base, index, scale, displacement, isThreadLocal, size, reads, writes }) => {
    const offset = valueOf(registers, base) + valueOf(registers, index) * BigInt(scale) + displacement;
    const start = Number(BigInt.asUintN(64, offset + BigInt(isThreadLocal ? threadPointer : 0)));
    return { start, end: start + Math.max(size, 1) * count, reads, writes };
  });
}

/** Those of an instruction's accesses that reach into the page on which it has faulted. */
export function tracedAccesses(instruction: Instruction, { address, registers }: TraceEntry): MemoryAccess[] {
  const page = { start: pageDown(address), end: pageDown(address) + PAGE_SIZE };
  const all = accessesOf(instruction, registers, 0);
  if (all.some((access) => contains(access, address))) return all.filter((access) => overlap(access, page));
  // It is relative to the thread pointer, which the entry lacks.
  return all.slice(0, 1).map((access) => ({ ...access, start: address, end: address + access.end - access.start }));
}

/** Tells one execution of an instruction from others. A repeated one has none, as it may have faulted half-way. */
export const checksumOf = ({ isRepeated }: Instruction, registers: Buffer): number | undefined =>
  isRepeated ? undefined : crc32(registers);

export const stackPointerOf = (registers: Buffer): number => Number(valueOf(registers, Register.RSP));

export const hasFixedAddress = ({ operands }: Instruction): boolean =>
  operands.length === 1 && operands[0]!.base === Register.None && operands[0]!.index === Register.None;
