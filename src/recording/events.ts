/** Reads a log as a stream of checked events. A log may have tens of millions, so reading one allocates nothing. */
import { readSync } from "node:fs";
import { crc32 } from "node:zlib";
import { isOn } from "../support/fast-paths.js";
import { aligned } from "../support/struct.js";
import { soundLength } from "./checksum.js";
import * as layout from "../agent/abi/log.js";

const { ChunkHeader, Event, EventHeader } = layout;

const BLOCK_SIZE = 1 << 18;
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
});

/** One event at a time. Places `at` count from the start of that event, and buffers last only until the next. */
export class EventCursor {
  kind = 0;
  thread = 0;
  /** Where it is in the file, and where the next one is. */
  offset: number;
  end: number;
  /** Where its chunks begin and end. */
  chunksAt = 0;
  size = 0;
  private block = Buffer.alloc(0);
  private words = new Int32Array(0);
  /** How much of the block has been read, how much is known to be sound, and where the event is in it. */
  private filled = 0;
  private checked = 0;
  private start = 0;

  /** Each event ends in `trailer` bytes that its `size` leaves out. */
  constructor(
    private readonly fd: number,
    offset: number,
    private readonly limit: number,
    private readonly trailer = 0,
  ) {
    this.offset = this.end = offset;
  }

  /** Unix time in microseconds. */
  get time(): number {
    return Math.floor(this.u64(HEADER.time) / 1000);
  }

  get body(): Buffer {
    return this.bytes(EventHeader.size, BODY_SIZES[this.kind]!);
  }

  get tail(): Buffer {
    const at = EventHeader.size + BODY_SIZES[this.kind]!;
    return this.bytes(at, this.size - at);
  }

  /** Fails at the limit, and at an event that is not sound. */
  next(): boolean {
    this.start += this.end - this.offset;
    this.offset = this.end;
    if (!this.have(EventHeader.size)) return false;
    const size = this.u32(HEADER.size);
    const kind = this.u32(HEADER.kind);
    const bodyEnd = EventHeader.size + (BODY_SIZES[kind] ?? Infinity);
    if (size < bodyEnd + this.trailer || size !== aligned(size) || !this.have(size)) return false;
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

  private have(size: number): boolean {
    if (this.start + size <= this.filled) return true;
    if (this.offset + size > this.limit) return false;
    const wanted = Math.min(Math.max(size, BLOCK_SIZE), this.limit - this.offset);
    if (this.block.length < wanted) {
      this.block = Buffer.allocUnsafeSlow(aligned(wanted));
      this.words = new Int32Array(this.block.buffer);
    }
    this.start = this.filled = 0;
    for (let got = 1; got > 0 && this.filled < wanted; this.filled += got)
      got = readSync(
        this.fd,
        this.block,
        this.filled,
        Math.min(wanted - this.filled, 2 ** 30),
        this.offset + this.filled,
      );
    if (isOn("BULK")) this.checked = soundLength(this.words.subarray(0, Math.min(this.filled, BLOCK_SIZE) / WORD));
    return size <= this.filled;
  }
}

/** The events from `offset` up to `limit`, or up to the first one that is not sound. */
export function* readEvents(fd: number, offset: number, limit: number, trailer = 0): Generator<EventCursor> {
  for (const event = new EventCursor(fd, offset, limit, trailer); event.next();) yield event;
}

export function* chunksOf(event: EventCursor): Generator<{ kind: number; bytes: Buffer }> {
  for (let at = event.chunksAt; at < event.size; at = event.chunkAfter(at))
    yield { kind: event.chunkKind(at), bytes: event.chunkBytes(at) };
}
