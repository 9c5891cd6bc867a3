/**
 * Callbacks that are due at positions ahead of the replay, such as the target of a `goto` or a write to be done again.
 * The scheduler runs no further than the next one. A position within a slice takes a PointFinder to reach.
 */
import { firstWhere, memo } from "../../support/collections.js";
import type { StopReport } from "../node/node-process.js";
import type { ReplayNode } from "../node/node.js";
import { comparePositions, chainOf, type Position } from "../node/position.js";
import type { WatchedMemories } from "../node/watched-memories.js";
import { PointFinder } from "./point-finder.js";

export interface PositionHook {
  readonly position: Position;
  /** The replay is at the position, or if not `found`, has gone past without being there. Returns whether to stop. */
  fire(found: boolean): boolean;
}

export class PositionHooks {
  /** In order. Those at the same position fire in the order in which they were added. */
  private pending: PositionHook[] = [];
  private readonly finders = new Map<PositionHook, PointFinder>();

  constructor(private readonly watched: WatchedMemories) {}

  get next(): Position | undefined {
    return this.pending[0]?.position;
  }

  /** A hook on a point within a slice must be added before that slice begins. */
  add(hook: PositionHook): PositionHook {
    const isLater = (i: number): boolean => comparePositions(this.pending[i]!.position, hook.position) > 0;
    this.pending.splice(firstWhere(0, this.pending.length, isLater), 0, hook);
    return hook;
  }

  remove(hook: PositionHook | undefined): void {
    if (!hook) return;
    this.pending = this.pending.filter((each) => each !== hook);
    this.finders.get(hook)?.release();
    this.finders.delete(hook);
  }

  /** For when the nodes have been restored from a checkpoint, which leaves none of the finders' breakpoints in them. */
  clear(): void {
    this.pending = [];
    this.finders.clear();
  }

  /** Fires the first hook that is due, and returns whether it wants a stop. Returns undefined if none is due. */
  fireNext(now: Position): boolean | undefined {
    for (const hook of this.pending) {
      const order = comparePositions(hook.position, now);
      if (order > 0) break;
      if (order === 0 && typeof now.at === "object" && !this.finders.get(hook)?.hasArrived) continue;
      this.remove(hook);
      return hook.fire(order === 0);
    }
    return undefined;
  }

  /** Called before the node runs. Returns whether that run must be a single step. */
  prepare(node: ReplayNode): boolean {
    let steps = false;
    for (const hook of this.pending) {
      const { position } = hook;
      if (position.node !== node.id || position.slice !== node.nextSlice || typeof position.at !== "object") break;
      const finder = memo(this.finders, hook, () => new PointFinder(node, chainOf(position), this.watched));
      if (finder.prepare()) steps = true;
    }
    return steps;
  }

  observe(report: StopReport): void {
    for (const finder of this.finders.values()) finder.observe(report);
  }
}
