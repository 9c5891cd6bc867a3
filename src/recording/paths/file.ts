/**
 * Reads and writes a node's `paths` file. A thread's path is the way that it took through the program: the outcomes of
 * its branches, and its logged calls. src/agent/abi/paths.ts has the layout.
 */
import * as fs from "node:fs";
import { crc32 } from "node:zlib";
import { PRIVATE_FILE, pathsFile } from "../folder.js";
import { Status, UserError, reason } from "../../support/errors.js";
import { PATHS_MAGIC, PathRecord, PathsHeader } from "../../agent/abi/paths.js";

export interface StoredPaths {
  /** A `PathSource`. */
  source: number;
  records: Buffer;
  /** Why the paths are incomplete, or else empty. */
  loss: string;
}

/**
 * `parts` yields whole records, and returns the text of `StoredPaths.loss`, which this returns too. The file appears
 * only when it is complete.
 */
export function writePaths(folder: string, source: number, parts: Generator<Buffer, string>): string {
  const draft = `${pathsFile(folder)}.new`;
  const fd = fs.openSync(draft, "w", PRIVATE_FILE);
  try {
    let checksum = 0;
    let size = 0;
    const append = (bytes: Buffer): void => {
      fs.writeFileSync(fd, bytes);
      if (bytes.length > 0) checksum = crc32(bytes, checksum);
    };
    fs.writeFileSync(fd, PathsHeader.encode({}));
    let part = parts.next();
    for (; !part.done; part = parts.next()) {
      append(part.value);
      size += part.value.length;
    }
    append(Buffer.from(part.value));
    const header = PathsHeader.encode({ magic: PATHS_MAGIC, source, checksum, count: size / PathRecord.size });
    fs.writeSync(fd, header, 0, header.length, 0);
    fs.renameSync(draft, pathsFile(folder));
    return part.value;
  } finally {
    fs.closeSync(fd);
    fs.rmSync(draft, { force: true });
  }
}

export const hasPaths = (folder: string): boolean => fs.existsSync(pathsFile(folder));

export function readPaths(folder: string): StoredPaths {
  let bytes;
  try {
    bytes = fs.readFileSync(pathsFile(folder));
  } catch (error) {
    throw new UserError(`cannot read ${pathsFile(folder)}: ${reason(error)}`);
  }
  const { magic, source, checksum, count } = PathsHeader.read(Buffer.concat([bytes], PathsHeader.size));
  const body = bytes.subarray(PathsHeader.size);
  const size = count * PathRecord.size;
  if (magic !== PATHS_MAGIC || size > body.length || crc32(body) !== checksum)
    throw new UserError(`${pathsFile(folder)} is damaged`, Status.damaged);
  return { source, records: body.subarray(0, size), loss: body.subarray(size).toString() };
}
