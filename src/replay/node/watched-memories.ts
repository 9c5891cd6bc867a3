/** The watched bytes of all nodes. Bytes that nodes share are protected in each of them, as any may write there. */
import { memo, overlap, type Range } from "../../support/collections.js";
import type { SharedRange } from "../../recording/images.js";
import type { RecordedNode } from "../../recording/recording.js";
import type { ReplayNode } from "./node.js";
import { WatchedMemory } from "./watched-memory.js";

/** Where the shared parts of `ranges` are in another address space, or elsewhere in the same one. */
function translate(ranges: Range[], from: SharedRange[], to: SharedRange[]): Range[] {
  const clip = (a: Range, b: Range, shift: number): Range => ({
    start: Math.max(a.start + shift, b.start),
    end: Math.min(a.end + shift, b.end),
  });
  return ranges.flatMap((range) =>
    from
      .filter((source) => overlap(range, source))
      .flatMap((source) =>
        to
          .filter(({ file }) => file === source.file)
          .map((target) => clip(clip(range, source, 0), target, target.origin - source.origin)),
      ),
  );
}

interface Owner {
  node: ReplayNode;
}

export class WatchedMemories {
  private readonly memories = new Map<ReplayNode, WatchedMemory<Owner>>();
  private readonly wanted = new Map<Owner, Range[]>();
  /** For each node, the started nodes that share memory with it, directly or through others, itself included. */
  private readonly groups = new Map<RecordedNode, Set<ReplayNode>>();

  set(owner: Owner, ranges: Range[]): void {
    if (ranges.length > 0) this.wanted.set(owner, ranges);
    else this.wanted.delete(owner);
    for (const node of this.groupOf(owner.node)) this.protect(owner, ranges, node);
  }

  /** Whether the node has a write-protected page, for its own watch or that of a node which shares its memory. */
  isWatched(node: ReplayNode): boolean {
    return this.memories.get(node)?.isEmpty === false;
  }

  ownersOf(node: ReplayNode, changed: Range): Owner[] {
    return this.memories.get(node)?.ownersOf(changed) ?? [];
  }

  /**
   * Called when the node has got a process. It protects there what the other nodes watch of the memory that it shares.
   */
  join(node: ReplayNode): void {
    if (this.memories.has(node)) return;
    this.memories.set(
      node,
      new WatchedMemory((pages) => {
        if (node.phase !== "ended") node.process.setWatchedPages(pages);
        node.points.watchesChanged();
      }),
    );
    for (const [owner, ranges] of this.wanted)
      if (this.groupOf(node).has(owner.node)) this.protect(owner, ranges, node);
    this.groupOf(node).add(node);
  }

  /** Called when all nodes are restored from a checkpoint, which leaves no page protected. */
  clear(): void {
    for (const map of [this.memories, this.wanted, this.groups]) map.clear();
  }

  /** Called when the node has run an exec, which replaces its memory. */
  forget(node: ReplayNode): void {
    this.memories.delete(node);
    this.groupOf(node).delete(node);
  }

  private protect(owner: Owner, ranges: Range[], node: ReplayNode): void {
    const views = ranges.length > 0 ? translate(ranges, owner.node.epoch.shared, node.epoch.shared) : [];
    this.memories.get(node)?.set(owner, node === owner.node ? [...ranges, ...views] : views);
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
