/** Waking a thread that sleeps can take longer than what it waits for. */
import { readSync } from "node:fs";

/** Some 100 microseconds. */
const MAX_POLLS = 20;

/** Tries for a moment to read from a descriptor that does not block. A blocking read should follow if this fails. */
export function pollForRead(fd: number, buffer: Buffer): number | undefined {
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
