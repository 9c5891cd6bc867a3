/** A syscall as the scanner hands it to those that follow descriptors, locks and signals. */
import {
  Chunk,
  ChunkHeader,
  AddressChunk,
  EventHeader,
  ExitEvent,
  Synchronisation,
  ValueChunk,
} from "../agent/abi/log.js";
import { syscallName } from "../agent/link.js";
import type { EventCursor } from "./events.js";

const MAX_SYSCALL = 1024;

/** A thread's latest syscall. Events are numbered as in `Scanner.times`. */
export interface Call {
  /** It has not returned yet. */
  isOpen: boolean;
  number: number;
  /** The entry's event, its offset in the log, and its time. */
  event: number;
  offset: number;
  time: number;
  /** The lower halves of the arguments. Those that the call does not have are arbitrary. */
  arguments: Int32Array;
  /** The CRC-32 of the memory that it reads, apart from its payload. */
  inputHash: number;
  /** Valid once it has returned. */
  exit: number;
  result: number;
}

/** Turns a table by name into one by number, as it is consulted for every call. */
export function bySyscall<Entry>(table: Record<string, Entry>): (number: number) => Entry | undefined {
  let entries: (Entry | undefined)[] | undefined;
  return (number) => {
    entries ??= Array.from({ length: MAX_SYSCALL }, (_, each) => table[syscallName(each)]);
    return entries[number];
  };
}

/** The same entry under each of several names. */
export const sameFor = <Entry>(names: string, entry: Entry): Record<string, Entry> =>
  Object.fromEntries(names.split(" ").map((name) => [name, entry]));

/** The CRC-32 of what a call has sent, from its exit. */
export const sentHash = (event: EventCursor): number => event.u32(EventHeader.size + ExitEvent.offsets.sentHash);

const BYTES_AT = ChunkHeader.size + AddressChunk.size;

/**
 * The offset in the event of the first memory that a call has written, after the chunk at `from`. Zero if there is
 * none.
 */
export function nextWritten(event: EventCursor, from = 0): number {
  for (let at = from ? event.chunkAfter(from - BYTES_AT) : event.chunksAt; at < event.size; at = event.chunkAfter(at))
    if (event.chunkKind(at) === Chunk.memory || event.chunkKind(at) === Chunk.result) return at + BYTES_AT;
  return 0;
}

/** The size and the lower half of the address of what `nextWritten` has found. */
export const writtenSize = (event: EventCursor, at: number): number =>
  event.chunkSize(at - BYTES_AT) - AddressChunk.size;
export const writtenAddress = (event: EventCursor, at: number): number => event.u32(at - AddressChunk.size) | 0;

/** The offset in the event of what the call has written where an argument points, or zero. */
export function writtenAt(event: EventCursor, pointer: number | undefined): number {
  let at = nextWritten(event);
  while (at && writtenAddress(event, at) !== pointer) at = nextWritten(event, at);
  return at;
}

/** The bodies of an event's `synchronisation` chunks of one kind. */
export function synchronisation(event: EventCursor, kind: keyof typeof Synchronisation): Buffer[] {
  const found: Buffer[] = [];
  for (let at = event.chunksAt; at < event.size; at = event.chunkAfter(at))
    if (event.chunkKind(at) === Chunk.synchronisation && event.u32(at + ChunkHeader.size) === Synchronisation[kind])
      found.push(event.chunkBytes(at));
  return found;
}

/** What an event's `ValueChunk` holds. */
export function loggedValue(event: EventCursor): bigint | undefined {
  const [chunk] = synchronisation(event, "value");
  return chunk && ValueChunk.read(chunk).value;
}
