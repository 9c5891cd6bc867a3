/** Gathers the calls on each locked file and each System V semaphore from all logs, and has their edges found. */
import { SemaphoreAction } from "../agent/abi/log.js";
import { byBeginning } from "../causality/counters.js";
import { linkLocks, type LockCall } from "../causality/locks.js";
import type { AddWake } from "../causality/model.js";
import { linkSemaphore, type SemaphoreCall } from "../causality/semaphores.js";
import { memo } from "../support/collections.js";
import type { FileUses } from "./file-uses.js";
import type { ProcessTable } from "./process-table.js";
import { fileKey, WHOLE_FILE } from "./wake-log.js";

export function addLockEdges(addWake: AddWake, table: ProcessTable, { closes }: FileUses): void {
  /** For each file: the calls, and for each owner the closes or the end that released what it still held. */
  const files = new Map<string, { calls: LockCall[]; ends: Map<unknown, LockCall> }>();
  for (const [process, { log }] of table.nodes.entries())
    for (const { family, file, entry, exit, ...lock } of log.wakes.locks) {
      if (file.facts.inode === undefined) continue;
      // The locks of flock and of fcntl do not conflict.
      const key = `${table.processes[process]!.kernel} ${fileKey(file.facts)} ${family === "flock"}`;
      const { calls, ends } = memo(files, key, () => ({ calls: [], ends: new Map<unknown, LockCall>() }));
      const owner = family === "record" ? process : file;
      const call = table.interval(process, entry, exit);
      calls.push({ ...call, ...lock, event: exit, owner, releases: [call] });
      if (ends.has(owner)) continue;
      const releases = family === "record" ? [table.endOf(process)] : closes.get(file)!;
      const last = releases.toSorted(byBeginning).at(-1);
      if (last) ends.set(owner, { ...last, ...WHOLE_FILE, type: "unlock", owner, releases });
    }
  for (const { calls, ends } of files.values()) linkLocks([...calls, ...ends.values()], addWake);
}

export function addSemaphoreEdges(addWake: AddWake, table: ProcessTable): void {
  const semaphores = new Map<string, { initial?: number; calls: SemaphoreCall[] }>();
  for (const [process, { log }] of table.nodes.entries()) {
    /** What the kernel adds to each when the process ends (SEM_UNDO). */
    const undone = new Map<SemaphoreCall[], number>();
    for (const { key, action, value, entry, exit } of log.wakes.semaphores) {
      const semaphore = memo(semaphores, `${table.processes[process]!.kernel} ${key}`, () => ({ calls: [] }));
      const { calls } = semaphore;
      const call = { ...table.interval(process, entry, exit), exit, value };
      if (action === SemaphoreAction.unused) semaphore.initial = Math.max(semaphore.initial ?? 0, value);
      else calls.push({ ...call, action: action === SemaphoreAction.set ? "set" : "add" });
      if (action === SemaphoreAction.addWithUndo) undone.set(calls, (undone.get(calls) ?? 0) - value);
    }
    for (const [calls, value] of undone) {
      const end = table.endOf(process);
      if (value !== 0) calls.push({ ...end, exit: end.event, action: "add", value });
    }
  }
  for (const { initial, calls } of semaphores.values()) linkSemaphore(initial, calls, addWake);
}
