/** Where the agent is to load a program and its dynamic linker (src/agent/record/loader.c). */
import { pageDown, pageUp } from "../agent/link.js";
import { AGENT_END, Load, PAGE_SIZE, type LoadStep, type RecordRequest } from "../agent/abi/protocol.js";
import { SegmentFlag, SegmentType, type Elf } from "../support/elf/elf.js";
import type { Read } from "../support/struct.js";

export interface LoadPlan {
  request: Partial<Read<typeof RecordRequest>>;
  steps: Read<typeof LoadStep>[];
}

/** Where Linux loads a position-independent program when it does not randomise. */
const PROGRAM_BASE = 0x5555_5555_4000;
/** Below the program, whose heap grows upwards, and in a range that the sanitizers leave to the program. */
const INTERPRETER_BASE = 0x5540_0000_0000;
/** `movq $immediate` up to the immediate: to a register, or to memory with 0 to 5 bytes of address. */
const MOVE_OF_IMMEDIATE = /[\x48-\x4b]\xc7(?:[\xc0-\xc7]|[\0-\x07\x40-\x47\x80-\x87][^]{0,5})$/; // eslint-disable-line no-control-regex
const Protection = { read: 1, write: 2, execute: 4 };

function biasAt(elf: Elf, base: number): number {
  const alignment = Math.max(PAGE_SIZE, ...elf.loads.map((load) => load.alignment));
  return elf.relocatable ? Math.ceil(base / alignment) * alignment : 0;
}

function* loadSteps(elf: Elf, bias: number, source: number): Generator<Read<typeof LoadStep>> {
  for (const { flags, address, offset, fileSize, memorySize } of elf.loads) {
    const protection =
      (flags & SegmentFlag.read ? Protection.read : 0) |
      (flags & SegmentFlag.write ? Protection.write : 0) |
      (flags & SegmentFlag.execute ? Protection.execute : 0);
    const start = pageDown(bias + address);
    const dataEnd = bias + address + fileSize;
    const fileEnd = fileSize > 0 ? pageUp(dataEnd) : start;
    const end = pageUp(bias + address + memorySize);
    if (fileEnd > start)
      yield { source, address: start, length: fileEnd - start, offset: pageDown(offset), protection };
    if (memorySize > fileSize && fileEnd > dataEnd && flags & SegmentFlag.write)
      yield { source: Load.zero, address: dataEnd, length: fileEnd - dataEnd, offset: 0, protection };
    if (end > fileEnd) yield { source: Load.anonymous, address: fileEnd, length: end - fileEnd, offset: 0, protection };
  }
}

/** The agent knows this step by its address, and writes the stub (src/agent/common/vsyscalls.h). */
const VSYSCALL_STUB = {
  source: Load.anonymous,
  address: AGENT_END,
  length: PAGE_SIZE,
  offset: 0,
  protection: Protection.read | Protection.write | Protection.execute,
};

/** Whether the file has the address of an entry of the vsyscall page: in full, or as a `movq` sign-extends it. */
function namesVsyscall({ bytes }: Elf): boolean {
  const marker = Buffer.of(0x60, 0xff);
  for (let at = bytes.indexOf(marker, 5); at >= 0; at = bytes.indexOf(marker, at + 1)) {
    if (![0, 0x400, 0x800].includes(bytes.readUInt16LE(at - 2))) continue;
    const rest = bytes.toString("hex", at + 2, at + 6);
    if (rest === "ffffffff" || MOVE_OF_IMMEDIATE.test(bytes.toString("latin1", Math.max(0, at - 10), at - 2)))
      return true;
  }
  return false;
}

export function planLoad(elf: Elf, interpreter: Elf | undefined): LoadPlan {
  const bias = biasAt(elf, PROGRAM_BASE);
  const steps = [...loadSteps(elf, bias, Load.program)];
  const first = elf.loads[0]!;
  const request = {
    programEntry: bias + elf.header.entry,
    firstPc: bias + elf.header.entry,
    programHeaders: bias + first.address - first.offset + elf.header.segmentsOffset,
    programHeaderCount: elf.header.segmentCount,
    interpreterBase: 0,
    heapStart: pageUp(Math.max(...steps.map((step) => step.address + step.length))),
    executableStack: (elf.segment(SegmentType.stack)?.flags ?? 0) & SegmentFlag.execute,
  };
  if (namesVsyscall(elf)) steps.push(VSYSCALL_STUB);
  if (!interpreter) return { request, steps };
  request.interpreterBase = biasAt(interpreter, INTERPRETER_BASE);
  request.firstPc = request.interpreterBase + interpreter.header.entry;
  steps.push(...loadSteps(interpreter, request.interpreterBase, Load.interpreter));
  return { request, steps };
}
