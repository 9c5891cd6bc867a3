/**
 * Opens an input, and reads its beginning so that drivers can recognise the format. An input may be a pipe, so nothing
 * relies on being able to read it twice.
 */
import { createReadStream, existsSync, statSync, type Stats } from "node:fs";
import { basename } from "node:path";
import { UserError, reason } from "../support/errors.js";
import { decode, gunzip, isGzip, makeDecoder, normaliseText, type Warn } from "./decode.js";
import type { Input } from "./events/driver.js";
import { MAX_ENTRY_SIZE, MAX_INPUT_SIZE, checkMemory, entryTooLong } from "./events/limits.js";

const HEAD_SIZE = 64 * 1024;
const HEAD_LINES = 200;
const BLOCK_SIZE = 256 * 1024;
const ENDINGS = /(\.(gz|log|txt|out|json|jsonl|strace|trace|\d{4}-\d\d-\d\d))+$/i;

const tooLarge = (path: string): UserError =>
  new UserError(`${path} is larger than the limit of ${MAX_INPUT_SIZE / 2 ** 30} GiB`);

/** An argument is a path, `-`, or either after `HOST=`. */
export function splitArgument(argument: string): { path: string; host: string } {
  const [, named, rest] = (existsSync(argument) ? undefined : /^([^=/@]+)=(.+)$/s.exec(argument)) ?? [];
  const path = rest ?? argument;
  const name = path === "-" ? "stdin" : basename(path);
  // A number at the end is a process of `strace -ff` or a rotation, unless it is part of an address.
  const stem = name.replace(/(?<!\.\d+)\.\d+(\.gz)?$/, "").replace(ENDINGS, "");
  return { path, host: named ?? (stem || name).replaceAll("@", "_") };
}

/** Returns the first bytes, a generator of all the bytes including those, and a function that closes the source. */
async function peek(source: AsyncGenerator<Buffer>): Promise<[Buffer, AsyncGenerator<Buffer>, () => Promise<unknown>]> {
  const blocks: Buffer[] = [];
  for (let size = 0; size < HEAD_SIZE;) {
    const next = await source.next();
    if (next.done) break;
    blocks.push(next.value);
    size += next.value.length;
  }
  async function* all(): AsyncGenerator<Buffer> {
    try {
      yield* blocks;
      yield* source;
    } finally {
      await source.return(undefined);
    }
  }
  return [Buffer.concat(blocks).subarray(0, HEAD_SIZE), all(), () => source.return(undefined)];
}

async function* readBytes(path: string, warn: Warn): AsyncGenerator<Buffer> {
  async function* raw(): AsyncGenerator<Buffer> {
    try {
      yield* path === "-" ? process.stdin : createReadStream(path, { highWaterMark: BLOCK_SIZE });
    } catch (error) {
      throw new UserError(`cannot read ${path}: ${reason(error)}`);
    }
  }
  const [start, stored] = await peek(raw());
  let size = 0;
  for await (const bytes of isGzip(start) ? gunzip(stored, path, warn) : stored) {
    size += bytes.length;
    if (size > MAX_INPUT_SIZE) throw tooLarge(path);
    checkMemory(path);
    yield bytes;
  }
}

async function eachLine(input: Input, visit: Parameters<Input["eachLine"]>[0]): Promise<void> {
  let rest = "";
  let line = 0;
  for await (const text of input.text()) {
    const lines = (rest + text).split("\n");
    rest = lines.pop()!;
    for (const each of lines) {
      line++;
      if (each.length > MAX_ENTRY_SIZE) throw entryTooLong(input.path, line);
      if (each.trim()) visit(each, line, /* ended */ true);
    }
    if (rest.length > MAX_ENTRY_SIZE) throw entryTooLong(input.path, line + 1);
  }
  if (rest.trim()) visit(rest, line + 1, /* ended */ false);
}

function statusOf(path: string): Stats | undefined {
  try {
    return path === "-" ? undefined : statSync(path);
  } catch (error) {
    throw new UserError(`cannot read ${path}: ${reason(error)}`);
  }
}

export async function openInput(argument: string, encoding: string | undefined, note: Warn): Promise<Input> {
  const { path, host } = splitArgument(argument);
  const warn: Warn = (text) => note(`${path}: ${text}.`);
  const status = statusOf(path);
  if (status && status.size > MAX_INPUT_SIZE) throw tooLarge(path);
  const isFolder = status?.isDirectory() ?? false;
  const [magic, all, close] = isFolder ? [Buffer.alloc(0)] : await peek(readBytes(path, warn));
  // There may be thousands of files, so those that can be opened again do not stay open.
  const canReopen = status?.isFile() ?? false;
  if (canReopen) await close?.();
  const kept = canReopen ? undefined : all;
  const start = normaliseText(makeDecoder(magic, encoding)(magic));
  const kind = isFolder ? "folder" : start.includes("\0") ? "binary" : "text";
  const head = kind === "text" ? start.split("\n").filter((line) => line.trim()) : [];
  const input: Input = {
    path,
    host,
    kind,
    magic: Buffer.from(magic.subarray(0, 16)),
    head: head.slice(0, HEAD_LINES),
    bytes: () => kept ?? readBytes(path, warn),
    text: () => decode(input.bytes(), makeDecoder(input.magic, encoding), warn),
    eachLine: (visit) => eachLine(input, visit),
  };
  return input;
}
