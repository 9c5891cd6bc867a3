/** Makes and takes apart the bytes of events. Their times and checksums are set when they are written. */
import { AddressChunk, Chunk, ChunkHeader, EntryEvent, Event, EventHeader, ExitEvent } from "../../recording/layout.js";
import { aligned } from "../../support/struct.js";

export const ARGUMENTS_AT = EventHeader.size + EntryEvent.size;

export interface Piece {
  kind: number;
  bytes: Buffer;
}

export function makeEvent(kind: number, thread: number, body: Buffer[], chunks: Piece[] = []): Buffer {
  const encoded = chunks.flatMap(({ kind: chunkKind, bytes }) => [
    ChunkHeader.encode({ kind: chunkKind, size: bytes.length }),
    Buffer.concat([bytes], aligned(bytes.length)),
  ]);
  const event = Buffer.concat([EventHeader.encode({ kind, thread }), ...body, ...encoded]);
  return EventHeader.write({ size: event.length }, event, 0);
}

export const makeExit = (thread: number, result: number, chunks?: Piece[]): Buffer =>
  makeEvent(Event.exit, thread, [ExitEvent.encode({ result })], chunks);

export const storeBytes = (address: number, bytes: Buffer): Piece => ({
  kind: Chunk.memory,
  bytes: Buffer.concat([AddressChunk.encode({ address }), bytes]),
});

export function storeWord(address: number, value: number): Piece {
  const word = Buffer.alloc(Int32Array.BYTES_PER_ELEMENT);
  word.writeUInt32LE(value);
  return storeBytes(address, word);
}

/** They share the event's memory. */
export function chunksOfExit(event: Buffer): Piece[] {
  const chunks: Piece[] = [];
  for (let at = EventHeader.size + ExitEvent.size; at < event.length;) {
    const { kind, size } = ChunkHeader.read(event, at);
    chunks.push({ kind, bytes: event.subarray(at + ChunkHeader.size, at + ChunkHeader.size + size) });
    at += ChunkHeader.size + aligned(size);
  }
  return chunks;
}
