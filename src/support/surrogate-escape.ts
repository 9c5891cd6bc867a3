/**
 * Converts between bytes and strings without loss, as Python's `surrogateescape` error handler does (PEP 383). Each
 * byte that is not part of well-formed UTF-8 becomes the lone surrogate U+DC00 + byte, which no UTF-8 decodes to.
 */
import { isUtf8 } from "node:buffer";
import { UserError } from "./errors.js";

const ESCAPE_BASE = 0xdc00;

/** The length of the UTF-8 sequence that this byte would begin. */
const sequenceLength = (first: number): number => (first < 0xc0 ? 1 : first < 0xe0 ? 2 : first < 0xf0 ? 3 : 4);

export function bytesToString(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let text = "";
  let decoded = 0;
  for (let at = 0; at < bytes.length;) {
    const first = bytes[at]!;
    const end = at + sequenceLength(first);
    if (first < 0x80 || (first >= 0xc0 && isUtf8(bytes.subarray(at, end)))) {
      at = end;
      continue;
    }
    text += bytes.toString("utf8", decoded, at) + String.fromCharCode(ESCAPE_BASE + first);
    at++;
    decoded = at;
  }
  return text + bytes.toString("utf8", decoded);
}

export function stringToBytes(text: string): Buffer {
  // Splitting at a group leaves the lone surrogates at the odd indices.
  const parts = text.split(/(\p{Cs})/u).map((part, i) => {
    if (i % 2 === 0) return Buffer.from(part);
    const code = part.charCodeAt(0);
    if (code >= ESCAPE_BASE + 0x80 && code <= ESCAPE_BASE + 0xff) return Buffer.of(code - ESCAPE_BASE);
    throw new UserError(
      `this string has the lone surrogate \\u${code.toString(16)}, and only \\udc80 to \\udcff stand for bytes`,
    );
  });
  return Buffer.concat(parts);
}
