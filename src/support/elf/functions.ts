/** Where a file's functions begin and end, from its unwind information and its symbols. */
import type { Range } from "../collections.js";
import { SymbolType, type Elf } from "./elf.js";

const LONG_ENTRY = 0xffffffff;

/**
 * Reads `.eh_frame`. Compilers and assemblers for x86-64 give a function's start as a 32-bit offset from the
 * field itself, so that is all this reads. Whatever does not then point into code is left out by the caller.
 */
function functionsInEhFrame(elf: Elf): Range[] {
  const section = elf.section(".eh_frame");
  if (!section) return [];
  const bytes = elf.bytes.subarray(section.offset, section.offset + section.size);
  const functions: Range[] = [];
  for (let at = 0; at + 16 <= bytes.length;) {
    const length = bytes.readUInt32LE(at);
    if (length === 0 || length === LONG_ENTRY) break;
    const describesFunction = bytes.readUInt32LE(at + 4) !== 0;
    const start = section.address + at + 8 + bytes.readInt32LE(at + 8);
    // The entry for a signal trampoline begins one byte early, but no instruction of interest lies there.
    if (describesFunction) functions.push({ start, end: start + bytes.readUInt32LE(at + 12) });
    at += 4 + length;
  }
  return functions;
}

export interface CodeMap {
  /** Sorted by their starts. */
  functions: Range[];
  /** The data objects that symbols name, some of which may lie among the code. */
  data: Range[];
}

export function mapCode(elf: Elf): CodeMap {
  const map: CodeMap = { functions: functionsInEhFrame(elf), data: [] };
  for (const { type, address, size } of elf.symbols()) {
    const list = type === SymbolType.function ? map.functions : type === SymbolType.object ? map.data : undefined;
    if (size > 0) list?.push({ start: address, end: address + size });
  }
  map.functions.sort((a, b) => a.start - b.start || a.end - b.end);
  return map;
}
