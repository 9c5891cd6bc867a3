/**
 * Simulated memory in which a byte may be unknown. It starts as a copy of a process's, fetched page by page on demand.
 */
import { PAGE_SIZE } from "../../../agent/abi/protocol.js";
import { contains, memo, type Range } from "../../../support/collections.js";
import { AREA_SIZE, Area, SYNTHETIC, areaAt } from "./addresses.js";
import { known, type Known } from "./bits.js";

const UNKNOWN = -1;
/** So many bytes always fit into a `number`. */
const NUMBER_BYTES = 6;

export interface Snapshot {
  /** Undefined if the process cannot read that page. */
  page(address: number): Buffer | undefined;
  /** The readable and the writable address ranges, sorted. */
  readable: Range[];
  writable: Range[];
  threadLocals: Buffer;
}

/** The contents of some bytes: one value, or the single bytes if any of them is unknown. */
export type Contents = Known | Int16Array;

interface Page {
  bytes: Int16Array;
  isWritable: boolean;
}

export class Memory {
  private readonly pages = new Map<number, Page | undefined>();
  private lastStart = -PAGE_SIZE;
  private last: Page | undefined;

  constructor(readonly snapshot: Snapshot) {}

  canRead(address: Known, size: number): address is number {
    if (typeof address !== "number") return false;
    return this.pageAt(address) !== undefined && this.pageAt(address + size - 1) !== undefined;
  }

  canWrite(address: Known, size: number): address is number {
    if (typeof address !== "number") return false;
    return this.pageAt(address)?.isWritable === true && this.pageAt(address + size - 1)?.isWritable === true;
  }

  read(address: number, size: number): Contents {
    const { bytes } = this.pageAt(address)!;
    const at = address - this.lastStart;
    let value = 0;
    if (at + size <= PAGE_SIZE)
      for (let i = size - 1; bytes[at + i]! >= 0 && (i < NUMBER_BYTES || bytes[at + i] === 0); i--) {
        value = value * 256 + bytes[at + i]!;
        if (i === 0) return value;
      }
    const each = Int16Array.from(
      { length: size },
      (_, i) => this.pageAt(address + i)!.bytes[(address + i) % PAGE_SIZE]!,
    );
    return each.includes(UNKNOWN) ? each : valueOf(each)!;
  }

  write(address: number, size: number, contents: Contents | undefined): void {
    for (let i = 0; i < size; i++) {
      let byte = UNKNOWN;
      if (typeof contents === "number")
        byte = i < 4 ? (contents >>> (8 * i)) & 255 : i < 8 ? ((contents / 2 ** 32) >>> (8 * i - 32)) & 255 : 0;
      else if (typeof contents === "bigint") byte = Number((contents >> BigInt(8 * i)) & 255n);
      else if (contents) byte = contents[i]!;
      this.pageAt(address + i)!.bytes[address + i - this.lastStart] = byte;
    }
  }

  /** Also sets `lastStart` to the address of the page, which the callers use. */
  private pageAt(address: number): Page | undefined {
    if (address >= this.lastStart && address < this.lastStart + PAGE_SIZE) return this.last;
    const start = Math.floor(address / PAGE_SIZE) * PAGE_SIZE;
    this.lastStart = start;
    this.last = memo(this.pages, start, () => this.fetch(start));
    return this.last;
  }

  private fetch(start: number): Page | undefined {
    const { snapshot } = this;
    const bytes = new Int16Array(PAGE_SIZE);
    if (contains(SYNTHETIC, start)) {
      const offset = start % AREA_SIZE;
      if (areaAt(start) === Area.uninitialised) bytes.fill(UNKNOWN);
      if (areaAt(start) === Area.threadLocals) bytes.set(snapshot.threadLocals.subarray(offset, offset + PAGE_SIZE));
      return { bytes, isWritable: true };
    }
    const isIn = (ranges: Range[]): boolean => ranges.some((range) => contains(range, start));
    const real = isIn(snapshot.readable) ? snapshot.page(start) : undefined;
    if (real) bytes.set(real);
    return real && { bytes, isWritable: isIn(snapshot.writable) };
  }
}

/**
 * Undefined if all bytes are unknown. Unknown bytes among known ones are most often padding, and count as zero. If that
 * was wrong and mattered, the replay that checks the solution fails.
 */
export function valueOf(contents: Contents): Known | undefined {
  if (typeof contents !== "object") return contents;
  if (contents.every((byte) => byte === UNKNOWN)) return undefined;
  return known(contents.reduceRight((value, byte) => (value << 8n) | BigInt(Math.max(byte, 0)), 0n));
}
