/** Reading the text files that users write, and showing text that programs wrote. */
import { isUtf8 } from "node:buffer";
import { closeSync, openSync, readSync } from "node:fs";
import { Readable } from "node:stream";
import { UserError, reason } from "./errors.js";

const MAX_FILE_SIZE = 4 * 1024 * 1024;

/** Detects UTF-16, by a byte-order mark or by a zero byte in the first character. */
export function wideEncoding(bytes: Buffer): "utf-16le" | "utf-16be" | undefined {
  if (bytes.length < 2) return undefined;
  if (bytes.readUInt16LE() === 0xfeff || (bytes[0] !== 0 && bytes[1] === 0)) return "utf-16le";
  if (bytes.readUInt16BE() === 0xfeff || (bytes[0] === 0 && bytes[1] !== 0)) return "utf-16be";
  return undefined;
}

/** Decodes UTF-8 or UTF-16, with or without a byte-order mark, and makes every line end in LF. */
export function decodeText(bytes: Buffer, name: string): string {
  const encoding = wideEncoding(bytes) ?? "utf-8";
  if (encoding === "utf-8" && !isUtf8(bytes)) {
    const lines = bytes.toString("latin1").split(/\r\n?|\n/);
    const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, "latin1"))) + 1;
    throw new UserError(`${name}:${line}: this line is neither UTF-8 nor UTF-16. Save the file as UTF-8.`);
  }
  const text = new TextDecoder(encoding).decode(bytes);
  if (text.includes("\0")) throw new UserError(`${name} is not UTF-8 or UTF-16 text. Save the file as UTF-8.`);
  // Some editors end a file with Ctrl-Z, and joining files leaves byte-order marks at the starts of lines.
  // eslint-disable-next-line no-control-regex
  return text.replace(/\r+\n|\r/g, "\n").replace(/^\ufeff+|\x1a\n?$/gm, "");
}

/** Decodes a stream as it comes, by the encoding that its first bytes show. */
export function decodingStream(input: AsyncIterable<Buffer>): Readable {
  async function* texts(): AsyncGenerator<string> {
    let decoder: InstanceType<typeof TextDecoder> | undefined;
    for await (const bytes of input) {
      decoder ??= new TextDecoder(wideEncoding(bytes));
      yield decoder.decode(bytes, { stream: true });
    }
  }
  return Readable.from(texts());
}

/** Reads a script or a Procfile. Pipes work too. */
export function readTextFile(path: string): string {
  const bytes = Buffer.allocUnsafe(MAX_FILE_SIZE + 1);
  let size = 0;
  try {
    const fd = openSync(path, "r");
    try {
      for (let got = 1; got > 0 && size < bytes.length; size += got)
        got = readSync(fd, bytes, size, bytes.length - size, null);
    } finally {
      closeSync(fd);
    }
  } catch (error) {
    throw new UserError(`cannot read ${path}: ${reason(error)}`);
  }
  if (size > MAX_FILE_SIZE) throw new UserError(`${path} is larger than the limit of ${MAX_FILE_SIZE >> 20} MiB`);
  return decodeText(bytes.subarray(0, size), path);
}

/**
 * Spells out control characters, other than tabs and newlines, so that a terminal does not act on them. It spells out
 * lone surrogates too, which stand for bytes that are not UTF-8 (surrogate-escape.ts) and would all print alike.
 */
export const printable = (text: string): string =>
  text.replace(/[^\P{Cc}\t\n]|\p{Cs}/gu, (character) => {
    const code = character.charCodeAt(0).toString(16).padStart(2, "0");
    return code.length > 2 ? `\\u${code}` : `\\x${code}`;
  });

export const plural = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

export const hex = (value: number | bigint): string => `0x${value.toString(16)}`;

/** Lines of left-aligned columns. */
export function table(rows: string[][]): string[] {
  const widths: number[] = [];
  for (const row of rows) for (const [i, cell] of row.entries()) widths[i] = Math.max(widths[i] ?? 0, cell.length);
  return rows.map((row) =>
    row
      .map((cell, i) => cell.padEnd(widths[i]!))
      .join("  ")
      .trimEnd(),
  );
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, i) => i);
  for (let i = 1; i <= a.length; i++) {
    const next = [i];
    for (let j = 1; j <= b.length; j++)
      next[j] = Math.min(row[j]! + 1, next[j - 1]! + 1, row[j - 1]! + (a[i - 1] === b[j - 1] ? 0 : 1));
    row = next;
  }
  return row[b.length]!;
}

/** A sentence that offers the candidate nearest to a misspelt word, or nothing. */
export function didYouMean(word: string, candidates: Iterable<string>): string {
  let best: string | undefined;
  let limit = word.length < 3 ? 0 : word.length < 5 ? 1 : 2;
  for (const candidate of candidates) {
    if (candidate === word || Math.abs(candidate.length - word.length) > limit) continue;
    const distance = editDistance(word, candidate);
    if (distance <= limit) {
      best = candidate;
      limit = distance - 1;
    }
  }
  return best === undefined ? "" : ` Did you mean "${best}"?`;
}

/** JSON with every control character escaped, so that `printable` leaves it alone. */
export const escapeControls = (json: string): string =>
  json.replace(/[\x7f-\x9f]/g, (control) => `\\u00${control.charCodeAt(0).toString(16)}`);

export const toJson = (value: unknown): string => escapeControls(JSON.stringify(value, null, 2));

/** The text as one word of a shell command. */
export const shellWord = (text: string): string =>
  /^[\w./,:@%+=-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;

/** Text that stays text in HTML and in XML, which forbids some characters even when they are escaped. */
export const escapeMarkup = (text: string): string =>
  printable(text)
    .replace(/[\ufffe\uffff]/gu, "\ufffd")
    .replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
