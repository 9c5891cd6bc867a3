/** Reads a log as a stream of checked events. */
import { readSync } from "node:fs";
import { crc32 } from "node:zlib";
import { aligned, readU64 } from "../support/struct.js";
import * as layout from "./layout.js";

const { ChunkHeader, Event, EventHeader } = layout;

const BLOCK_SIZE = 1 << 20;
const BODY_SIZES: Record<number, number> = {
  [Event.start]: layout.StartEvent.size,
  [Event.entry]: layout.EntryEvent.size,
  [Event.exit]: layout.ExitEvent.size,
  [Event.instruction]: layout.InstructionEvent.size,
  [Event.signal]: layout.SignalEvent.size,
  [Event.fork]: layout.ForkEvent.size,
  [Event.yield]: layout.YieldEvent.size,
  [Event.resume]: 0,
};

export interface LoggedEvent {
  kind: number;
  thread: number;
  /** Where it is in the file, and where the next one is. */
  offset: number;
  end: number;
  /** Unix time in microseconds. */
  time: number;
  /** These two are good only until the next event is read. */
  body: Buffer;
  tail: Buffer;
}

/** The events from `offset` up to `limit`, or up to the first one that is not sound. */
export function* readEvents(fd: number, offset: number, limit: number): Generator<LoggedEvent> {
  let block = Buffer.alloc(0);
  let blockStart = offset;
  let storage = block;
  const view = (size: number): Buffer | undefined => {
    if (offset + size > limit) return undefined;
    if (offset + size > blockStart + block.length) {
      const wanted = Math.min(Math.max(size, BLOCK_SIZE), limit - offset);
      if (storage.length < wanted) storage = Buffer.allocUnsafe(wanted);
      let have = 0;
      for (let got = 1; got > 0 && have < wanted; have += got)
        got = readSync(fd, storage, have, Math.min(wanted - have, 2 ** 30), offset + have);
      [block, blockStart] = [storage.subarray(0, have), offset];
      if (have < size) return undefined;
    }
    return block.subarray(offset - blockStart, offset - blockStart + size);
  };

  const at = EventHeader.offsets;
  for (let header; (header = view(EventHeader.size));) {
    const size = header.readUInt32LE(at.size);
    const kind = header.readUInt32LE(at.kind);
    const bodyEnd = EventHeader.size + (BODY_SIZES[kind] ?? Infinity);
    const bytes = size >= bodyEnd ? view(size) : undefined;
    if (!bytes || crc32(bytes.subarray(at.kind)) !== bytes.readUInt32LE(at.checksum)) return;
    const time = Math.floor(readU64(bytes, at.time) / 1000);
    yield {
      kind,
      thread: bytes.readUInt32LE(at.thread),
      offset,
      end: offset + size,
      time,
      body: bytes.subarray(EventHeader.size, bodyEnd),
      tail: bytes.subarray(bodyEnd),
    };
    offset += size;
  }
}

export function* chunksOf({ kind, tail }: LoggedEvent): Generator<{ kind: number; bytes: Buffer }> {
  for (let at = 0; kind !== Event.entry && at < tail.length;) {
    const header = ChunkHeader.read(tail, at);
    at += ChunkHeader.size;
    yield { kind: header.kind, bytes: tail.subarray(at, at + header.size) };
    at += aligned(header.size);
  }
}
