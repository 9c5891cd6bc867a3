/** The CRC-32 of an event. Most events are so short that the call into zlib would take longer than the sum. */
import { crc32 } from "node:zlib";

const POLYNOMIAL = 0xedb88320;
const LONG = 512;
const BYTE_VALUES = 256;

/** Row k has the effect of a byte that is followed by k more. */
const TABLE = new Int32Array(8 * BYTE_VALUES);
for (let byte = 0; byte < BYTE_VALUES; byte++)
  for (let row = 0, sum = byte; row < 8; row++) {
    for (let bit = 0; bit < 8; bit++) sum = (sum >>> 1) ^ (sum & 1 ? POLYNOMIAL : 0);
    TABLE[row * BYTE_VALUES + byte] = sum;
  }

/** `row` is that of the word's last byte. */
const effectOf = (word: number, row: number): number =>
  TABLE[(row + 3) * BYTE_VALUES + (word & 0xff)]! ^
  TABLE[(row + 2) * BYTE_VALUES + ((word >>> 8) & 0xff)]! ^
  TABLE[(row + 1) * BYTE_VALUES + ((word >>> 16) & 0xff)]! ^
  TABLE[row * BYTE_VALUES + (word >>> 24)]!;

/** Of an even number of words. */
export function checksumOf(words: Int32Array, start: number, end: number): number {
  if (4 * (end - start) > LONG)
    return crc32(new Uint8Array(words.buffer, words.byteOffset + 4 * start, 4 * (end - start)));
  let sum = -1;
  for (let at = start; at < end; at += 2) sum = effectOf(words[at]! ^ sum, 4) ^ effectOf(words[at + 1]!, 0);
  return ~sum >>> 0;
}
