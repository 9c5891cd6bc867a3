/**
 * Lets nodes run many slices at once, and in parallel, where nothing could observe their order.
 *
 * Switching from node to node at every slice costs far more than most slices do. But each node's log holds all of its
 * input, so the order matters only when something looks at several nodes. A batch takes every node up to the first
 * slice, in the order of the replay, in which that may happen: a probe may trap, a binary or a thread comes or goes, a
 * node starts or ends, or shared memory is written. The recording tells all of these but the first, which is found by
 * running a fork of the node ahead (lookahead.ts).
 *
 * After a batch, everything is exactly as if its slices had run one by one, and the nodes' output is delivered in that
 * order. Only a divergence in a node without probes cannot be foreseen, and shows when the batch is over.
 */
import { Stop } from "../../agent/abi/protocol.js";
import { firstWhere, memo } from "../../support/collections.js";
import type { Output } from "../node/agent-connection.js";
import { NodeFailure } from "../node/node-process.js";
import type { ReplayNode } from "../node/node.js";
import { compareSlices, inSlice, type Position } from "../node/position.js";
import { Lookahead } from "./lookahead.js";

/** The limit for one request to a node, so that progress can be shown and output does not pile up. */
export const MAX_SLICES_AT_ONCE = 2000;
/**
 * How often one slice may be interrupted before the node counts as stuck. Ctrl-C signals a node twenty times a second,
 * and each slice of a batch was quick when it was recorded.
 */
const MAX_INTERRUPTS = 100;

export interface Batch {
  /** The end of its last slice. */
  position: Position;
  /** The nodes whose processes have failed, with the error, and those that have diverged, with none. */
  failed: Map<ReplayNode, NodeFailure | undefined>;
  /** How many nodes at the head of the queue it has moved. */
  count: number;
}

export interface BatchHost {
  /** Whether the node has a breakpoint or a watched page. */
  hasProbes(node: ReplayNode): boolean;
  output(node: ReplayNode, output: Output): void;
}

const startOf = (node: ReplayNode, slice: number): Position => inSlice(node.recorded, slice, "start");
const earlier = (a: Position, b: Position): Position => (compareSlices(a, b) <= 0 ? a : b);
const isBefore = (node: ReplayNode, slice: number, bound: Position): boolean =>
  compareSlices(startOf(node, slice), bound) < 0;

/** The node's first slice that is not ordered before `bound`, but at most `limit`. */
const sliceAt = (node: ReplayNode, bound: Position, limit: number): number =>
  firstWhere(node.nextSlice, limit, (slice) => !isBefore(node, slice, bound));

/**
 * The first slice that has to run by itself, whatever the probes do. A node that the user has changed may well diverge,
 * and the order of nodes that share memory matters, so these are never batched.
 */
function limitOf(node: ReplayNode): number {
  const { nextSlice, recorded } = node;
  const isPlain = node.phase === "running" && !node.midSlice && !node.changed;
  if (!isPlain || recorded.sharers.size > 0 || node.epoch.shared.length > 0) return nextSlice;
  const end = Math.min(node.nextProcessChange - 1, node.sliceCount - 1, recorded.replayCost.quickUntil(nextSlice));
  return Math.max(Math.min(end, nextSlice + MAX_SLICES_AT_ONCE), nextSlice);
}

/** Waits for the node to reach `limit`. Ctrl-C does not stop it sooner, as that would leave the nodes out of order. */
function finishBatch(node: ReplayNode, limit: number): void {
  let interrupts = 0;
  let slice = 0;
  while (node.finishRun().reasons === Stop.interrupt) {
    interrupts = slice === node.slicesStarted ? interrupts + 1 : 0;
    slice = node.slicesStarted;
    if (interrupts > MAX_INTERRUPTS) throw new NodeFailure(node.recorded, "is stuck in what was quick when recorded");
    node.beginBatch(limit);
  }
}

export class Batches {
  private readonly lookaheads = new Map<ReplayNode, Lookahead>();

  constructor(
    private readonly host: BatchHost,
    private readonly mayLookAhead: boolean,
  ) {}

  /**
   * Runs the slices that are ordered before `bound`, as far as nothing could observe their order. Does nothing, and
   * returns undefined, unless at least two nodes have such slices. `queue` is in the order in which the nodes run next.
   */
  take(queue: readonly ReplayNode[], bound: Position): Batch | undefined {
    const limits = new Map<ReplayNode, number>();
    for (const node of queue) {
      if (!isBefore(node, node.nextSlice, bound)) break;
      const limit = limitOf(node);
      // A trap that a lookahead has already found tightens the bound, so that later nodes need not be looked at.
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

  /** Returns the bound, moved back to the first slice in which a probe may trap. The lookaheads run in parallel. */
  private lookAhead(limits: Map<ReplayNode, number>, bound: Position): Position {
    const running = new Map<ReplayNode, Lookahead>();
    for (const [node, limit] of limits) {
      if (!isBefore(node, node.nextSlice, bound)) break;
      if (!this.host.hasProbes(node)) continue;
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

  /** Starts every node towards its limit, and then waits for each. */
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
    for (const { node, output } of written.sort((a, b) => compareSlices(a.at, b.at))) this.host.output(node, output);
    const ends = plan.map(([node, limit]) => inSlice(node.recorded, limit - 1, "end"));
    return { position: ends.reduce((a, b) => (compareSlices(a, b) > 0 ? a : b)), failed, count: plan.length };
  }
}
