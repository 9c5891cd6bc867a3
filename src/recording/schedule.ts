/** A node's schedule: a second log, in which its parallel threads take turns. `friday reconstruct` writes it. */
import { existsSync, fstatSync } from "node:fs";
import { crc32 } from "node:zlib";
import { readAt, withFile } from "../support/files.js";
import { eventsFile, scheduleFile } from "./folder.js";
import {
  Cut,
  FIRST_EVENT_OFFSET,
  ForkOffsets,
  LogHeader,
  PARALLEL_STATE_OFFSET,
  ParallelState,
  ScheduleState,
} from "../agent/abi/log.js";

export interface Schedule {
  path: string;
  isWhole: boolean;
  otherSleeps: number;
  /** From where the entry of a fork ends in the log to where it ends here, if it is here. */
  forkAt(logged: number): number | undefined;
}

const headOf = (folder: string): Buffer => withFile(eventsFile(folder), (fd) => readAt(fd, 0, FIRST_EVENT_OFFSET));

/** Changes with every event that the node logs. */
export const logIdentity = (folder: string): number => crc32(headOf(folder));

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
    const moved = new Map(forks.map(({ logged, scheduled }) => [logged, scheduled]));
    const { blocks } = ParallelState.read(headOf(folder), PARALLEL_STATE_OFFSET);
    return {
      path,
      otherSleeps,
      isWhole: cut !== Cut.unscheduled,
      // What came before the first thread is in the same place in both.
      forkAt: (logged) => (logged < blocks ? logged : moved.get(logged)),
    };
  });
}
