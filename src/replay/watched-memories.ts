/** The watched bytes of all nodes. Bytes that nodes share are protected in each of them, as any may write there. */
import { memo, overlap, type Range } from "../support/collections.js";
import type { RecordedNode } from "../recording/recording.js";
import type { ReplayNode } from "./node.js";
import { WatchedMemory } from "./watched-memory.js";

const intersection = (a: Range[], b: Range[]): Range[] =>
  a.flatMap((x) =>
    b.filter((y) => overlap(x, y)).map((y) => ({ start: Math.max(x.start, y.start), end: Math.min(x.end, y.end) })),
  );

export class WatchedMemories<Owner extends { node: ReplayNode }> {
  private readonly memories = new Map<ReplayNode, WatchedMemory<Owner>>();
  /** The started nodes of each set that takes turns. */
  private readonly groups = new Map<RecordedNode, Set<ReplayNode>>();

  set(owner: Owner, ranges: Range[]): void {
    this.memories.get(owner.node)?.set(owner, ranges);
    for (const other of this.groupOf(owner.node)) if (other !== owner.node) this.mirror(owner, ranges, other);
  }

  ownersOf(node: ReplayNode, changed: Range): Owner[] {
    return this.memories.get(node)?.ownersOf(changed) ?? [];
  }

  /** The node has a process now. */
  join(node: ReplayNode): void {
    if (this.memories.has(node)) return;
    this.memories.set(
      node,
      new WatchedMemory((pages) => node.phase === "ended" || node.process.setWatchedPages(pages)),
    );
    for (const other of this.groupOf(node))
      for (const [owner, ranges] of this.memories.get(other)?.entries ?? [])
        if (owner.node === other) this.mirror(owner, ranges, node);
    this.groupOf(node).add(node);
  }

  /** Its memory has been replaced. */
  forget(node: ReplayNode): void {
    this.memories.delete(node);
    this.groupOf(node).delete(node);
  }

  private mirror(owner: Owner, ranges: Range[], other: ReplayNode): void {
    this.memories
      .get(other)
      ?.set(owner, intersection(intersection(ranges, owner.node.epoch.shared), other.epoch.shared));
  }

  private groupOf({ recorded }: ReplayNode): Set<ReplayNode> {
    return memo(this.groups, recorded, () => {
      const group = new Set<ReplayNode>();
      const members = new Set([recorded]);
      for (const member of members) for (const sharer of member.sharers) members.add(sharer);
      for (const member of members) this.groups.set(member, group);
      return group;
    });
  }
}
