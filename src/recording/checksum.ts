/**
 * Verifies the checksums of many events with one call into zlib. Most events are so short that a call for each would
 * take longer than computing its CRC.
 *
 * Three properties of CRC-32 allow this. Its register is zero after a message that is followed by the complement of its
 * checksum. It stays zero over zero bytes. And from zero it goes on as from its initial state if the next word is
 * complemented. So in a copy of the events, the size and checksum in each header are replaced by the complement of the
 * previous event's checksum and by zero, and the word after them is complemented. If every event matches its checksum,
 * the CRC of the whole copy equals that of the last event.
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
/** The starting value that sets zlib's register to zero. */
const ZERO_STATE = 0xffffffff;

/** Reused from call to call. */
let copy = new Int32Array(0);

/** The length in bytes of the whole events that these words begin with, or 0 if any of those fails its checksum. */
export function validLength(words: Int32Array): number {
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
