/** Busy-waits briefly before a blocking read, because waking a sleeping thread can take longer than the reply does. */
import { readSync } from "node:fs";

/** About 100 microseconds in all. */
const MAX_POLLS = 20;

/** Polls a non-blocking descriptor. Returns undefined if nothing has come, and a blocking read should then follow. */
export function pollForRead(fd: number, buffer: Buffer): number | undefined {
  // Each empty read throws, and capturing a stack trace for it would be slow.
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = 0;
  try {
    for (let polls = 0; polls < MAX_POLLS; polls++)
      try {
        return readSync(fd, buffer, 0, buffer.length, null);
      } catch {
        // Nothing has come yet.
      }
    return undefined;
  } finally {
    Error.stackTraceLimit = limit;
  }
}
