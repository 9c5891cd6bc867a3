/** A node's schedule: a second log, in which its parallel threads take turns. `friday reconstruct` writes it. */
import { existsSync, fstatSync } from "node:fs";
import { crc32 } from "node:zlib";
import { readAt, withFile } from "../support/files.js";
import { eventsFile, scheduleFile } from "./folder.js";
import { Cut, FIRST_EVENT_OFFSET, ForkOffsets, LogHeader, PARALLEL_STATE_OFFSET, ScheduleState } from "./layout.js";

export interface Schedule {
  path: string;
  isWhole: boolean;
  otherSleeps: number;
  /** For each fork, from where its entry ends in the log to where it ends here. */
  forks: Map<number, number>;
}

/** Changes with every event that the node logs. */
export const logIdentity = (folder: string): number =>
  withFile(eventsFile(folder), (fd) => crc32(readAt(fd, 0, FIRST_EVENT_OFFSET)));

/** One that was made from another state of the log, as while that was still growing, counts as none. */
export function findSchedule(folder: string): Schedule | undefined {
  const path = scheduleFile(folder);
  if (!existsSync(path) || !existsSync(eventsFile(folder))) return undefined;
  return withFile(path, (fd) => {
    const head = readAt(fd, 0, FIRST_EVENT_OFFSET);
    const { committed, cut } = LogHeader.read(head);
    const { source, checksum, forkCount, otherSleeps } = ScheduleState.read(head, PARALLEL_STATE_OFFSET);
    if (source !== logIdentity(folder) || committed + forkCount * ForkOffsets.size !== fstatSync(fd).size)
      return undefined;
    const table = readAt(fd, committed, forkCount * ForkOffsets.size);
    if (crc32(table) !== checksum) return undefined;
    const forks = Array.from({ length: forkCount }, (_, i) => ForkOffsets.read(table, i * ForkOffsets.size));
    return {
      path,
      otherSleeps,
      isWhole: cut !== Cut.unscheduled,
      forks: new Map(forks.map((f) => [f.logged, f.scheduled])),
    };
  });
}
