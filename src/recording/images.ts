/** Follows a log's mappings, to learn which binaries a node has loaded, where, and when. */
import { pageDown } from "../agent/link.js";
import { contains, type Range } from "../support/collections.js";
import type { Read } from "../support/struct.js";
import { Sharing, type MapChunk } from "../agent/abi/log.js";
import type { Binary } from "./stored-files.js";

const PROT_EXEC = 4;

/** A binary in a node's memory. */
export interface Image extends Range {
  binary: Binary;
  path: string;
  /** What to add to the addresses in the file. */
  bias: number;
  /**
   * It is fully mapped once `loadedAt` slices have finished, and gone once `unloadedAt` have. Zero means from the
   * start.
   */
  loadedAt: number;
  unloadedAt: number;
}

/** Shared memory. Two ranges with the same `file` show the same byte at equal distances from their origins. */
export interface SharedRange extends Range {
  /**
   * Identifies the file on its host. Zero for anonymous memory, which is at the same address in all nodes that share
   * it.
   */
  file: bigint;
  /** The address that offset 0 of the file would have. */
  origin: number;
}

/** The part of a node's run in which it runs one program: from its start or an exec to its next exec. */
export interface Epoch {
  firstSlice: number;
  programEntry: number;
  /** The first is the program itself. */
  images: Image[];
  /** The dynamic linker. */
  interpreter?: Image;
  /** The first thread has its thread-local storage once this many slices have finished. */
  threadLocalsAt: number;
  /** Every shared mapping that exists at some time in the epoch. */
  shared: SharedRange[];
}

export const epochAt = (epochs: Epoch[], slice: number): Epoch =>
  epochs.findLast((epoch) => epoch.firstSlice < slice) ?? epochs[0]!;

export class ImageTracker {
  readonly epochs: Epoch[] = [];

  private get epoch(): Epoch {
    return this.epochs.at(-1)!;
  }

  started(programEntry: number, slice: number): void {
    this.epochs.push({ firstSlice: slice, programEntry, images: [], threadLocalsAt: Infinity, shared: [] });
  }

  /** A forked child begins with what its parent had after `slice` slices. */
  inherit(parent: Epoch[], slice: number): void {
    const { programEntry, images, interpreter, shared } = epochAt(parent, slice);
    const present = images.filter((image) => image.loadedAt <= slice && slice < image.unloadedAt);
    const copies = present.map((image) => ({ ...image, loadedAt: 0, unloadedAt: Infinity }));
    this.epochs.push({
      firstSlice: 0,
      programEntry,
      images: copies,
      interpreter: copies[present.indexOf(interpreter!)],
      threadLocalsAt: 0,
      shared: [...shared],
    });
  }

  /**
   * `slice` is the one that begins with this change. `atStart` marks the mappings that the agent made to load the
   * program and its dynamic linker.
   */
  mapped(map: Read<typeof MapChunk>, path: string, binary: Binary | undefined, slice: number, atStart: boolean): void {
    const { images, shared } = this.epoch;
    if (map.sharing === Sharing.turns)
      shared.push({
        start: map.address,
        end: map.address + map.length,
        file: map.file,
        origin: map.file ? map.address - map.offset : 0,
      });
    // The dynamic linker maps the segments of a library with one call after another.
    const last = images.at(-1)?.unloadedAt === Infinity ? images.at(-1) : undefined;
    if (last && last.loadedAt > 0 && contains(last, map.address) && (last.binary === binary || slice === last.loadedAt))
      last.loadedAt = slice + 1;
    const segment = binary?.code.find(({ offset }) => pageDown(offset) === map.offset);
    if (!binary || !segment || !(map.protection & PROT_EXEC)) return;
    const bias = map.address - pageDown(segment.address);
    if (last?.binary === binary && last.bias === bias) return;
    const span = { start: bias + binary.span.start, end: bias + binary.span.end };
    images.push({ ...span, binary, path, bias, loadedAt: atStart ? 0 : slice + 1, unloadedAt: Infinity });
    if (atStart && images.length === 2) this.epoch.interpreter = images[1];
  }

  threadPointerSet(slice: number): void {
    this.epoch.threadLocalsAt = Math.min(this.epoch.threadLocalsAt, slice + 1);
  }

  unmapped(range: Range, slice: number): void {
    for (const image of this.epoch.images)
      if (image.unloadedAt === Infinity && contains(range, image.bias + image.binary.code[0]!.address))
        image.unloadedAt = slice + 1;
  }
}
