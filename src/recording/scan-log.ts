/**
 * One pass over a node's log. It verifies the header and the events, feeds the events to a `Scanner`, and finds how the
 * log ends. Damage is a result and not an error, as the part before it can still be replayed.
 */
import { fstatSync } from "node:fs";
import { reason } from "../support/errors.js";
import type { Read } from "../support/struct.js";
import { describeCall, describeCut } from "./describe.js";
import { EventCursor, readEvents } from "./events.js";
import { headerChecksum } from "./folder.js";
import * as layout from "../agent/abi/log.js";
import type { Scanner } from "./scanner.js";
import { readAt, withFile } from "../support/files.js";
import { DamagedLog, readThreadLogs } from "./thread-logs.js";

/** How a node's log ends. */
export type Ending =
  | { kind: "exited"; code: number }
  | { kind: "signalled"; signal: number }
  /** The program is still running, or was killed together with its recorder. */
  | { kind: "unknown" }
  | { kind: "cut" | "damaged"; why: string };

export interface ScanResult {
  ending: Ending;
  /** When a signal killed the node. If it was blocked in a syscall, that is later than its last event. */
  time?: number;
}

export const damaged = (why: string): ScanResult => ({ ending: { kind: "damaged", why } });

function endingOf(
  { cut, cutDetail, committed, ending, endingDetail }: Read<typeof layout.LogHeader>,
  fd: number,
  scanner: Scanner,
): Ending {
  if (cut !== layout.Cut.none) {
    const call = [...scanner.calls.values()]
      .filter(({ isOpen, number }) => isOpen && number === cutDetail)
      .sort((a, b) => b.offset - a.offset)[0];
    const [entry] = call ? readEvents(fd, call.offset, committed, scanner.threadLogs && layout.SEQUENCE_SIZE) : [];
    return { kind: "cut", why: describeCut(cut, cutDetail, entry && describeCall(cutDetail, entry.tail)) };
  }
  if (ending === layout.Ending.exited) return { kind: "exited", code: endingDetail };
  return ending === layout.Ending.signalled ? { kind: "signalled", signal: endingDetail } : { kind: "unknown" };
}

function scanOpen(path: string, fd: number, scanner: Scanner): ScanResult {
  const bytes = readAt(fd, 0, layout.FIRST_EVENT_OFFSET);
  const header = layout.LogHeader.read(bytes);
  // A header has no checksum until the supervisor has seen the program end.
  const unsealed = header.sealed === 0 && header.checksum === 0;
  const isHeaderValid = header.magic === layout.LOG_MAGIC && (unsealed || header.checksum === headerChecksum(bytes));
  const { size } = fstatSync(fd);

  const limit = isHeaderValid ? Math.min(header.committed, size) : size;
  for (const event = new EventCursor(fd, layout.FIRST_EVENT_OFFSET, limit); event.next();) {
    if (event.kind === layout.Event.parallel) {
      scanner.threadLogs = { after: event.end, limit };
      break;
    }
    const problem = scanner.add(event);
    if (problem) return damaged(problem);
  }
  if (!isHeaderValid) return damaged(`the header of ${path} is damaged`);
  if (size < header.committed) return damaged(`${path} is truncated: it has ${size} of its ${header.committed} bytes`);
  if (scanner.threadLogs) {
    const numbersIssued = header.sealed ? layout.ParallelState.read(bytes, layout.PARALLEL_STATE_OFFSET).sequence : 0;
    for (const event of readThreadLogs(fd, scanner.threadLogs.after, limit, numbersIssued)) {
      const problem = scanner.add(event);
      if (problem) return damaged(problem);
    }
  } else if (scanner.validSize < header.committed) {
    return damaged(`${path} is damaged in the event at byte ${scanner.validSize}`);
  }
  const ending = endingOf(header, fd, scanner);
  return { ending, time: ending.kind === "signalled" ? header.endTime : undefined };
}

export function scanLog(path: string, scanner: Scanner): ScanResult {
  try {
    return withFile(path, (fd) => scanOpen(path, fd, scanner));
  } catch (error) {
    if (error instanceof DamagedLog) return damaged(`${path} is damaged ${error.message}`);
    return damaged(`${path} cannot be read (${reason(error)})`);
  }
}
