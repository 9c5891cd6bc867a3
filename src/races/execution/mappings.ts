/**
 * Emulates the calls with which an allocator gets and returns memory: brk, anonymous mmap, munmap, mremap, mprotect and
 * madvise. Which thread makes them, and when, depends on the schedule, so they cannot be taken from the log. An
 * emulated call yields a result, and the chunks that make the agent change the address space.
 */
import { constants } from "node:os";
import { pageUp, syscallName } from "../../agent/link.js";
import { PAGE_SIZE } from "../../agent/abi/protocol.js";
import { readEvents } from "../../recording/events.js";
import * as layout from "../../agent/abi/log.js";
import type { RecordedNode } from "../../recording/recording.js";
import { beginsSlice } from "../../recording/scanner.js";
import { contains, firstWhere, overlap, type Range } from "../../support/collections.js";
import { withFile } from "../../support/files.js";
import { MAP_FIXED, MAP_FIXED_NOREPLACE, MAP_SHARED, type Call } from "./calls.js";
import type { ExpectedEvents } from "./expected-events.js";
import type { EventChunk } from "./events.js";
import type { Region } from "./explorer.js";

const { Chunk } = layout;
const { EEXIST, EFAULT, EINVAL, ENOMEM } = constants.errno;

/** The kernel maps nothing here. It takes the mappings for which no logged address is free. */
const SPARE_ADDRESSES = 0x4000_0000_0000;
const MAX_PLACES_TRIED = 64;
const READ_WRITE = 3;
const ACCESS_BITS = 7;
const MREMAP_MAYMOVE = 1;
const MREMAP_FIXED = 2;
/** MADV_DONTNEED, MADV_FREE and MADV_DONTNEED_LOCKED */
const DISCARDS = [4, 8, 24];

export interface Emulation {
  result: number;
  chunks?: EventChunk[];
}

/** The first and the latest result of `brk` since the last exec. */
export interface Heap {
  start: number;
  end: number;
}

/** The heap after this many slices of the part of the log in which threads took turns. */
export function heapOf(node: RecordedNode, slices = Infinity): Heap {
  let heap = node.origin ? heapOf(node.origin.node, node.origin.slice) : { start: 0, end: 0 };
  const inBrk = new Set<number>();
  let slicesBegun = 0;
  withFile(node.eventsPath, (fd) => {
    for (const { kind, thread, body } of readEvents(fd, layout.FIRST_EVENT_OFFSET, node.validSize)) {
      if (beginsSlice(kind)) slicesBegun++;
      if (slicesBegun > slices) return;
      if (kind === layout.Event.start) heap = { start: 0, end: 0 };
      if (kind === layout.Event.entry && syscallName(layout.EntryEvent.read(body).number) === "brk") inBrk.add(thread);
      if (kind === layout.Event.exit && inBrk.delete(thread))
        heap = movedHeap(heap, layout.ExitEvent.read(body).result);
    }
  });
  return heap;
}

export const movedHeap = ({ start }: Heap, end: number): Heap => ({ start: start || end, end });

const span = (start: number, length: number): Range => ({ start, end: start + pageUp(length) });

const rangeChunk = (kind: number, { start, end }: Range, operand = 0): EventChunk => ({
  kind,
  bytes: layout.RangeChunk.encode({ address: start, length: end - start, operand }),
});

const mapChunk = ({ start, end }: Range, protection: number, sharing: number): EventChunk => ({
  kind: Chunk.map,
  bytes: layout.MapChunk.encode({ address: start, length: end - start, protection, sharing }),
});

/** Emulates one call, of a thread whose last logged event was at `time`. */
export class MappingCall {
  constructor(
    private readonly expectedEvents: ExpectedEvents,
    private readonly regions: Region[],
    private readonly thread: number,
    private readonly time: number,
  ) {}

