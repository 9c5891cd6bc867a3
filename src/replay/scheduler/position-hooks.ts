/** The positions ahead at which something is to happen. */
import { firstWhere, memo } from "../../support/collections.js";
import type { StopReport } from "../node/node-process.js";
import type { ReplayNode } from "../node/node.js";
import { comparePositions, legsOf, type Position } from "../node/position.js";
import type { WatchedMemories } from "../node/watched-memories.js";
import { Seeker } from "./seeker.js";

export interface Mark {
  readonly position: Position;
  /** The replay has come here, or if not `found`, has gone past without coming here. Says whether it should stop. */
  fire(found: boolean): boolean;
}

export class Marks {
  /** In order. Those at the same position fire in the order in which they were added. */
  private pending: Mark[] = [];
  private readonly seekers = new Map<Mark, Seeker>();

  constructor(private readonly watched: WatchedMemories) {}

  get next(): Position | undefined {
    return this.pending[0]?.position;
  }

  /** A mark on a point must be added before its slice begins. */
  add(mark: Mark): Mark {
    const isLater = (i: number): boolean => comparePositions(this.pending[i]!.position, mark.position) > 0;
    this.pending.splice(firstWhere(0, this.pending.length, isLater), 0, mark);
    return mark;
  }

  remove(mark: Mark | undefined): void {
    if (!mark) return;
    this.pending = this.pending.filter((each) => each !== mark);
    this.seekers.get(mark)?.release();
    this.seekers.delete(mark);
  }

  /** For when the nodes have been replaced. */
  clear(): void {
    this.pending = [];
    this.seekers.clear();
  }

  /** Fires the first that is due, and gives its answer. Undefined if none is. */
  fireNext(now: Position): boolean | undefined {
    for (const mark of this.pending) {
      const order = comparePositions(mark.position, now);
      if (order > 0) break;
      if (order === 0 && typeof now.at === "object" && !this.seekers.get(mark)?.hasArrived) continue;
      this.remove(mark);
      return mark.fire(order === 0);
    }
    return undefined;
  }

  /** Called before the node runs. Says whether that must be a single step. */
  prepare(node: ReplayNode): boolean {
    let steps = false;
    for (const mark of this.pending) {
      const { position } = mark;
      if (position.node !== node.id || position.slice !== node.nextSlice || typeof position.at !== "object") break;
      steps = memo(this.seekers, mark, () => new Seeker(node, legsOf(position), this.watched)).prepare() || steps;
    }
    return steps;
  }

  observe(report: StopReport): void {
    for (const seeker of this.seekers.values()) seeker.observe(report);
  }
}
