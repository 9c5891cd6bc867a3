/** The little that friday reads from ELF files itself. Debug information is left to GDB. */
import { Struct, untilNul, type Read } from "../struct.js";

const FileHeader = new Struct({
  identity: { bytes: 16 },
  type: "u16",
  machine: "u16",
  version: "u32",
  entry: "u64",
  segmentsOffset: "u64",
  sectionsOffset: "u64",
  flags: "u32",
  headerSize: "u16",
  segmentSize: "u16",
  segmentCount: "u16",
  sectionSize: "u16",
  sectionCount: "u16",
  sectionNames: "u16",
});
const SegmentHeader = new Struct({
  type: "u32",
  flags: "u32",
  offset: "u64",
  address: "u64",
  physical: "u64",
  fileSize: "u64",
  memorySize: "u64",
  alignment: "u64",
});
const SectionHeader = new Struct({
  name: "u32",
  type: "u32",
  flags: "u64",
  address: "u64",
  offset: "u64",
  size: "u64",
  link: "u32",
  info: "u32",
  alignment: "u64",
  entrySize: "u64",
});
const SymbolEntry = new Struct({ name: "u32", info: "u8", other: "u8", section: "u16", address: "u64", size: "u64" });

export type Segment = Read<typeof SegmentHeader>;
export type Section = Read<typeof SectionHeader>;

export const SegmentType = { load: 1, dynamic: 2, interpreter: 3, tls: 7, frameIndex: 0x6474e550, stack: 0x6474e551 };
export const SegmentFlag = { execute: 1, write: 2, read: 4 };
export const SymbolType = { object: 1, function: 2, tls: 6, indirect: 10 };
/** SHT_SYMTAB and SHT_DYNSYM. */
const SYMBOL_TABLES = [2, 11];
/** Three words, and the name "GNU". */
const NOTE_HEADER_SIZE = 16;
const SECTION_IS_CODE = 4;
const Type = { executable: 2, shared: 3 };
const X86_64 = 62;
const CLASS_64 = 2;

export interface ElfSymbol {
  name: string;
  type: number;
  address: number;
  size: number;
}

export const hasElfMagic = (bytes: Buffer): boolean => bytes.toString("latin1", 0, 4) === "\x7fELF";

export class Elf {
  readonly header: Read<typeof FileHeader>;
  readonly segments: Segment[];
  readonly loads: Segment[];
  readonly sections: Section[];

  private constructor(readonly bytes: Buffer) {
    const header = FileHeader.read(bytes);
    this.header = header;
    this.segments = this.entries(SegmentHeader, header.segmentsOffset, header.segmentCount);
    this.sections = this.entries(SectionHeader, header.sectionsOffset, header.sectionCount);
    this.loads = this.segments.filter((segment) => segment.type === SegmentType.load);
  }

  /** Returns undefined unless this is an x86-64 executable or shared library with a loadable segment. */
  static parse(bytes: Buffer): Elf | undefined {
    if (bytes.length < FileHeader.size || !hasElfMagic(bytes)) return undefined;
    const elf = new Elf(bytes);
    const { identity, machine, type } = elf.header;
    const loadable = (type === Type.executable || type === Type.shared) && elf.loads.length > 0;
    return identity[4] === CLASS_64 && machine === X86_64 && loadable ? elf : undefined;
  }

  get relocatable(): boolean {
    return this.header.type === Type.shared;
  }

  get interpreter(): Buffer | undefined {
    const segment = this.segment(SegmentType.interpreter);
    return segment && untilNul(this.bytes.subarray(segment.offset, segment.offset + segment.fileSize));
  }

  get buildId(): string | undefined {
    const note = this.section(".note.gnu.build-id");
    return note && this.bytes.toString("hex", note.offset + NOTE_HEADER_SIZE, note.offset + note.size);
  }

  get codeSections(): Section[] {
    return this.sections.filter((section) => section.flags & SECTION_IS_CODE);
  }

  segment(type: number): Segment | undefined {
    return this.segments.find((segment) => segment.type === type);
  }

  section(name: string): Section | undefined {
    return this.sections.find((section) => this.text(this.header.sectionNames, section.name) === name);
  }

  offsetOf(address: number): number | undefined {
    const load = this.loads.find((s) => address >= s.address && address < s.address + s.fileSize);
    return load && address - load.address + load.offset;
  }

  /** The symbols that this file defines. */
  *symbols(): Generator<ElfSymbol> {
    for (const table of this.sections.filter((section) => SYMBOL_TABLES.includes(section.type)))
      for (const { name, info, section, address, size } of this.entries(
        SymbolEntry,
        table.offset,
        table.size / SymbolEntry.size,
      ))
        if (section !== 0) yield { name: this.text(table.link, name), type: info & 0xf, address, size };
  }

  private text(section: number, at: number): string {
    return untilNul(this.bytes.subarray((this.sections[section]?.offset ?? 0) + at)).toString();
  }

  /** A table that does not fit in the file counts as absent. */
  private entries<T>(entry: { size: number; read(bytes: Buffer, at: number): T }, offset: number, count: number): T[] {
    if (offset + count * entry.size > this.bytes.length) return [];
    return Array.from({ length: count }, (_, i) => entry.read(this.bytes, offset + i * entry.size));
  }
}
