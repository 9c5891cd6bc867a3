import { closeSync, openSync } from "node:fs";
import { crc32 } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { BlockHeader, Event, EventHeader } from "../../src/agent/abi/log";
import { DamagedLog, readThreadLogs } from "../../src/recording/thread-logs";
import { scratch, write } from "../helpers/friday";
import { holds } from "../helpers/properties";

const PAGE = 4096;
const EVENT_SIZE = EventHeader.size + 8;

function encode(thread, sequence) {
  const event = Buffer.concat([EventHeader.encode({ size: EVENT_SIZE, kind: Event.resume, thread })], EVENT_SIZE);
  event.writeUInt32LE(sequence, EventHeader.size);
  return EventHeader.write({ checksum: crc32(event.subarray(EventHeader.offsets.kind)) }, event, 0);
}

/** Each step is a thread, and whether it takes a new block first. */
function blocksOf(steps) {
  const blocks = [];
  const current = new Map();
  for (const [sequence, [thread, isNew]] of steps.entries()) {
    if (isNew || !current.has(thread)) {
      current.set(thread, []);
      blocks.push(current.get(thread));
    }
    current.get(thread).push(encode(thread, sequence));
  }
  const used = (events) => BlockHeader.size + events.length * EVENT_SIZE;
  return blocks.map((events) =>
    Buffer.concat([BlockHeader.encode({ size: PAGE, used: used(events) }), ...events], PAGE),
  );
}

function read(folder, blocks, numbersIssued) {
  const fd = openSync(write(folder, "events", Buffer.concat([Buffer.alloc(PAGE), ...blocks])), "r");
  try {
    return Array.from(readThreadLogs(fd, 1, PAGE * (blocks.length + 1), numbersIssued), ({ thread }) => thread);
  } finally {
    closeSync(fd);
  }
}

const steps = fc.array(fc.tuple(fc.integer({ min: 1, max: 5 }), fc.boolean()), { minLength: 1, maxLength: 100 });

test("the logs of threads are read in the order of their numbers", () => {
  const folder = scratch();
  holds(steps, (all) => void expect(read(folder, blocksOf(all), all.length)).toEqual(all.map(([thread]) => thread)));
});

test("a changed bit in any of their events is found", () => {
  const folder = scratch();
  holds(steps, fc.nat(), fc.nat(), (all, which, where) => {
    const blocks = blocksOf(all);
    const block = blocks[which % blocks.length];
    block[BlockHeader.size + ((where >> 3) % (BlockHeader.read(block).used - BlockHeader.size))] ^= 1 << (where & 7);
    expect(() => read(folder, blocks, all.length)).toThrow(DamagedLog);
  });
});
