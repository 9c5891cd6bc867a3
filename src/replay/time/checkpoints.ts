/**
 * Decides when to take checkpoints and which to keep.
 *
 * A checkpoint is a fork of each node that never runs, with a copy of the debugger's own state. Checkpoints are spaced
 * by the real time that replaying takes, and not by the recording's clock, so that every position is about equally
 * quick to reach. When they take too much memory or too many processes, those that save the least time are dropped.
 */
import { firstWhere } from "../../support/collections.js";
import { wholeNumberSetting } from "../../support/fast-paths.js";
import { maxDescriptors } from "../../support/limits.js";
import { comparePositions, type Position } from "../node/position.js";
import type { FrozenProcess } from "../node/frozen-process.js";

/** The whole state at a position between two slices. */
export interface Checkpoint {
  position: Position;
  /** The forks of the nodes, to be released when the checkpoint is dropped. */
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
/** The connection to each process takes three, and as many again are left for other uses. */
const DESCRIPTORS_PER_PROCESS = 6;
/** In milliseconds. */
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
  /** In order of position. The first is the start of the recording, which needs no process and is always kept. */
  private kept: Kept[];
  /** The index of the last checkpoint that the replay has passed, and the milliseconds that it has run since. */
  private index = 0;
  private work = 0;
  /** A moving average of how long it takes to make a checkpoint, in milliseconds. */
  private cost = 0;
  /** The least interval, in milliseconds. Closer checkpoints would only be thinned out again. */
  private spacing = MIN_INTERVAL;
  /** The real time up to which `work` has been counted. */
  private countedUntil = 0;

  /** `save` makes a checkpoint of the present state, if it can. The first call, from here, must succeed. */
  constructor(private readonly save: () => Checkpoint | undefined) {
    this.kept = [{ ...save()!, gap: 0 }];
  }

  get count(): number {
    return this.kept.length - 1;
  }

  /** Returns the memory that the checkpoints take now, in bytes. */
  measure(): number {
    for (const frozen of this.processes()) frozen.measure();
    return this.size();
  }

  /** The last one whose position passes the test, which must hold up to some position and not beyond. */
  latest(isEarlyEnough: (position: Position) => boolean): Checkpoint {
    return this.kept[firstWhere(1, this.kept.length, (i) => !isEarlyEnough(this.kept[i]!.position)) - 1]!;
  }

  atOrBefore(position: Position): Checkpoint {
    return this.latest((at) => comparePositions(at, position) <= 0);
  }

  restore(checkpoint: Checkpoint): void {
    checkpoint.restore();
    this.index = this.kept.indexOf(checkpoint as Kept);
    this.work = 0;
  }

  /** Called when the replay begins to run, so that time spent at the prompt is not counted. */
  startTiming(): void {
    this.countedUntil = performance.now();
  }

  /** Counts the time that the replay has run to get to `now`. Passing a checkpoint starts the count afresh. */
  countTime(now: Position): void {
    const time = performance.now();
    this.work += time - this.countedUntil;
    this.countedUntil = time;
    while (this.index < this.count && comparePositions(this.kept[this.index + 1]!.position, now) <= 0) {
      this.index++;
      this.work = 0;
    }
  }

  /** `eager` takes one after less work. It is for a position that is likely to be visited again. */
  takeIfDue(now: Position, policy: "normal" | "eager"): void {
    this.countTime(now);
    if (this.budget === 0 || comparePositions(this.kept[this.index]!.position, now) === 0) return;
    const interval =
      policy === "eager" ? Math.max(this.cost, MIN_INTERVAL) : Math.max(this.cost * WORK_PER_CHECKPOINT, this.spacing);
    if (this.work < (this.fixedInterval ?? interval)) return;
    this.take();
    this.startTiming();
  }

  private take(): void {
    const began = performance.now();
    const gap = this.work;
    const checkpoint = this.save();
    const took = performance.now() - began;
    this.cost = this.cost ? (3 * this.cost + took) / 4 : took;
    this.work = 0;
    if (!checkpoint) return;
    this.index++;
    const next = this.kept[this.index];
    if (next) next.gap = Math.max(next.gap - gap, 0);
    this.kept.splice(this.index, 0, { ...checkpoint, gap });
    if (this.exceeds(1)) this.thin();
  }

  /**
   * Drops checkpoints from the end for as long as they pass the test. It is for when a user action changes their past.
   */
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

  /**
   * Drops the checkpoints that leave the smallest gaps. A page that several forks share is freed only with the last of
   * them, so what is left is measured again.
   */
  private thin(): void {
    const gapWithout = (i: number): number => this.kept[i]!.gap + (this.kept[i + 1]?.gap ?? this.kept[i]!.gap);
    const isTooMuch = (): boolean => this.count > 0 && this.exceeds(SLACK);
    this.measure();
    while (isTooMuch()) {
      let victim = 1;
      for (let i = 2; i <= this.count; i++) if (gapWithout(i) < gapWithout(victim)) victim = i;
      this.spacing = Math.max(this.spacing, gapWithout(victim));
      this.drop(victim);
      if (!isTooMuch()) this.measure();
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
