/** Memory in which a byte may be unknown. It begins as a process's, which it reads a page at a time. */
import { PAGE_SIZE } from "../../agent/protocol.js";
import { contains, type Range } from "../../support/collections.js";
import { AREA_SIZE, Area, MADE_UP, areaAt } from "../addresses.js";
import { known, type Known } from "../bits.js";

const UNKNOWN = -1;
/** A number holds this many bytes for sure. */
const NUMBER_BYTES = 6;

export interface Snapshot {
  /** Nothing where the process cannot read. */
  page(address: number): Buffer | undefined;
  /** What can be read, and what can be written, in order. */
  readable: Range[];
  writable: Range[];
  threadLocals: Buffer;
}

/** What some bytes held: a value, or if any of them is unknown, each. */
export type Contents = Known | Int16Array;

interface Page {
  bytes: Int16Array;
  isWritable: boolean;
}

export class Memory {
  private readonly pages = new Map<number, Page | undefined>();
  private lastNumber = -1;
  private last: Page | undefined;

  constructor(readonly snapshot: Snapshot) {}

  allows(address: Known, size: number, writes: boolean): address is number {
    if (typeof address !== "number") return false;
    const [first, last] = [this.pageAt(address), this.pageAt(address + size - 1)];
    return first !== undefined && last !== undefined && (!writes || (first.isWritable && last.isWritable));
  }

  read(address: number, size: number): Contents {
    const [{ bytes }, at] = [this.pageAt(address)!, address % PAGE_SIZE];
    let value = 0;
    if (at + size <= PAGE_SIZE)
      for (let i = size - 1; bytes[at + i]! >= 0 && (i < NUMBER_BYTES || bytes[at + i] === 0); i--) {
        value = value * 256 + bytes[at + i]!;
        if (i === 0) return value;
      }
    const each = Int16Array.from({ length: size }, (_, i) => this.pageAt(address + i)!.bytes[(address + i) % PAGE_SIZE]!);
    return each.includes(UNKNOWN) ? each : valueOf(each)!;
  }

  write(address: number, size: number, contents: Contents | undefined): void {
    for (let i = 0, rest = contents; i < size; i++) {
      let byte = UNKNOWN;
      if (typeof rest === "number") rest = (rest - (byte = rest % 256)) / 256;
      else if (typeof rest === "bigint") [byte, rest] = [Number(rest & 255n), rest >> 8n];
      else if (rest) byte = rest[i]!;
      this.pageAt(address + i)!.bytes[(address + i) % PAGE_SIZE] = byte;
    }
  }

  private pageAt(address: number): Page | undefined {
    const number = Math.floor(address / PAGE_SIZE);
    if (number === this.lastNumber) return this.last;
    if (!this.pages.has(number)) this.pages.set(number, this.fetch(number * PAGE_SIZE));
    this.lastNumber = number;
    return (this.last = this.pages.get(number));
  }

  private fetch(start: number): Page | undefined {
    const { snapshot } = this;
    const bytes = new Int16Array(PAGE_SIZE);
    if (contains(MADE_UP, start)) {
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

/** Unknown bytes among known ones are most often padding, and count as zero. The replay shows if that has mattered. */
export function valueOf(contents: Contents): Known | undefined {
  if (typeof contents !== "object") return contents;
  if (contents.every((byte) => byte === UNKNOWN)) return undefined;
  return known(contents.reduceRight((value, byte) => (value << 8n) | BigInt(Math.max(byte, 0)), 0n));
}
