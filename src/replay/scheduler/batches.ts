/**
 * Lets nodes run through many slices at once, and side by side, where nothing could see their order.
 *
 * Each node's log holds all of its input, so the order matters only to those who look. A stride takes every node up to
 * the first slice, in the order of the replay, in which anything may be seen: a probe may trap, a binary or a thread
 * comes or goes, a node starts or ends, or shared memory is written. Afterwards all is exactly as if the slices had
 * run one by one. Only a divergence in a node without probes cannot be foreseen, and shows when the stride is over.
 */
import { Stop } from "../../agent/abi/protocol.js";
import { firstWhere, memo } from "../../support/collections.js";
import type { Output } from "../node/agent-connection.js";
import { NodeFailure } from "../node/node-process.js";
import type { ReplayNode } from "../node/node.js";
import { compareSlices, inSlice, type Position } from "../node/position.js";
import { Lookahead } from "./lookahead.js";

/** So that progress is seen, and output does not pile up. */
export const MAX_SLICES_AT_ONCE = 2000;
/** Ctrl-C signals a node twenty times a second. Each slice of a stride was quick when it was recorded. */
const MAX_INTERRUPTS = 100;

export interface Batch {
  /** The end of its last slice. */
  position: Position;
  /** These have diverged, or their processes have failed. */
  failed: Map<ReplayNode, NodeFailure | undefined>;
  /** How many nodes at the head of the queue it has moved. */
  count: number;
}

const startOf = (node: ReplayNode, slice: number): Position => inSlice(node.recorded, slice, "start");
const earlier = (a: Position, b: Position): Position => (compareSlices(a, b) <= 0 ? a : b);
const isBefore = (node: ReplayNode, slice: number, bound: Position): boolean =>
  compareSlices(startOf(node, slice), bound) < 0;

/** The node's first slice that is not ordered before `bound`, but at most `limit`. */
const sliceAt = (node: ReplayNode, bound: Position, limit: number): number =>
  firstWhere(node.nextSlice, limit, (slice) => !isBefore(node, slice, bound));

/** The first slice that has to run by itself, whatever the probes do. A changed node may well diverge. */
function limitOf(node: ReplayNode): number {
  const { nextSlice, recorded } = node;
  const isPlain = node.phase === "running" && !node.midSlice && !node.changed;
  if (!isPlain || recorded.sharers.size > 0 || node.epoch.shared.length > 0) return nextSlice;
  const end = Math.min(node.nextProcessChange - 1, node.sliceCount - 1, recorded.effort.quickUntil(nextSlice));
  return Math.max(Math.min(end, nextSlice + MAX_SLICES_AT_ONCE), nextSlice);
}

/** Ctrl-C has to wait for its end. */
function finishBatch(node: ReplayNode, limit: number): void {
  for (let interrupts = 0, slice = 0; node.finishRun().reasons === Stop.interrupt; node.beginBatch(limit)) {
    interrupts = slice === node.slicesStarted ? interrupts + 1 : 0;
    slice = node.slicesStarted;
    if (interrupts > MAX_INTERRUPTS) throw new NodeFailure(node.recorded, "is stuck in what was quick when recorded");
  }
}

export class Batches {
  private readonly lookaheads = new Map<ReplayNode, Lookahead>();

  constructor(
    private readonly deliver: (node: ReplayNode, output: Output) => void,
    private readonly mayLookAhead: boolean,
  ) {}

  /**
   * Runs the slices that are ordered before `bound`, as far as that goes unseen, if more than one node has any. `queue`
   * is in the order in which the nodes run next.
   */
  take(queue: readonly ReplayNode[], bound: Position): Batch | undefined {
    const limits = new Map<ReplayNode, number>();
    for (const node of queue) {
      if (!isBefore(node, node.nextSlice, bound)) break;
      const limit = limitOf(node);
      // What a scout has found already spares looking at the nodes after that.
      const found = this.lookaheads.get(node)?.foundSlice ?? limit;
      bound = earlier(bound, startOf(node, Math.min(limit, found)));
      if (limit > node.nextSlice) limits.set(node, limit);
    }
    if (limits.size < 2) return undefined;
    bound = this.lookAhead(limits, bound);
    const plan = [...limits]
      .filter(([node]) => isBefore(node, node.nextSlice, bound))
      .map(([node, limit]): [ReplayNode, number] => [node, sliceAt(node, bound, limit)]);
    return plan.length < 2 ? undefined : this.run(plan);
  }

  /** Moves the bound back to where a probe may trap. */
  private lookAhead(limits: Map<ReplayNode, number>, bound: Position): Position {
    const running = new Map<ReplayNode, Lookahead>();
    for (const [node, limit] of limits) {
      if (!isBefore(node, node.nextSlice, bound)) break;
      if (!node.hasProbes) continue;
      const lookahead = memo(this.lookaheads, node, () => new Lookahead(node));
      if (this.mayLookAhead && lookahead.start((slice) => isBefore(node, slice, bound), limit))
        running.set(node, lookahead);
      else bound = earlier(bound, startOf(node, lookahead.firstPossibleTrap));
    }
    for (const [node, lookahead] of running) {
      lookahead.wait();
      bound = earlier(bound, startOf(node, lookahead.firstPossibleTrap));
    }
    return bound;
  }

  private run(plan: [ReplayNode, number][]): Batch {
    const failed: Batch["failed"] = new Map();
    const written: { node: ReplayNode; output: Output; at: Position }[] = [];
    const forEach = (work: (node: ReplayNode, limit: number) => void): void => {
      for (const [node, limit] of plan)
        try {
          if (!failed.has(node)) work(node, limit);
        } catch (error) {
          if (!(error instanceof NodeFailure)) throw error;
          failed.set(node, error);
        }
    };
    forEach((node, limit) => node.beginBatch(limit));
    forEach((node, limit) => {
      finishBatch(node, limit);
      if (node.midSlice) failed.set(node, undefined);
      for (const output of node.process.output.splice(0))
        written.push({ node, output, at: startOf(node, output.slicesStarted - 1) });
    });
    for (const { node, output } of written.sort((a, b) => compareSlices(a.at, b.at))) this.deliver(node, output);
    const ends = plan.map(([node, limit]) => inSlice(node.recorded, limit - 1, "end"));
    return { position: ends.reduce((a, b) => (compareSlices(a, b) > 0 ? a : b)), failed, count: plan.length };
  }
}
