import { crc32 } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { validLength } from "../../src/recording/checksum";
import { EventHeader } from "../../src/agent/abi/log";
import { holds } from "../helpers/properties";

function eventOf(words) {
  const event = Buffer.concat([Buffer.alloc(8), Buffer.from(words.buffer)]);
  return EventHeader.write({ size: event.length, checksum: crc32(event.subarray(8)) }, event, 0);
}

const events = fc.array(fc.bigUint64Array({ minLength: EventHeader.size / 8 }).map(eventOf), { minLength: 1 });
const lengthOf = (bytes) => validLength(new Int32Array(new Uint8Array(bytes).buffer));

test("valid events pass together, up to one that is not whole", () => {
  holds(events, (all) => {
    const bytes = Buffer.concat(all);
    expect(lengthOf(bytes)).toBe(bytes.length);
    expect(lengthOf(bytes.subarray(0, -4))).toBe(bytes.length - all.at(-1).length);
  });
});

test("no event with a flipped bit passes", () => {
  holds(events, fc.nat(), (all, choice) => {
    const bytes = Buffer.concat(all);
    const bit = choice % (8 * bytes.length);
    bytes[bit >> 3] ^= 1 << (bit % 8);
    expect(lengthOf(bytes)).toBeLessThanOrEqual(bit >> 3);
  });
});
