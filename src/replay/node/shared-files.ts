/**
 * Gives process trees that have shared memory with each other one stand-in for their shared files
 * (src/agent/replay/shared_files.c). The first to start makes it, and it is held open here for the others.
 */
import { closeSync, openSync } from "node:fs";
import { SHARED_FILES_FD } from "../../agent/abi/protocol.js";
import { connectedGroups, type RecordedNode } from "../../recording/recording.js";
import { groupBy } from "../../support/collections.js";
import type { NodeProcess } from "./node-process.js";

export class SharedFiles {
  /** Only for the first nodes of trees that share with another. */
  private readonly holders = new Map<RecordedNode, { fd?: number }>();

  constructor(nodes: readonly RecordedNode[]) {
    const groups = connectedGroups(nodes);
    const roots = nodes.filter(({ origin }) => !origin);
    for (const sharing of groupBy(roots, (root) => groups.get(root)).values()) {
      const holder = {};
      if (sharing.length > 1) for (const root of sharing) this.holders.set(root, holder);
    }
  }

  start(node: RecordedNode, startWith: (path: string) => NodeProcess): NodeProcess {
    const holder = this.holders.get(node);
    const started = startWith(holder?.fd === undefined ? "" : `/proc/${process.pid}/fd/${holder.fd}`);
    if (holder) holder.fd ??= openSync(`/proc/${started.pid}/fd/${SHARED_FILES_FD}`, "r+");
    return started;
  }

  close(): void {
    for (const { fd } of new Set(this.holders.values())) if (fd !== undefined) closeSync(fd);
    this.holders.clear();
  }
}
