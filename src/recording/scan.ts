/** One pass over a node's log, which checks it and finds how it ends. */
import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { reason } from "../support/errors.js";
import type { Read } from "../support/struct.js";
import { describeCall, describeCut } from "./describe.js";
import { EventCursor, readEvents } from "./events.js";
import { headerChecksum } from "./folder.js";
import * as layout from "./layout.js";
import type { Scanner } from "./scanner.js";

/** How a node's log ends. */
export type Ending =
  | { kind: "exited"; code: number }
  | { kind: "signalled"; signal: number }
  /** The program is still running, or was killed together with its recorder. */
  | { kind: "unknown" }
  | { kind: "cut" | "damaged"; why: string };

export interface End {
  ending: Ending;
  /** A node that is killed while it waits is running until then. */
  time?: number;
}

export const damaged = (why: string): End => ({ ending: { kind: "damaged", why } });

function endingOf(
  { cut, cutDetail, ending, endingDetail }: Read<typeof layout.LogHeader>,
  fd: number,
  scanner: Scanner,
): Ending {
  if (cut !== layout.Cut.none) {
    const call = [...scanner.calls.values()]
      .filter(({ isOpen, number }) => isOpen && number === cutDetail)
      .sort((a, b) => b.offset - a.offset)[0];
    const [entry] = call ? readEvents(fd, call.offset, scanner.soundSize) : [];
    return { kind: "cut", why: describeCut(cut, cutDetail, entry && describeCall(cutDetail, entry.tail)) };
  }
  if (ending === layout.Ending.exited) return { kind: "exited", code: endingDetail };
  return ending === layout.Ending.signalled ? { kind: "signalled", signal: endingDetail } : { kind: "unknown" };
}

function scanOpen(path: string, fd: number, scanner: Scanner): End {
  const bytes = Buffer.alloc(layout.LogHeader.size);
  readSync(fd, bytes, 0, bytes.length, 0);
  const header = layout.LogHeader.read(bytes);
  const unsealed = header.sealed === 0 && header.checksum === 0;
  const headerSound = header.magic === layout.LOG_MAGIC && (unsealed || header.checksum === headerChecksum(bytes));
  const { size } = fstatSync(fd);

  const limit = headerSound ? Math.min(header.committed, size) : size;
  for (const event = new EventCursor(fd, layout.FIRST_EVENT_OFFSET, limit); event.next();) {
    const problem = scanner.add(event);
    if (problem) return damaged(problem);
  }
  if (!headerSound) return damaged(`the header of ${path} is damaged`);
  if (size < header.committed) return damaged(`${path} is truncated: it has ${size} of its ${header.committed} bytes`);
  if (scanner.soundSize < header.committed)
    return damaged(`${path} is damaged in the event at byte ${scanner.soundSize}`);
  const ending = endingOf(header, fd, scanner);
  return { ending, time: ending.kind === "signalled" ? header.endTime : undefined };
}

export function scanLog(path: string, scanner: Scanner): End {
  let fd: number | undefined;
  try {
    return scanOpen(path, (fd = openSync(path, "r")), scanner);
  } catch (error) {
    return damaged(`${path} cannot be read (${reason(error)})`);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
