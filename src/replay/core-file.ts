/**
 * Writes a stopped node as an ELF core file, as the kernel would (core(5)). GDB's own command cannot, as it learns of
 * threads and mappings from /proc, where the replaying process has one thread, and the agent's memory.
 */
import { closeSync, ftruncateSync, openSync, readFileSync, renameSync, rmSync, statSync, writeSync } from "node:fs";
import { basename } from "node:path";
import { Xsave, encodeRegisters, upperHalves } from "../../gdb-bridge/registers.js";
import { registerRange } from "../../gdb-bridge/target-description.js";
import { AGENT_BASE, AGENT_END, PAGE_SIZE } from "../agent/abi/protocol.js";
import { overlap, type Range } from "../support/collections.js";
import { Interrupted, UserError, writingError } from "../support/errors.js";
import { Struct } from "../support/struct.js";
import { hex } from "../support/text.js";
import { auxiliaryVector } from "./gdb-target.js";
import type { ThreadInfo } from "./node/node-process.js";
import type { ReplayNode } from "./node/node.js";

const GIB = 2 ** 30;
const MAX_SIZE = 64 * GIB;
const MAX_SEGMENTS = 0xfffe;
const CHUNK_SIZE = 1 << 20;
const ZEROS = Buffer.alloc(CHUNK_SIZE);
const WORD = 8;

/** A little-endian, 64-bit core file for x86-64, of version 1. */
const ELF_START = Buffer.from("7f454c46020101000000000000000000" + "04003e0001000000", "hex");
const ElfHeader = new Struct({
  start: { bytes: ELF_START.length },
  entry: "u64",
  segmentsAt: "u64",
  sectionsAt: "u64",
  flags: "u32",
  size: "u16",
  segmentSize: "u16",
  segmentCount: "u16",
  sections: { bytes: 6 },
});
const SegmentHeader = new Struct({
  type: "u32",
  flags: "u32",
  offset: "u64",
  address: "u64",
  physicalAddress: "u64",
  fileSize: "u64",
  memorySize: "u64",
  alignment: "u64",
});
const SegmentType = { load: 1, note: 4 };
const Permission = { r: 4, w: 2, x: 1 };

const NoteType = { status: 1, fpu: 2, process: 3, auxiliary: 6, xsave: 0x202 };
/** Offsets in `struct elf_prstatus` and `struct elf_prpsinfo`. */
const Status = { thread: 32, registers: 112, hasFpu: 328, size: 336 };
const Process = { pid: 24, name: 40, nameSize: 15, command: 56, commandSize: 79, size: 136 };
/** `struct user_regs_struct`. */
const USER_REGISTERS =
  "r15 r14 r13 r12 rbp rbx r11 r10 r9 r8 rax rcx rdx rsi rdi orig_rax rip cs eflags rsp ss fs_base gs_base ds es fs gs";
const FXSAVE_SIZE = 512;
const X87_SSE_AND_AVX = 7;

interface Mapping extends Range {
  flags: number;
  /** Anonymous memory that was never touched is all zeros, and takes no room in the file. */
  fileSize: number;
}

const roundUp = (size: number, unit: number): number => Math.ceil(size / unit) * unit;

function readableMappings(pid: number): Mapping[] {
  return readFileSync(`/proc/${pid}/smaps`, "latin1")
    .split(/^(?=[\da-f]+-)/m)
    .flatMap((entry) => {
      const [range = "", permissions = "", , , inode, name = ""] = entry.slice(0, entry.indexOf("\n")).split(/ +/);
      const [start = 0, end = 0] = range.split("-").map((address) => parseInt(address, 16));
      const isAgent = overlap({ start, end }, { start: AGENT_BASE, end: AGENT_END }) || name.startsWith("[v");
      if (isAgent || !permissions.startsWith("r")) return [];
      const isUntouched = inode === "0" && !/^(Rss|Swap): +[1-9]/m.test(entry);
      const flags = Object.entries(Permission).reduce(
        (all, [key, bit]) => all | (permissions.includes(key) ? bit : 0),
        0,
      );
      return { start, end, flags, fileSize: isUntouched ? 0 : end - start };
    });
}

function note(type: number, contents: Buffer): Buffer {
  const name = Buffer.from(type === NoteType.xsave ? "LINUX\0" : "CORE\0");
  const padded = (bytes: Buffer): Buffer => Buffer.concat([bytes], roundUp(bytes.length, 4));
  const header = Buffer.from(Uint32Array.of(name.length, contents.length, type).buffer);
  return Buffer.concat([header, padded(name), padded(contents)]);
}

function processNote({ recorded, epoch }: ReplayNode): Buffer {
  const { path } = epoch.images[0]!;
  const info = Buffer.alloc(Process.size);
  info.writeUInt32LE(recorded.metadata.pid, Process.pid);
  info.write(basename(path), Process.name, Process.nameSize);
  info.write(path, Process.command, Process.commandSize);
  return note(NoteType.process, info);
}

