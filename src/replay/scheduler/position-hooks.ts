/** The positions ahead at which something is to happen. */
import { firstWhere, memo } from "../../support/collections.js";
import type { StopReport } from "../node/node-process.js";
import type { ReplayNode } from "../node/node.js";
import { comparePositions, legsOf, type Position } from "../node/position.js";
import type { WatchedMemories } from "../node/watched-memories.js";
import { PointFinder } from "./point-finder.js";

export interface PositionHook {
  readonly position: Position;
  /** The replay has come here, or if not `found`, has gone past without coming here. Says whether it should stop. */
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

  /** A hook on a point must be added before its slice begins. */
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

  /** For when the nodes have been replaced. */
  clear(): void {
    this.pending = [];
    this.finders.clear();
  }

  /** Fires the first that is due, and gives its answer. Undefined if none is. */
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

  /** Called before the node runs. Says whether that must be a single step. */
  prepare(node: ReplayNode): boolean {
    let steps = false;
    for (const hook of this.pending) {
      const { position } = hook;
      if (position.node !== node.id || position.slice !== node.nextSlice || typeof position.at !== "object") break;
      steps = memo(this.finders, hook, () => new PointFinder(node, legsOf(position), this.watched)).prepare() || steps;
    }
    return steps;
  }

  observe(report: StopReport): void {
    for (const finder of this.finders.values()) finder.observe(report);
  }
}
