/** Encodes and decodes events in the log's format. The schedule writer fills in their checksums and missing times. */
import { AddressChunk, Chunk, ChunkHeader, EntryEvent, Event, EventHeader, ExitEvent } from "../../agent/abi/log.js";
import { aligned } from "../../support/struct.js";
import { chunksIn } from "../../recording/events.js";

export const ARGUMENTS_AT = EventHeader.size + EntryEvent.size;

export interface EventChunk {
  kind: number;
  bytes: Buffer;
}

export function makeEvent(kind: number, thread: number, body: Buffer[], chunks: EventChunk[] = []): Buffer {
  const encoded = chunks.flatMap(({ kind: chunkKind, bytes }) => [
    ChunkHeader.encode({ kind: chunkKind, size: bytes.length }),
    Buffer.concat([bytes], aligned(bytes.length)),
  ]);
  const event = Buffer.concat([EventHeader.encode({ kind, thread }), ...body, ...encoded]);
  return EventHeader.write({ size: event.length }, event, 0);
}

export const makeExit = (thread: number, result: number, chunks?: EventChunk[]): Buffer =>
  makeEvent(Event.exit, thread, [ExitEvent.encode({ result })], chunks);

/** Gives `event` the time of `source`, and returns it. */
export const withTimeOf = (source: Buffer, event: Buffer): Buffer =>
  EventHeader.write({ time: EventHeader.read(source).time }, event, 0);

export const storeBytes = (address: number, bytes: Buffer): EventChunk => ({
  kind: Chunk.memory,
  bytes: Buffer.concat([AddressChunk.encode({ address }), bytes]),
});

export function storeWord(address: number, value: number): EventChunk {
  const word = Buffer.alloc(Int32Array.BYTES_PER_ELEMENT);
  word.writeUInt32LE(value);
  return storeBytes(address, word);
}

/** The chunks are views into `event`, so writing to them changes it. */
export const chunksOfExit = (event: Buffer): EventChunk[] => [
  ...chunksIn(event.subarray(EventHeader.size + ExitEvent.size)),
];
