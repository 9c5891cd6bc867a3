/** Reads from the logs what a receive has got. That is needed only where calls overlap, so it is not kept. */
import { closeSync, openSync } from "node:fs";
import { UNKNOWN, type Transfer } from "../causality/model.js";
import { memo } from "../support/collections.js";
import { readAt } from "../support/files.js";

const MAX_OPEN_LOGS = 64;

export class Payloads {
  private readonly open = new Map<string, number>();

  read(path: string, { hash: offset, length }: Transfer): Buffer | undefined {
    if (offset === UNKNOWN) return undefined;
    if (this.open.size === MAX_OPEN_LOGS && !this.open.has(path)) this.close();
    const fd = memo(this.open, path, () => openSync(path, "r"));
    return readAt(fd, offset, length);
  }

  close(): void {
    for (const fd of this.open.values()) closeSync(fd);
    this.open.clear();
  }
}
