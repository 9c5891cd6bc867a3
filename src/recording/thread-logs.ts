/**
 * Reads the logs of parallel threads as one sequence.
 *
 * Under `--threads parallel`, each thread appends to blocks of its own in the node's `events` file, and ends each event
 * with a sequence number from a shared counter. This merges the blocks by those numbers. A thread that is killed may
 * have taken one number without committing its event, so one gap for each thread is allowed. More mean damage.
 */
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
  /** The sequence number of its next event. */
  sequence: number;
  /** Exists only while the merge is within the block, as a cursor holds a buffer. */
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

/** `serialEnd` is the end of the `parallel` event, and `numbersIssued` is the final value of the shared counter. */
export function* readThreadLogs(
  fd: number,
  serialEnd: number,
  limit: number,
  numbersIssued: number,
): Generator<EventCursor> {
  const blocks = findBlocks(fd, pageUp(serialEnd), limit);
  const heap = new MinHeap((a, b) => blocks[a]!.sequence - blocks[b]!.sequence);
  blocks.forEach((_, index) => heap.push(index));
  let count = 0;
  let threads = 1;
  for (let index = heap.pop(); index !== undefined; index = heap.pop()) {
    const block = blocks[index]!;
    if (block.cursor) {
      if (block.sequence - count > threads) throw new DamagedLog(`before the event at byte ${block.cursor.offset}`);
      count++;
      threads += threadsMadeBy(block.cursor);
      yield block.cursor;
    }
    block.cursor ??= new EventCursor(fd, block.start, block.end, SEQUENCE_SIZE);
    if (advance(block)) heap.push(index);
    else block.cursor = undefined;
  }
  if (numbersIssued - count > threads) throw new DamagedLog("at its end, where events are missing");
}
