/** A section or segment of a file's machine code, which can be searched and disassembled. */
import iced from "iced-x86";
import { SegmentFlag, type Elf } from "../support/elf/elf.js";
import type { Range } from "../support/collections.js";
import { RUNTIME_SECTION } from "../recording/paths/embedded.js";

const MAX_INSTRUCTION = 15;

export class Code {
  readonly range: Range;

  constructor(
    private readonly bytes: Buffer,
    start: number,
    private readonly offset: number,
  ) {
    this.range = { start, end: start + bytes.length };
  }

  offsetOf(address: number): number {
    return address - this.range.start + this.offset;
  }

  /** The addresses at which these bytes stand. Most of them are inside some other instruction. */
  *search(opcode: Buffer): Generator<number> {
    for (let at = this.bytes.indexOf(opcode); at >= 0; at = this.bytes.indexOf(opcode, at + 1))
      yield this.range.start + at;
  }

  /** The instructions that begin in `span`, with their addresses. Each lasts only until the next. */
  *decode(span: Range): Generator<[iced.Instruction, number]> {
    const base = this.range.start;
    const bytes = this.bytes.subarray(span.start - base, span.end - base + MAX_INSTRUCTION);
    const decoder = new iced.Decoder(64, bytes, iced.DecoderOptions.None);
    const instruction = new iced.Instruction();
    try {
      for (let at = span.start; at < span.end && decoder.canDecode; at += instruction.length) {
        decoder.decodeOut(instruction);
        yield [instruction, at];
      }
    } finally {
      instruction.free();
      decoder.free();
    }
  }
}

/** All code in which instructions may be rewritten. That leaves out the runtime of `friday cc`. */
export function codeOf(elf: Elf): Code[] {
  const segments = elf.loads.filter((load) => load.flags & SegmentFlag.execute);
  const runtime = elf.section(RUNTIME_SECTION);
  const sections = elf.codeSections.filter((section) => section !== runtime);
  const parts = sections.length > 0 ? sections : segments.map((s) => ({ ...s, size: s.fileSize }));
  return parts.map(({ address, offset, size }) => new Code(elf.bytes.subarray(offset, offset + size), address, offset));
}
