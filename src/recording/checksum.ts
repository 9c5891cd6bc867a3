/**
 * Checks many events at once. Most are so short that a call into zlib for each would take longer than the sums.
 *
 * A CRC's state is zero after a message and the complement of its sum, stays zero over zeros, and goes on as if it had
 * just begun if the next word is complemented. So a copy of the events, changed in that way, has the sum of the last
 * event if each has its own.
 */
import { crc32 } from "node:zlib";
import { EventHeader } from "../agent/abi/log.js";

const WORD = Int32Array.BYTES_PER_ELEMENT;
/** V8 keeps the result of a shift as an integer, and that of a division as a float, which makes a slow index. */
const inWords = (bytes: number): number => bytes >>> 2;
const SIZE = inWords(EventHeader.offsets.size);
const SUM = inWords(EventHeader.offsets.checksum);
const FIRST_SUMMED = inWords(EventHeader.offsets.kind);
const HEADER_WORDS = inWords(EventHeader.size);
const ZERO_STATE = 0xffffffff;

let copy = new Int32Array(0);

/** The length in bytes of the whole events that these words begin with, if all of those are sound, or else 0. */
export function soundLength(words: Int32Array): number {
  if (copy.length < words.length) copy = new Int32Array(words.length);
  copy.set(words);
  let at = 0;
  let sum = ~0;
  for (const changed = copy; at + HEADER_WORDS <= words.length;) {
    const size = words[at + SIZE]!;
    if (size < EventHeader.size || size % (2 * WORD) !== 0 || size > (words.length - at) * WORD) break;
    changed[at] = ~sum;
    changed[at + 1] = 0;
    changed[at + FIRST_SUMMED] = ~words[at + FIRST_SUMMED]!;
    sum = words[at + SUM]!;
    at += inWords(size);
  }
  return crc32(new Uint8Array(copy.buffer, 0, at * WORD), ZERO_STATE) === sum >>> 0 ? at * WORD : 0;
}
