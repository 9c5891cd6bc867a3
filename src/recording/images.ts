/** Follows a log's mappings, to learn which binaries a node has loaded, where, and when. */
import { pageDown } from "../agent/link.js";
import { contains, overlap, type Range } from "../support/collections.js";
import type { Read } from "../support/struct.js";
import type { MapChunk } from "./layout.js";
import type { Binary } from "./stored-files.js";

const PROT_EXEC = 4;

/** A binary in a node's memory. The first one is the program itself. */
export interface Image extends Range {
  binary: Binary;
  path: string;
  /** What to add to the addresses in the file. */
  bias: number;
  /** It is whole once this many slices have started, and gone once `unloadedAt` have. */
  loadedAt: number;
  unloadedAt: number;
}

export class ImageTracker {
  readonly images: Image[] = [];

  /** `slice` is the one that begins with this change. */
  mapped(map: Read<typeof MapChunk>, path: string, binary: Binary | undefined, slice: number): void {
    // The dynamic linker maps the segments of a library with one call after another.
    const last = this.images.at(-1);
    if (last && last.unloadedAt === Infinity && slice > 0 && slice - last.loadedAt <= 1 && contains(last, map.address))
      last.loadedAt = slice + 1;
    const segment = binary?.code.find(({ offset }) => pageDown(offset) === map.offset);
    if (!binary || !segment || !(map.protection & PROT_EXEC)) return;
    const bias = map.address - pageDown(segment.address);
    if (last?.binary === binary && last.bias === bias && last.unloadedAt === Infinity) return;
    const span = { start: bias + binary.span.start, end: bias + binary.span.end };
    this.images.push({ ...span, binary, path, bias, loadedAt: slice === 0 ? 0 : slice + 1, unloadedAt: Infinity });
  }

  unmapped(range: Range, slice: number): void {
    for (const image of this.images) {
      const start = image.bias + image.binary.code[0]!.address;
      if (image.unloadedAt === Infinity && overlap(range, { start, end: start + 1 })) image.unloadedAt = slice + 1;
    }
  }
}
