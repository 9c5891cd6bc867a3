/** Reads the logs of parallel threads as one sequence, in the order of their events' numbers. */
import { pageUp } from "../agent/link.js";
import { PAGE_SIZE } from "../agent/abi/protocol.js";
import { readAt } from "../support/files.js";
import { MinHeap } from "../support/heap.js";
import { readU64 } from "../support/struct.js";
import { EventCursor } from "./events.js";
import { BlockHeader, Chunk, Event, EventHeader, SEQUENCE_SIZE } from "../agent/abi/log.js";

export class DamagedLog extends Error {}

interface Block {
  start: number;
  end: number;
  /** The number of its next event. */
  sequence: number;
  cursor?: EventCursor;
}

function findBlocks(fd: number, first: number, limit: number): Block[] {
  const blocks: Block[] = [];
  for (let at = first; at < limit;) {
    const bytes = readAt(fd, at, BlockHeader.size + EventHeader.size);
    const { size, used } = BlockHeader.read(bytes);
    if (size % PAGE_SIZE !== 0 || used < BlockHeader.size || used > size)
      throw new DamagedLog(`in the block at byte ${at}`);
    const start = at + BlockHeader.size;
    const numberAt = start + EventHeader.read(bytes, BlockHeader.size).size - SEQUENCE_SIZE;
    if (used > BlockHeader.size)
      blocks.push({ start, end: at + used, sequence: readU64(readAt(fd, numberAt, SEQUENCE_SIZE), 0) });
    at += size;
  }
  return blocks;
}

function advance(block: Block): boolean {
  const cursor = block.cursor!;
  if (cursor.end === block.end) return false;
  if (!cursor.next()) throw new DamagedLog(`in the event at byte ${cursor.offset}`);
  block.sequence = cursor.u64(cursor.size);
  return true;
}

function threadsMadeBy(event: EventCursor): number {
  for (let at = event.chunksAt; at < event.size; at = event.chunkAfter(at))
    if (event.chunkKind(at) === Chunk.thread) return 1;
  return Number(event.kind === Event.start);
}

/** `serialEnd` is the end of the `parallel` event, and `drawn` is how many numbers were given out. */
export function* readThreadLogs(fd: number, serialEnd: number, limit: number, drawn: number): Generator<EventCursor> {
  const blocks = findBlocks(fd, pageUp(serialEnd), limit);
  const heap = new MinHeap((a, b) => blocks[a]!.sequence - blocks[b]!.sequence);
  blocks.forEach((_, index) => heap.push(index));
  // A thread that is killed may have drawn one number that it did not commit.
  let count = 0;
  let threads = 1;
  for (let index; (index = heap.pop()) !== undefined;) {
    const block = blocks[index]!;
    if (block.cursor) {
      if (block.sequence - count++ > threads) throw new DamagedLog(`before the event at byte ${block.cursor.offset}`);
      threads += threadsMadeBy(block.cursor);
      yield block.cursor;
    }
    block.cursor ??= new EventCursor(fd, block.start, block.end, SEQUENCE_SIZE);
    if (advance(block)) heap.push(index);
    else block.cursor = undefined;
  }
  if (drawn - count > threads) throw new DamagedLog("at its end, where events are missing");
}
