/**
 * Decides when to take checkpoints and which to keep. They are spaced by the time that replaying takes, so that every
 * position is about equally quick to reach. When there are too many, those that save the least time go.
 */
import { firstWhere } from "../../support/collections.js";
import { wholeNumberSetting } from "../../support/fast-paths.js";
import { maxDescriptors } from "../../support/limits.js";
import { comparePositions, type Position } from "../node/position.js";
import type { FrozenProcess } from "../node/frozen-process.js";

/** The whole state at a position between two slices. */
export interface Checkpoint {
  position: Position;
  frozen: FrozenProcess[];
  restore(): void;
}

interface Kept extends Checkpoint {
  /** The milliseconds that it takes to replay from the one before. */
  gap: number;
}

const MIB = 1 << 20;
const DEFAULT_BUDGET = 1024;
const MAX_PROCESSES = 2000;
/** Each process takes three, and as many again are left for the rest. */
const DESCRIPTORS_PER_PROCESS = 6;
const MIN_INTERVAL = 10;
/** Replaying goes on for this many times as long as a checkpoint takes, before the next. */
const WORK_PER_CHECKPOINT = 8;
/** Thinning goes down to this share of the limits. */
const SLACK = 0.75;

export class Checkpoints {
  /** In bytes. */
  readonly budget = (wholeNumberSetting("FRIDAY_CHECKPOINT_MIB") ?? DEFAULT_BUDGET) * MIB;
  private readonly fixedInterval = wholeNumberSetting("FRIDAY_CHECKPOINT_MS");
  private readonly maxProcesses = Math.min(MAX_PROCESSES, maxDescriptors() / DESCRIPTORS_PER_PROCESS);
  /** In order. The first is the origin, which needs no process and is always kept. */
  private kept: Kept[];
  /** The last one that the replay has passed, and the milliseconds that it has run since. */
  private index = 0;
  private work = 0;
  /** How long one takes, in milliseconds. */
  private cost = 0;
  /** Closer ones would only be thinned out again. */
  private spacing = MIN_INTERVAL;

  constructor(origin: Checkpoint) {
    this.kept = [{ ...origin, gap: 0 }];
  }

  get count(): number {
    return this.kept.length - 1;
  }

  /** The memory that they take now, in bytes. */
  measure(): number {
    for (const frozen of this.processes()) frozen.measure();
    return this.size();
  }

  /** The last one whose position passes the test, which must hold up to some position and not beyond. */
  latest(isEarlyEnough: (position: Position) => boolean): Checkpoint {
    return this.kept[firstWhere(1, this.kept.length, (i) => !isEarlyEnough(this.kept[i]!.position)) - 1]!;
  }

  restore(checkpoint: Checkpoint): void {
    checkpoint.restore();
    this.index = this.kept.indexOf(checkpoint as Kept);
    this.work = 0;
  }

  /** Says whether one is due, after this much more work. `eager` is for a place that is likely to be visited again. */
  isDue(now: Position, milliseconds: number, eager: boolean): boolean {
    this.work += milliseconds;
    for (let next; (next = this.kept[this.index + 1]) && comparePositions(next.position, now) <= 0;) {
      this.index = this.index + 1;
      this.work = 0;
    }
    if (this.budget === 0 || comparePositions(this.kept[this.index]!.position, now) === 0) return false;
    const interval = eager
      ? Math.max(this.cost, MIN_INTERVAL)
      : Math.max(this.cost * WORK_PER_CHECKPOINT, this.spacing);
    return this.work >= (this.fixedInterval ?? interval);
  }

  /** `save` may give nothing, if the state cannot be saved. */
  take(save: () => Checkpoint | undefined): void {
    const began = performance.now();
    const gap = this.work;
    const checkpoint = save();
    const took = performance.now() - began;
    this.cost = this.cost ? (3 * this.cost + took) / 4 : took;
    this.work = 0;
    if (!checkpoint) return;
    const next = this.kept[++this.index];
    if (next) next.gap = Math.max(next.gap - gap, 0);
    this.kept.splice(this.index, 0, { ...checkpoint, gap });
    if (this.exceeds(1)) this.thin();
  }

  /** For when what led to them has changed. */
  dropFrom(isOutdated: (position: Position) => boolean): void {
    while (this.count > 0 && isOutdated(this.kept.at(-1)!.position)) this.drop(this.count);
  }

  private processes(): Set<FrozenProcess> {
    return new Set(this.kept.flatMap(({ frozen }) => frozen));
  }

  private size(): number {
    return [...this.processes()].reduce((sum, { size }) => sum + size, 0);
  }

  private exceeds(share: number): boolean {
    return this.size() > this.budget * share || this.processes().size > this.maxProcesses * share;
  }

  /** Pages that several share are freed only with the last of them, so what is left is measured again. */
  private thin(): void {
    const gapWithout = (i: number): number => this.kept[i]!.gap + (this.kept[i + 1]?.gap ?? this.kept[i]!.gap);
    for (this.measure(); this.count > 0 && this.exceeds(SLACK); this.measure())
      while (this.count > 0 && this.exceeds(SLACK)) {
        let victim = 1;
        for (let i = 2; i <= this.count; i++) if (gapWithout(i) < gapWithout(victim)) victim = i;
        this.spacing = Math.max(this.spacing, gapWithout(victim));
        this.drop(victim);
      }
  }

  private drop(index: number): void {
    const [{ frozen, gap }] = this.kept.splice(index, 1) as [Kept];
    for (const each of frozen) each.release();
    if (this.kept[index]) this.kept[index].gap += gap;
    if (index === this.index) this.work += gap;
    if (index <= this.index) this.index--;
  }
}
