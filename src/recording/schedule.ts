/**
 * Finds a node's schedule. A node whose threads ran in parallel cannot be replayed from its own log. `friday
 * reconstruct` writes a second log for it, the schedule, in which the threads take turns.
 */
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
  /** False if it covers only the beginning of the log. */
  isWhole: boolean;
  /** How many of its calls sleep or wait for another duration than they did in the recorded run. */
  otherSleeps: number;
  /** Translates the offset at which a fork's entry ends from the log to the schedule, if that reaches the fork. */
  forkAt(logged: number): number | undefined;
}

const headOf = (folder: string): Buffer => withFile(eventsFile(folder), (fd) => readAt(fd, 0, FIRST_EVENT_OFFSET));

/** A checksum of the log's header, which changes with every event that the node logs. */
export const logIdentity = (folder: string): number => crc32(headOf(folder));

/** A schedule that was made from another state of the log, such as while that was still growing, counts as none. */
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
