/** The ways in which a text file reaches us, each of which must give what the clean one gives. */
import { gzipSync } from "node:zlib";

const utf16 = (text) => Buffer.from(text, "utf16le");
export const SAVED = {
  "a byte-order mark": (text) => `\ufeff${text}`,
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  CR: (text) => text.replaceAll("\n", "\r"),
  "UTF-16": (text) => utf16(`\ufeff${text.replaceAll("\n", "\r\n")}`),
  "big-endian UTF-16 without a mark": (text) => utf16(text).swap16(),
  gzip: gzipSync,
  "gzip without its end": (text) => gzipSync(text).subarray(0, -6),
  "blank lines": (text) => `\n${text.replaceAll("\n", "\n \n\n")}`,
  "no last newline": (text) => text.trimEnd(),
};
