/**
 * Finds out how far a node can run before one of its probes traps, by letting a fork of it run ahead. The node itself
 * can then run that far in a batch, with its probes ignored, and still stop in the right order with the other nodes.
 *
 * The fork has the node's breakpoints and watches, so it is of no use once those change. Where that happens all the
 * time, or where slices compute for long, looking ahead costs more than the switches between nodes that it saves. So it
 * is skipped for long computations, and paused, for twice as long each time, after a fork that was of little use.
 */
import { Stop } from "../../agent/abi/protocol.js";
import { NodeFailure, type NodeProcess } from "../node/node-process.js";
import type { ReplayNode } from "../node/node.js";

/** A fork costs about as much as running this many slices one by one. */
const SLICES_PER_FORK = 64;
/** In slices. */
const MAX_PAUSE = 8192;
/** With fewer quick slices ahead than this, running them twice takes longer than running them one by one. */
const MIN_QUICK_SLICES = 256;

export class Lookahead {
  private process: NodeProcess | undefined;
  /** No probe traps in the slices before this one. */
  private clearUntil = 0;
  /** Whether the fork stopped within slice `clearUntil`, rather than at its limit. */
  private hasFound = false;
  private forkedAt = 0;
  /** No fork is made while the node is in this range of slices. */
  private pause = { start: 0, length: 0 };

  constructor(private readonly node: ReplayNode) {}

  /** The first slice of the node in which a probe may trap. */
  get firstPossibleTrap(): number {
    return Math.max(this.process ? this.clearUntil : 0, this.node.nextSlice);
  }

  /** The slice ahead of the node in which the fork has stopped, if it has. */
  get foundSlice(): number | undefined {
    const isValid = this.process?.isClosed === false && this.clearUntil >= this.node.nextSlice;
    return isValid && this.hasFound ? this.clearUntil : undefined;
  }

  /**
   * Lets the fork run towards `limit`, unless it has already covered every slice that is wanted or is not worth making.
   * Returns whether it is running, in which case `wait` must be called.
   */
  start(isWanted: (slice: number) => boolean, limit: number): boolean {
    const { node } = this;
    const { nextSlice, recorded } = node;
    if (this.process && (this.process.isClosed || recorded.replayCost.quickUntil(this.clearUntil) < nextSlice))
      this.discard();
    if (this.process && (this.foundSlice !== undefined || !isWanted(this.firstPossibleTrap))) return false;
    if (!this.process && !this.isWorthwhile()) return false;
    return this.attempt(() => {
      if (!this.process) {
        this.process = node.process.forkLookahead();
        this.forkedAt = nextSlice;
      }
      this.process.begin({ sliceLimit: limit, ignoreProbesUntil: nextSlice, isLookahead: true });
    });
  }

  wait(): void {
    this.attempt(() => {
      const { reasons, slicesStarted } = this.process!.finish();
      this.hasFound = !(reasons & Stop.boundary);
      this.clearUntil = slicesStarted - Number(this.hasFound);
    });
  }

  private isWorthwhile(): boolean {
    const { nextSlice, recorded } = this.node;
    const isPaused = nextSlice >= this.pause.start && nextSlice < this.pause.start + this.pause.length;
    return !isPaused && recorded.replayCost.quickUntil(nextSlice) - nextSlice >= MIN_QUICK_SLICES;
  }

  /** Returns false if the fork has failed. That is no error, as the node can go on without it. */
  private attempt(work: () => void): boolean {
    try {
      work();
      return true;
    } catch (error) {
      if (!(error instanceof NodeFailure)) throw error;
      this.forkedAt = this.node.nextSlice;
      this.discard();
      return false;
    }
  }

  private discard(): void {
    this.process?.close();
    this.process = undefined;
    const start = this.node.nextSlice;
    const wasWasted = start >= this.forkedAt && start - this.forkedAt < SLICES_PER_FORK;
    const length = wasWasted ? Math.min(Math.max(2 * this.pause.length, SLICES_PER_FORK / 4), MAX_PAUSE) : 0;
    this.pause = { start, length };
  }
}
