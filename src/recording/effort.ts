/** How long a node's slices computed when they were recorded, as far as is needed to tell what is quick to replay. */
import { countUpTo } from "../support/collections.js";

/** In microseconds. */
const PORTION = 20_000;

export class Effort {
  /** The slices in which another portion was completed. One that took a whole portion by itself is here twice. */
  private readonly marks: number[] = [];
  private sinceMark = 0;

  add(slice: number, microseconds: number): void {
    this.sinceMark += microseconds;
    if (this.sinceMark < PORTION) return;
    this.sinceMark = 0;
    this.marks.push(...(microseconds < PORTION ? [slice] : [slice, slice]));
  }

  /** The slices from this one up to the result, which is not included, took some tens of milliseconds at most. */
  quickUntil(slice: number): number {
    return this.marks[countUpTo(this.marks, slice - 1) + 1] ?? Infinity;
  }
}
