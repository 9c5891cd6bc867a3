/**
 * Estimates how long a stretch of a node's slices takes to replay, from how long they computed when they were recorded.
 * The scheduler uses this to keep each batch and lookahead short. Only one mark is stored for each `INTERVAL` of work,
 * and not a time for each slice.
 */
import { countUpTo } from "../support/collections.js";

/** In microseconds. */
const INTERVAL = 20_000;

export class ReplayCost {
  /**
   * The slices in which another interval of work was completed. One that took a whole interval by itself is here twice.
   */
  private readonly marks: number[] = [];
  private sinceMark = 0;

  add(slice: number, microseconds: number): void {
    this.sinceMark += microseconds;
    if (this.sinceMark < INTERVAL) return;
    this.sinceMark = 0;
    this.marks.push(...(microseconds < INTERVAL ? [slice] : [slice, slice]));
  }

  /** The slices from `slice` up to, but not including, the result took some tens of milliseconds at most. */
  quickUntil(slice: number): number {
    return this.marks[countUpTo(this.marks, slice - 1) + 1] ?? Infinity;
  }
}
