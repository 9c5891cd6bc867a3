/**
 * Finds out how far a node can run before one of its probes traps, by letting a copy of it run ahead.
 *
 * The copy has the node's breakpoints and watches, so it is of no use once those change. Where that happens all the
 * time, or where slices compute for long, scouting costs more than the hand-offs that it saves, and is left out.
 */
import { Stop } from "../../agent/abi/protocol.js";
import { NodeFailure, type NodeProcess } from "../node/node-process.js";
import type { ReplayNode } from "../node/node.js";

/** A fork costs about as much as this many hand-offs. */
const SLICES_PER_FORK = 64;
const MAX_PAUSE = 8192;
/** With fewer slices in a quick stretch, running them twice takes longer than handing off each. */
const MIN_QUICK_SLICES = 256;

export class Lookahead {
  private process: NodeProcess | undefined;
  /** No probe traps in the slices before this one. */
  private clearUntil = 0;
  /** Something may happen in that slice. */
  private hasFound = false;
  private forkedAt = 0;
  /** There is no scouting for these slices of the node. */
  private pause = { start: 0, length: 0 };

  constructor(private readonly node: ReplayNode) {}

  /** The first slice of the node in which a probe may trap. */
  get firstPossibleTrap(): number {
    return Math.max(this.process ? this.clearUntil : 0, this.node.nextSlice);
  }

  /** The slice ahead of the node in which it has seen something. */
  get foundSlice(): number | undefined {
    const isValid = this.process?.isClosed === false && this.clearUntil >= this.node.nextSlice;
    return isValid && this.hasFound ? this.clearUntil : undefined;
  }

  /** Sends it ahead as far as `limit`, unless it knows about every slice that is wanted. Says whether it must be waited for. */
  start(isWanted: (slice: number) => boolean, limit: number): boolean {
    const { node } = this;
    const { nextSlice, recorded } = node;
    if (this.process && (this.process.isClosed || recorded.effort.quickUntil(this.clearUntil) < nextSlice))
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
    return !isPaused && recorded.effort.quickUntil(nextSlice) - nextSlice >= MIN_QUICK_SLICES;
  }

  /** The node itself can go on without its scout. */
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
