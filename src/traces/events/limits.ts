/** The limits that docs/order.md states. */
import { getHeapStatistics } from "node:v8";
import { UserError } from "../../support/errors.js";

export const MAX_INPUT_SIZE = 2 * 2 ** 30;
/** Of a line, of a JSON event, and of a log entry with its stack trace. */
export const MAX_ENTRY_SIZE = 4 * 2 ** 20;
export const MAX_NESTING = 64;
export const MAX_EVENTS = 5_000_000;
/** Of a folder that is an input. */
export const MAX_FOLDER_FILES = 10_000;
export const MAX_FOLDER_DEPTH = 32;

/** Ordering needs room beside the events. */
const USABLE_HEAP = 0.75;

export const entryTooLong = (path: string, line: number): UserError =>
  new UserError(`${path}:${line}: this entry is longer than the limit of ${MAX_ENTRY_SIZE >> 20} MiB`);

/** Refuses to go on where Node would soon abort. */
export function checkMemory(path: string): void {
  const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics();
  const megabytes = Math.round(limit / 2 ** 20);
  if (used > USABLE_HEAP * limit)
    throw new UserError(
      `${path}: the events do not fit in Node's heap of ${megabytes} MiB. Set NODE_OPTIONS=--max-old-space-size=${2 * megabytes}`,
    );
}