  emulate({ name, words }: Call, heap: Heap): Emulation {
    const [address = 0, length = 0, third = 0, flags = 0, destination = 0] = words;
    if (name === "brk") return this.moveBreak(address, heap);
    if (name === "mmap") return length === 0 ? { result: -EINVAL } : this.map(address, length, third, flags);
    if (address % PAGE_SIZE !== 0) return { result: -EINVAL };
    const range = span(address, length);
    if (name === "munmap")
      return length === 0 ? { result: -EINVAL } : { result: 0, chunks: [rangeChunk(Chunk.unmap, range)] };
    if (name === "mremap") return this.remap(range, pageUp(third), flags, destination);
    const parts = this.partsOf(range);
    if (parts.reduce((total, { start, end }) => total + end - start, 0) < pageUp(length)) return { result: -ENOMEM };
    if (name === "mprotect") return { result: 0, chunks: [rangeChunk(Chunk.protect, range, third & ACCESS_BITS)] };
    const discarded = DISCARDS.includes(third) ? parts.filter(({ shared }) => !shared) : [];
    return { result: 0, chunks: discarded.map((part) => rangeChunk(Chunk.discard, part)) };
  }

  private partsOf(range: Range): Region[] {
    return this.regions
      .filter((region) => overlap(region, range))
      .map((region) => ({
        ...region,
        start: Math.max(region.start, range.start),
        end: Math.min(region.end, range.end),
      }));
  }

  private isFree(range: Range): boolean {
    const isReserved = this.expectedEvents.reserved.some((file) => file.time >= this.time && overlap(file, range));
    return !isReserved && !this.regions.some((region) => overlap(region, range));
  }

  /**
   * A usable address at which this thread got a mapping of this length in the recorded run. Preferring those keeps most
   * pointers as they were.
   */
  private loggedPlace(length: number, isUsable = (range: Range): boolean => this.isFree(range)): Range | undefined {
    const logged = this.expectedEvents.placements.get(length) ?? [];
    const first = firstWhere(0, logged.length, (i) => logged[i]!.time >= this.time);
    const own = logged.slice(first, first + MAX_PLACES_TRIED).filter(({ thread }) => thread === this.thread);
    return own.map(({ address }) => span(address, length)).find(isUsable);
  }

  private sparePlace(length: number): Range {
    let spare = span(SPARE_ADDRESSES, length);
    for (const region of this.regions) if (overlap(region, spare)) spare = span(region.end, length);
    return spare;
  }

  private map(address: number, length: number, protection: number, flags: number): Emulation {
    const wished = span(address, length);
    if (flags & MAP_FIXED_NOREPLACE && this.partsOf(wished).length > 0) return { result: -EEXIST };
    const isGranted =
      flags & (MAP_FIXED | MAP_FIXED_NOREPLACE) || (address && address % PAGE_SIZE === 0 && this.isFree(wished));
    const range = isGranted ? wished : (this.loggedPlace(pageUp(length)) ?? this.sparePlace(length));
    return { result: range.start, chunks: [mapChunk(range, protection & ACCESS_BITS, flags & MAP_SHARED)] };
  }

  private remap(old: Range, length: number, flags: number, destination: number): Emulation {
    const source = this.regions.find((region) => contains(region, old.start));
    if (!source) return { result: -EFAULT };
    const kept = span(old.start, Math.min(length, old.end - old.start));
    const fits = old.start + length <= old.end || this.isFree({ start: old.end, end: old.start + length });
    if (!fits && !(flags & MREMAP_MAYMOVE)) return { result: -ENOMEM };
    const mayMove = flags & MREMAP_MAYMOVE && old.start + length > old.end;
    const logged = mayMove
      ? this.loggedPlace(length, (range) => (range.start === old.start ? fits : this.isFree(range)))
      : undefined;
    const to = flags & MREMAP_FIXED ? destination : (logged ?? (fits ? old : this.sparePlace(length))).start;
    const added = { start: to + kept.end - kept.start, end: to + length };
    const chunks = [
      kept.end < old.end && rangeChunk(Chunk.unmap, { start: kept.end, end: old.end }),
      to !== old.start && rangeChunk(Chunk.move, kept, to),
      added.start < added.end && mapChunk(added, source.protection, source.shared),
    ];
    return { result: to, chunks: chunks.filter((chunk) => chunk !== false) };
  }

  private moveBreak(wanted: number, heap: Heap): Emulation {
    const old = pageUp(heap.end);
    const end = pageUp(wanted);
    if (wanted < heap.start || (end > old && this.partsOf({ start: old, end }).length > 0)) return { result: heap.end };
    const change =
      end > old ? mapChunk({ start: old, end }, READ_WRITE, 0) : rangeChunk(Chunk.unmap, { start: end, end: old });
    return { result: wanted, chunks: end === old ? [] : [change] };
  }
}
