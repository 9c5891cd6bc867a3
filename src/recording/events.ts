/**
 * Reads a log's events one by one, and verifies their checksums. src/agent/abi/log.ts has the layout: an event is a
 * header, a body whose size depends on its kind, and then chunks or, in a syscall's entry, the arguments.
 *
 * A log may have tens of millions of events, so reading one allocates nothing. A single cursor moves over a block of
 * the file, and fields are read from that block in place.
 */
import { readSync } from "node:fs";
import { crc32 } from "node:zlib";
import { isOn } from "../support/fast-paths.js";
import { aligned } from "../support/struct.js";
import { validLength } from "./checksum.js";
import * as layout from "../agent/abi/log.js";

const { ChunkHeader, Event, EventHeader } = layout;

const BLOCK_SIZE = 1 << 18;
const MAX_READ = 2 ** 30;
const WORD = Int32Array.BYTES_PER_ELEMENT;
const HEADER = EventHeader.offsets;
const BODY_SIZES: number[] = Object.assign([], {
  [Event.start]: layout.StartEvent.size,
  [Event.entry]: layout.EntryEvent.size,
  [Event.exit]: layout.ExitEvent.size,
  [Event.instruction]: layout.InstructionEvent.size,
  [Event.signal]: layout.SignalEvent.size,
  [Event.fork]: layout.ForkEvent.size,
  [Event.yield]: layout.YieldEvent.size,
  [Event.resume]: 0,
  [Event.parallel]: 0,
  [Event.fingerprint]: layout.FingerprintEvent.size,
});

/**
 * Points at one event at a time. Every `at` is a byte offset from the start of that event. The buffers that it returns
 * are valid only until the next call of `next`.
 */
export class EventCursor {
  kind = 0;
  thread = 0;
  /** The file offsets of this event and of the next. */
  offset: number;
  end: number;
  /** Its chunks lie from `chunksAt` up to `size`. */
  chunksAt = 0;
  size = 0;
  private block = Buffer.alloc(0);
  private words = new Int32Array(0);
  /**
   * In bytes of the block: how many have been read, how many have passed the bulk checksum, and where the event starts.
   */
  private filled = 0;
  private checked = 0;
  private start = 0;

  /**
   * Reads from `offset` up to `limit`. In the logs of parallel threads, each event ends in `trailer` bytes that hold
   * its sequence number, and that `size` leaves out.
   */
  constructor(
    private readonly fd: number,
    offset: number,
    private readonly limit: number,
    private readonly trailer = 0,
  ) {
    this.offset = offset;
    this.end = offset;
  }

  /** Unix time in microseconds. */
  get time(): number {
    return Math.floor(this.u64(HEADER.time) / 1000);
  }

  get body(): Buffer {
    return this.bytes(EventHeader.size, BODY_SIZES[this.kind]!);
  }

  /** All that follows the body. */
  get tail(): Buffer {
    const at = EventHeader.size + BODY_SIZES[this.kind]!;
    return this.bytes(at, this.size - at);
  }

  /** Moves to the next event. Returns false at the limit, and at an event that is damaged. */
  next(): boolean {
    this.start += this.end - this.offset;
    this.offset = this.end;
    if (!this.load(EventHeader.size)) return false;
    const size = this.u32(HEADER.size);
    const kind = this.u32(HEADER.kind);
    const bodyEnd = EventHeader.size + (BODY_SIZES[kind] ?? Infinity);
    if (size < bodyEnd + this.trailer || size !== aligned(size) || !this.load(size)) return false;
    this.kind = kind;
    this.size = size - this.trailer;
    this.thread = this.u32(HEADER.thread);
    this.chunksAt = kind === Event.entry ? this.size : bodyEnd;
    this.end = this.offset + size;
    if (this.start < this.checked) return true;
    return crc32(this.block.subarray(this.start + HEADER.kind, this.start + size)) === this.u32(HEADER.checksum);
  }

  u32(at: number): number {
    return this.words[(this.start + at) >>> 2]! >>> 0;
  }

  u64(at: number): number {
    return this.u32(at) + this.u32(at + WORD) * 2 ** 32;
  }

  bytes(at: number, size: number): Buffer {
    return this.block.subarray(this.start + at, this.start + Math.min(at + size, this.size));
  }

  chunkKind(at: number): number {
    return this.u32(at + ChunkHeader.offsets.kind);
  }

  chunkSize(at: number): number {
    return this.u32(at + ChunkHeader.offsets.size);
  }

  chunkBytes(at: number): Buffer {
    return this.bytes(at + ChunkHeader.size, this.chunkSize(at));
  }

  chunkAfter(at: number): number {
    return at + ChunkHeader.size + aligned(this.chunkSize(at));
  }

  /** Makes sure that the block holds `size` bytes of the current event. Returns false if the log ends before that. */
  private load(size: number): boolean {
    if (this.start + size <= this.filled) return true;
    if (this.offset + size > this.limit) return false;
    const wanted = Math.min(Math.max(size, BLOCK_SIZE), this.limit - this.offset);
    if (this.block.length < wanted) {
      this.block = Buffer.allocUnsafeSlow(aligned(wanted));
      this.words = new Int32Array(this.block.buffer);
    }
    this.start = 0;
    this.filled = 0;
    while (this.filled < wanted) {
      const length = Math.min(wanted - this.filled, MAX_READ);
      const got = readSync(this.fd, this.block, this.filled, length, this.offset + this.filled);
      if (got === 0) break;
      this.filled += got;
    }
    if (isOn("BULK")) this.checked = validLength(this.words.subarray(0, Math.min(this.filled, BLOCK_SIZE) / WORD));
    return size <= this.filled;
  }
}

/** The events from `offset` up to `limit`, or up to the first damaged one. It yields the same cursor each time. */
export function* readEvents(fd: number, offset: number, limit: number, trailer = 0): Generator<EventCursor> {
  for (const event = new EventCursor(fd, offset, limit, trailer); event.next();) yield event;
}

/** The chunks that fill these bytes, as views into them. */
export function* chunksIn(bytes: Buffer): Generator<{ kind: number; bytes: Buffer }> {
  for (let at = 0; at + ChunkHeader.size <= bytes.length;) {
    const { kind, size } = ChunkHeader.read(bytes, at);
    yield { kind, bytes: bytes.subarray(at + ChunkHeader.size, at + ChunkHeader.size + size) };
    at += ChunkHeader.size + aligned(size);
  }
}

export const chunksOf = (event: EventCursor): ReturnType<typeof chunksIn> =>
  chunksIn(event.bytes(event.chunksAt, event.size));
