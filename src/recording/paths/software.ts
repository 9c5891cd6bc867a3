/**
 * Reads the paths that the threads of an instrumented program wrote to their shared area (src/agent/record/paths.c).
 */
import { readAt } from "../../support/files.js";
import { readU64 } from "../../support/struct.js";
import { PATHS_AREA_SIZE, PATHS_BLOCK_SIZE, PathRecord } from "../../agent/abi/paths.js";

/** Yields the used part of each block, and returns what was lost, as `writePaths` takes them. */
export function* blocksIn(fd: number): Generator<Buffer, string> {
  const taken = readU64(readAt(fd, 0, PathRecord.size), 0);
  for (let at = PATHS_BLOCK_SIZE; at < Math.min(taken, PATHS_AREA_SIZE); at += PATHS_BLOCK_SIZE) {
    const block = readAt(fd, at, PATHS_BLOCK_SIZE);
    let used = block.length;
    while (used > 0 && block[used - PathRecord.size + PathRecord.offsets.stamp] === 0) used -= PathRecord.size;
    yield block.subarray(0, used);
  }
  return taken > PATHS_AREA_SIZE
    ? `the threads filled the ${PATHS_AREA_SIZE / 2 ** 30} GiB that there is for paths`
    : "";
}
