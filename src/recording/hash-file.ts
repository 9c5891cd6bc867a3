import { createHash } from "node:crypto";
import { readSync } from "node:fs";
import type { Range } from "../support/collections.js";
import { withFile } from "../support/files.js";

/**
 * The SHA-256 of a file or a part of it, which is the name that it is stored under. `each` sees the very bytes that were
 * hashed, even if the file changes meanwhile.
 */
export function hashFile(
  path: string,
  each?: (block: Buffer) => void,
  { start, end }: Range = { start: 0, end: Infinity },
): string {
  const hash = createHash("sha256");
  const buffer = Buffer.allocUnsafe(Math.min(1 << 20, end - start));
  withFile(path, (fd) => {
    for (let at = start, size = 1; at < end && size > 0; at += size) {
      size = readSync(fd, buffer, 0, Math.min(buffer.length, end - at), at);
      hash.update(buffer.subarray(0, size));
      if (size > 0) each?.(buffer.subarray(0, size));
    }
  });
  return hash.digest("hex");
}
