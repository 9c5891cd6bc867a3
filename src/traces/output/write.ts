/** Writes text that comes in many small pieces. */
import { once } from "node:events";
import { closeSync, openSync, writeFileSync } from "node:fs";
import { UserError, reason } from "../../support/errors.js";

const BLOCK_SIZE = 64 * 1024;

function* inBlocks(pieces: Iterable<string>): Generator<string> {
  let block = "";
  for (const piece of pieces) {
    block += piece;
    if (block.length < BLOCK_SIZE) continue;
    yield block;
    block = "";
  }
  yield block;
}

/** `mode` is that of a new file. */
export function writePieces(path: string, pieces: Iterable<string>, mode = 0o666): void {
  const attempt = <T>(work: () => T): T => {
    try {
      return work();
    } catch (error) {
      throw new UserError(`cannot write ${path}: ${reason(error)}`);
    }
  };
  const fd = attempt(() => openSync(path, "w", mode));
  try {
    for (const block of inBlocks(pieces)) attempt(() => writeFileSync(fd, block));
  } finally {
    closeSync(fd);
  }
}

/** Stops at an error, which the stream's own listener reports. */
export async function printPieces(pieces: Iterable<string>): Promise<void> {
  for (const block of inBlocks(pieces)) {
    if (process.stdout.write(block)) continue;
    if (process.stdout.destroyed || !(await once(process.stdout, "drain").catch(() => undefined))) return;
  }
}
