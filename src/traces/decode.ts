/** From the bytes of a file, however it was saved, to text whose lines end in LF. */
import { isAscii } from "node:buffer";
import { StringDecoder } from "node:string_decoder";
import { createGunzip } from "node:zlib";
import { UserError, errorCode } from "../support/errors.js";
import { wideEncoding } from "../support/text.js";

export type Warn = (text: string) => void;

export const isGzip = (bytes: Buffer): boolean => bytes[0] === 0x1f && bytes[1] === 0x8b;

/** Small, as a block may grow a thousandfold. */
const GZIP_BLOCK = 16 * 1024;

/** Drives the stream by hand, because `pipeline` would drop the last output of a file that is cut off. */
export async function* gunzip(input: AsyncIterable<Buffer>, path: string, warn: Warn): AsyncGenerator<Buffer> {
  const output: Buffer[] = [];
  const stream = createGunzip().on("data", (bytes: Buffer) => output.push(bytes));
  let failure: Error | undefined;
  let wake = (): void => {};
  stream.on("error", (error) => {
    failure = error;
  });
  stream.on("close", () => wake());
  /** Starts an operation on the stream, and waits until that is done or the stream has closed. */
  const step = (start: (done: () => void) => void): Promise<void> =>
    new Promise((resolve) => {
      if (stream.closed) return resolve();
      wake = resolve;
      start(resolve);
    });
  try {
    for await (const bytes of input) {
      for (let at = 0; at < bytes.length && !failure; at += GZIP_BLOCK) {
        await step((done) => stream.write(bytes.subarray(at, at + GZIP_BLOCK), () => done()));
        if (output.length > 0) yield Buffer.concat(output.splice(0));
      }
      if (failure) break;
    }
    await step(() => stream.end());
    yield* output;
  } finally {
    stream.destroy();
  }
  if (errorCode(failure) === "Z_BUF_ERROR") warn("the gzip file is cut off, and is read as far as it goes");
  else if (failure) throw new UserError(`${path} is a damaged gzip file: ${failure.message}`);
}

/**
 * `start` holds the first bytes. A byte-order mark, or UTF-16 without one, overrides the encoding that the user
 * `named`.
 */
export function makeDecoder(start: Buffer, named: string | undefined): (bytes: Buffer) => string {
  const encoding = wideEncoding(start) ?? (start.toString("hex", 0, 3) === "efbbbf" ? undefined : named);
  if (encoding === undefined) {
    const decoder = new StringDecoder();
    // ASCII is decoded faster as Latin-1. That is safe unless the last block may have ended within a character.
    let wasAscii = true;
    return (bytes) => {
      const canSkipDecoder = wasAscii;
      wasAscii = isAscii(bytes);
      return canSkipDecoder && wasAscii ? bytes.toString("latin1") : decoder.write(bytes);
    };
  }
  try {
    const decoder = new TextDecoder(encoding);
    // As a stream, which also keeps Node 20 from reading windows-1252 as Latin-1.
    return (bytes) => decoder.decode(bytes, { stream: true });
  } catch {
    throw new UserError(`"${encoding}" is not an encoding. Give one such as windows-1252 or shift_jis.`);
  }
}

/** Joining files leaves byte-order marks at the starts of lines, and some editors end a file with Ctrl-Z. */
// eslint-disable-next-line no-control-regex
const STRAY_CHARACTERS = /\ufeff|\x1a(?=\n?$)/g;

export const normaliseText = (text: string): string =>
  ["\r", "\ufeff", "\x1a"].some((each) => text.includes(each))
    ? text.replace(/\r{1,2}\n|\r/g, "\n").replace(STRAY_CHARACTERS, "")
    : text;

export async function* decode(
  input: AsyncIterable<Buffer>,
  decoder: (bytes: Buffer) => string,
  warn: Warn,
): AsyncGenerator<string> {
  let held = "";
  for await (const bytes of input) {
    const text = held + decoder(bytes);
    if (text.includes("\ufffd"))
      warn("some bytes are not UTF-8, and are shown as \ufffd. Name the encoding with --encoding");
    // A CR at the end of a block may be half of a CRLF.
    held = /\r*$/.exec(text.slice(-2))![0];
    yield normaliseText(held ? text.slice(0, -held.length) : text);
  }
  yield normaliseText(held);
}
