/**
 * Finds the instructions whose results differ from run to run, so that the agent can rewrite them.
 *
 * A search for their opcodes gives candidates, and most of those are bytes inside some other instruction. Each
 * is confirmed by decoding from the start of its function. Code sections also hold tables, which must not be
 * touched, so a candidate outside any known function counts only if everything around it decodes as code.
 */
import iced from "iced-x86";
import { SegmentFlag, type Elf } from "../elf/elf.js";
import { mapCode, type CodeMap } from "../elf/functions.js";
import { Instruction } from "../recording/layout.js";
import { contains, firstWhere, type Range } from "../support/collections.js";

export interface Site {
  /** In the file. */
  offset: number;
  instruction: number;
  length: number;
  destination: number;
  width: number;
}

const { Decoder, DecoderOptions, Mnemonic, RegisterExt, FlowControl } = iced;

const INSTRUCTIONS = new Map<number, number>([
  [Mnemonic.Rdtsc, Instruction.rdtsc],
  [Mnemonic.Rdtscp, Instruction.rdtscp],
  [Mnemonic.Cpuid, Instruction.cpuid],
  [Mnemonic.Rdrand, Instruction.rdrand],
  [Mnemonic.Rdseed, Instruction.rdseed],
  [Mnemonic.Rdpid, Instruction.rdpid],
  [Mnemonic.Xgetbv, Instruction.xgetbv],
]);
const OPCODES = ["0f31", "0fa2", "0f01f9", "0f01d0", "0fc7"].map((opcode) => Buffer.from(opcode, "hex"));
const MAX_INSTRUCTION = 15;
/** How much must decode as code before and after a candidate that no function claims. */
const CONTEXT = 384;
/** Decoding from an arbitrary byte has fallen into step after this many. */
const SETTLING = 96;

function* candidates(bytes: Buffer): Generator<number> {
  for (const opcode of OPCODES)
    for (let at = bytes.indexOf(opcode); at >= 0; at = bytes.indexOf(opcode, at + 1)) yield at;
}

const isUserCode = (instruction: iced.Instruction): boolean =>
  !instruction.isInvalid && (!instruction.isPrivileged || instruction.mnemonic === Mnemonic.Hlt);

class Code {
  readonly range: Range;

  constructor(
    readonly bytes: Buffer,
    start: number,
    private readonly offset: number,
  ) {
    this.range = { start, end: start + bytes.length };
  }

  /** Decodes `span`, and gives the site that covers `address`. From `checkedFrom` on, all has to be code. */
  confirm(address: number, span: Range, checkedFrom: number): Site | undefined {
    const base = this.range.start;
    const decoder = new Decoder(
      64,
      this.bytes.subarray(span.start - base, span.end - base + MAX_INSTRUCTION),
      DecoderOptions.None,
    );
    const instruction = new iced.Instruction();
    let site: Site | undefined;
    try {
      for (let at = span.start; at < span.end && decoder.canDecode; at += instruction.length) {
        decoder.decodeOut(instruction);
        if (at >= checkedFrom && !isUserCode(instruction)) return undefined;
        if (at <= address && address < at + instruction.length && !(site = this.describe(instruction, at))) break;
        if (site && instruction.flowControl === FlowControl.Return && at - checkedFrom > CONTEXT / 2) break;
      }
      return site;
    } finally {
      instruction.free();
      decoder.free();
    }
  }

  private describe(decoded: iced.Instruction, address: number): Site | undefined {
    const instruction = INSTRUCTIONS.get(decoded.mnemonic);
    if (instruction === undefined) return undefined;
    const site = { offset: address - this.range.start + this.offset, instruction, length: decoded.length };
    if (decoded.opCount === 0) return { ...site, destination: 0, width: 0 };
    return {
      ...site,
      destination: RegisterExt.number(decoded.op0Register),
      width: RegisterExt.size(decoded.op0Register),
    };
  }
}

function confirm(code: Code, address: number, { functions, data }: CodeMap): Site | undefined {
  const next = firstWhere(0, functions.length, (i) => functions[i]!.start > address);
  const before = functions[next - 1];
  if (before && contains(before, address) && before.start >= code.range.start)
    return code.confirm(address, { start: before.start, end: address + 1 }, Infinity);
  const gap = {
    start: Math.max(code.range.start, before && before.end <= address ? before.end : 0),
    end: Math.min(code.range.end, functions[next]?.start ?? Infinity),
  };
  const start = Math.max(gap.start, address - CONTEXT - SETTLING);
  const span = { start, end: Math.min(gap.end, address + CONTEXT) };
  const site = code.confirm(address, span, start === gap.start ? start : start + SETTLING);
  return site && !data.some((table) => contains(table, address)) ? site : undefined;
}

export function findSites(elf: Elf): Site[] {
  const segments = elf.loads.filter((load) => load.flags & SegmentFlag.execute);
  const parts = elf.codeSections.length > 0 ? elf.codeSections : segments.map((s) => ({ ...s, size: s.fileSize }));
  const map = mapCode(elf);
  const sites = new Map<number, Site>();
  for (const { address, offset, size } of parts) {
    const code = new Code(elf.bytes.subarray(offset, offset + size), address, offset);
    for (const at of candidates(code.bytes)) {
      const site = confirm(code, address + at, map);
      if (site) sites.set(site.offset, site);
    }
  }
  return [...sites.values()].sort((a, b) => a.offset - b.offset);
}
