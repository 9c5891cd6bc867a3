/**
 * Append-only lists of numbers that may be too long for memory, such as the index of a log. Each is kept in pages. All
 * columns of a thread share one memory budget. Beyond it, the page that has been in memory longest is evicted to a
 * temporary file, and is read back on demand.
 */
import { randomUUID } from "node:crypto";
import { openSync, readSync, unlinkSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Sequence } from "./collections.js";
import { UserError, reason } from "./errors.js";
import { wholeNumberSetting } from "./fast-paths.js";

const PAGE_BITS = 10;
const PAGE_LENGTH = 1 << PAGE_BITS;
const PAGE_BYTES = PAGE_LENGTH * Float64Array.BYTES_PER_ELEMENT;
const FIRST_LENGTH = 8;
const DEFAULT_BUDGET_MIB = 128;
const PAGES_PER_SLAB = 512;
const MIN_PAGES = 2;

class Page {
  isDirty = true;
  /** Its offset in the file, once it has been evicted. */
  position: number | undefined;

  constructor(public values: Float64Array | undefined) {}
}

class Pool {
  private capacity: number | undefined;
  /** The pages in memory, as a ring. `oldest` is the slot to fill next. */
  private readonly resident: Page[] = [];
  private oldest = 0;
  private slab: ArrayBuffer | undefined;
  private file: number | undefined;
  private fileSize = 0;

  /** Gives the page a buffer of the full size, and reads its contents back if it was evicted. */
  load(page: Page): Float64Array {
    const budget = (): number => (wholeNumberSetting("FRIDAY_INDEX_MIB") ?? DEFAULT_BUDGET_MIB) * 2 ** 20;
    this.capacity ??= Math.max(budget() / PAGE_BYTES, MIN_PAGES);
    try {
      const values = this.resident.length < this.capacity ? this.allocate() : this.evict();
      this.resident[this.oldest] = page;
      this.oldest = (this.oldest + 1) % this.capacity;
      if (page.position !== undefined) readSync(this.file!, values, 0, PAGE_BYTES, page.position);
      page.values = values;
      return values;
    } catch (error) {
      throw new UserError(
        `The index of a long log needs room in ${tmpdir()}: ${reason(error)}. TMPDIR names another folder.`,
      );
    }
  }

  private allocate(): Float64Array {
    if (this.resident.length % PAGES_PER_SLAB === 0) this.slab = new ArrayBuffer(PAGES_PER_SLAB * PAGE_BYTES);
    return new Float64Array(this.slab!, (this.resident.length % PAGES_PER_SLAB) * PAGE_BYTES, PAGE_LENGTH);
  }

  private evict(): Float64Array {
    const page = this.resident[this.oldest]!;
    const values = page.values!;
    if (page.position === undefined) {
      page.position = this.fileSize;
      this.fileSize += PAGE_BYTES;
    }
    if (page.isDirty) {
      this.file ??= this.open();
      let done = 0;
      while (done < PAGE_BYTES) done += writeSync(this.file, values, done, PAGE_BYTES - done, page.position + done);
    }
    page.values = undefined;
    page.isDirty = false;
    return values;
  }

  private open(): number {
    const path = join(tmpdir(), `friday-${randomUUID()}`);
    const file = openSync(path, "wx+", 0o600);
    unlinkSync(path);
    return file;
  }
}

const pool = new Pool();

export class Column implements Sequence<number> {
  length = 0;
  /** The first page begins small, and joins the pool only when it has its full size. */
  private readonly pages = [new Page(new Float64Array(FIRST_LENGTH))];

  at(index: number): number | undefined {
    if (index < 0) index += this.length;
    if (!(index >= 0 && index < this.length)) return undefined;
    const page = this.pages[index >>> PAGE_BITS]!;
    return (page.values ?? pool.load(page))[index & (PAGE_LENGTH - 1)];
  }

  push(value: number): void {
    const within = this.length & (PAGE_LENGTH - 1);
    const pageIndex = this.length >>> PAGE_BITS;
    this.pages[pageIndex] ??= new Page(undefined);
    const page = this.pages[pageIndex];
    let values = page.values ?? pool.load(page);
    if (within === values.length) {
      const small = values;
      values = 2 * within < PAGE_LENGTH ? new Float64Array(2 * within) : pool.load(page);
      page.values = values;
      values.set(small);
    }
    values[within] = value;
    page.isDirty = true;
    this.length++;
  }
}