function threadNotes({ process }: ReplayNode, thread: ThreadInfo): Buffer[] {
  const registers = encodeRegisters(process.registersOf(thread), thread.threadPointer);
  const status = Buffer.alloc(Status.size);
  status.writeUInt32LE(thread.id, Status.thread);
  status.writeUInt32LE(1, Status.hasFpu);
  for (const [i, name] of USER_REGISTERS.split(" ").entries()) {
    const { start, end } = registerRange(name);
    registers.copy(status, Status.registers + i * WORD, start, end);
  }
  const saved = process.read(process.registerAddresses(thread).fpu, Xsave.size);
  const fpu = Buffer.concat([saved.subarray(0, Xsave.magic)], FXSAVE_SIZE);
  const notes = [note(NoteType.status, status), note(NoteType.fpu, fpu)];
  const upper = upperHalves(saved);
  if (!upper) return notes;
  // Where a signal frame has its magic number, a core file says which parts the area has.
  const xsave = Buffer.concat([Buffer.concat([fpu], Xsave.ymm), upper]);
  for (const at of [Xsave.magic, Xsave.inUse]) xsave.writeUInt8(X87_SSE_AND_AVX, at);
  return [...notes, note(NoteType.xsave, xsave)];
}

/** GDB selects the first thread, so that is the one that ran last. */
function allNotes(node: ReplayNode): Buffer {
  const current = node.process.report.thread;
  const threads = node.process.threads().sort((a, b) => Number(b.id === current) - Number(a.id === current));
  return Buffer.concat([
    processNote(node),
    ...threads.flatMap((thread) => threadNotes(node, thread)),
    note(NoteType.auxiliary, auxiliaryVector(node)),
  ]);
}

function writeAt(fd: number, bytes: Buffer, offset: number): void {
  for (let done = 0; done < bytes.length;) done += writeSync(fd, bytes, done, bytes.length - done, offset + done);
}

function writeContents(fd: number, node: ReplayNode, interrupted: () => boolean, warn: (text: string) => void): void {
  const mappings = readableMappings(node.process.pid);
  if (mappings.length >= MAX_SEGMENTS) throw new UserError(`${node.label} has too many mappings for a core file.`);
  if (mappings.reduce((total, { fileSize }) => total + fileSize, 0) > MAX_SIZE)
    throw new UserError(
      `${node.label} has mapped more than ${MAX_SIZE / GIB} GiB, which is the limit for a core file.`,
    );
  const notes = allNotes(node);
  const notesAt = ElfHeader.size + (mappings.length + 1) * SegmentHeader.size;
  const segments = [SegmentHeader.encode({ type: SegmentType.note, offset: notesAt, fileSize: notes.length })];
  let offset = roundUp(notesAt + notes.length, PAGE_SIZE);
  for (const { start, end, flags, fileSize: wanted } of mappings) {
    let fileSize = 0;
    while (fileSize < wanted) {
      if (interrupted()) throw new Interrupted();
      const length = Math.min(CHUNK_SIZE, wanted - fileSize);
      const bytes = node.read(start + fileSize, length);
      if (!bytes.equals(ZEROS.subarray(0, bytes.length))) writeAt(fd, bytes, offset + fileSize);
      fileSize += bytes.length;
      if (bytes.length < length) break;
    }
    if (fileSize < wanted)
      warn(`The memory from ${hex(start + fileSize)} to ${hex(end)} cannot be read, and is left out.`);
    const memorySize = wanted === 0 ? end - start : fileSize;
    const place = { offset, address: start, fileSize, memorySize, alignment: PAGE_SIZE };
    segments.push(SegmentHeader.encode({ type: SegmentType.load, flags, ...place }));
    offset += roundUp(fileSize, PAGE_SIZE);
  }
  const header = ElfHeader.encode({
    start: ELF_START,
    segmentsAt: ElfHeader.size,
    size: ElfHeader.size,
    segmentSize: SegmentHeader.size,
    segmentCount: segments.length,
  });
  writeAt(fd, Buffer.concat([header, ...segments, notes]), 0);
  ftruncateSync(fd, offset);
}

/** The file appears only once it is whole. */
export function writeCoreFile(
  node: ReplayNode,
  path: string,
  interrupted: () => boolean,
  warn: (text: string) => void,
): void {
  const partial = `${path}.${process.pid}.partial`;
  let fd: number | undefined;
  try {
    if (statSync(path, { throwIfNoEntry: false })?.isFile() === false)
      throw new UserError(`cannot write ${path}: it is not a regular file`);
    fd = openSync(partial, "wx", 0o600);
    writeContents(fd, node, interrupted, warn);
    renameSync(partial, path);
  } catch (error) {
    if (fd !== undefined) rmSync(partial, { force: true });
    throw writingError(path, error);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
