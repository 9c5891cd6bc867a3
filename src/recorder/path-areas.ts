/** Holds open the memory that programs from `friday cc` write their paths to, and saves it when they have ended. */
import { closeSync, openSync } from "node:fs";
import { writePaths } from "../recording/paths/file.js";
import { PathSource } from "../agent/abi/paths.js";
import { blocksIn } from "../recording/paths/software.js";
import type { NodeLog } from "../recording/node-log.js";
import { reason } from "../support/errors.js";

export class PathAreas {
  /** How many programs have had an area. */
  count = 0;
  private readonly areas = new Map<NodeLog, number>();

  constructor(private readonly notify: (message: string) => void) {}

  /** After an exec, the new program's area replaces the old one's. */
  open(log: NodeLog, thread: number, fd: number): void {
    this.drop(log);
    this.count++;
    try {
      this.areas.set(log, openSync(`/proc/${thread}/fd/${fd}`, "r"));
    } catch (error) {
      this.notify(`${log.title}: its paths are not recorded: ${reason(error)}`);
    }
  }

  save(log: NodeLog): void {
    const fd = this.areas.get(log);
    if (fd === undefined) return;
    try {
      const loss = writePaths(log.folder, PathSource.software, blocksIn(fd));
      if (loss) this.notify(`${log.title}: its paths are not whole: ${loss}.`);
    } catch (error) {
      this.notify(`${log.title}: cannot save its paths: ${reason(error)}`);
    }
    this.drop(log);
  }

  /** Gives up the areas of the programs that live on after this supervisor. */
  abandon(): void {
    for (const log of this.areas.keys()) {
      this.notify(`${log.title}: its paths are not kept, as it outlives friday record.`);
      this.drop(log);
    }
  }

  private drop(log: NodeLog): void {
    if (this.areas.has(log)) closeSync(this.areas.get(log)!);
    this.areas.delete(log);
  }
}
