/**
 * Reads the recorded paths, from the first `pthread_create` on.
 *
 * A thread's records form two streams, which are consumed independently. One has the outcomes of branches, up to 63 in
 * a record. The other has switch values, call targets, and the arguments, starts and results of logged calls. Most
 * records carry a timestamp, and these are all that is known about the order between threads.
 */
import type { StoredPaths } from "../../../recording/paths/file.js";
import {
  CallClass,
  PathRecord,
  PathSource,
  RecordKind,
  STAMP_CORE_SHIFT,
  STAMP_TIME_SHIFT,
} from "../../../agent/abi/paths.js";
import { memo } from "../../../support/collections.js";
import { known, type Known } from "../values/bits.js";

const STAMP = PathRecord.offsets.stamp;
const TIME_BYTES = 6;
const TIME_RANGE = 2 ** (8 * TIME_BYTES);

export interface Stamp {
  core: number;
  time: number;
}

/** The branch or switch at the site `key` goes to its label number `way`. */
export interface Choice {
  key: string;
  label: number;
}

/** For a prediction: the thread follows its path for `after` decisions, and then makes these choices instead. */
export interface Diversion {
  after: number;
  choices: Choice[];
}

/** The offsets of one thread's records. */
interface Streams {
  branches: number[];
  others: number[];
}

export class Paths {
  private readonly threads = new Map<number, Streams>();
  private origin = 0;

  /** The paths of all threads. What the thread `first` did before it created another is left out. */
  constructor(
    readonly stored: StoredPaths,
    first: number,
  ) {
    let thread = 0;
    let hasBegun = false;
    for (let at = 0; at < stored.records.length; at += PathRecord.size) {
      const kind = this.kindAt(at);
      if (kind === RecordKind.thread) thread = Number(this.wordAt(at));
      if (!hasBegun && thread === first && kind === RecordKind.call && this.wordAt(at) === CallClass.create) {
        hasBegun = true;
        this.origin = this.stampAt(at).time;
      }
      if (kind === RecordKind.thread || (thread === first && !hasBegun)) continue;
      if (kind === RecordKind.branches && this.wordAt(at) === 1) continue; // The thread died before it stored an outcome.
      this.streamsOf(thread)[kind === RecordKind.branches ? "branches" : "others"].push(at);
    }
  }

  streamsOf(thread: number): Streams {
    return memo(this.threads, thread, () => ({ branches: [], others: [] }));
  }

  kindAt(at: number): number {
    return this.stored.records[at + STAMP]! & (2 ** STAMP_CORE_SHIFT - 1);
  }

  isTimed(at: number): boolean {
    return this.kindAt(at) !== RecordKind.value || this.stored.source === PathSource.pt;
  }

  wordAt(at: number): Known {
    return known(this.stored.records.readBigUInt64LE(at));
  }

  /** Times are relative to the first `pthread_create`. The logged ones wrap around. */
  stampAt(at: number): Stamp {
    const { records } = this.stored;
    const elapsed = records.readUIntLE(at + STAMP + STAMP_TIME_SHIFT / 8, TIME_BYTES) - this.origin;
    return {
      core: records.readUInt16LE(at + STAMP) >> STAMP_CORE_SHIFT,
      time: elapsed - Math.round(elapsed / TIME_RANGE) * TIME_RANGE,
    };
  }

  /** The logged calls that returned, thread by thread, each with its class and the times of its start and end. */
  *calls(): Generator<{ thread: number; callClass: number; began: number; ended: number }> {
    for (const [thread, { others }] of this.threads)
      for (const [i, at] of others.entries())
        if (i > 0 && this.kindAt(at) === RecordKind.result) {
          const [began, ended] = [others[i - 1]!, at].map((each) => this.stampAt(each).time) as [number, number];
          yield { thread, callClass: Number(this.wordAt(others[i - 1]!)), began, ended };
        }
  }

  /** Whether the thread's last record is the start of a logged call. */
  endsInCall(thread: number): boolean {
    const last = this.streamsOf(thread).others.at(-1);
    return last !== undefined && this.kindAt(last) === RecordKind.call;
  }
}

/** A cursor in one thread's path. */
export class Path {
  /** How many branches and switches have been passed. */
  decisions = 0;
  /** The last timestamp that the cursor has passed. `until` is the time of the next one. */
  stamp: Stamp | undefined;
  until = Infinity;
  private readonly streams: Streams;
  private readonly next = { branches: 0, others: 0 };
  /** The outcomes in the current word, as digits. */
  private word = "";
  private digit = 0;

  constructor(
    private readonly paths: Paths,
    thread: number,
    private readonly diversion?: Diversion,
  ) {
    this.streams = paths.streamsOf(thread);
    this.findNextTime();
  }

  get isDiverted(): boolean {
    return this.diversion !== undefined && this.decisions > this.diversion.after;
  }

  get isExhausted(): boolean {
    const { next, streams } = this;
    const hasBranches = this.digit < this.word.length || next.branches < streams.branches.length;
    return !hasBranches && next.others === streams.others.length && !this.diversion;
  }

  get hasResult(): boolean {
    return this.peekResult() !== undefined;
  }

  /** The result of the call whose record has just been taken, if it returned. */
  peekResult(): Known | undefined {
    const at = this.streams.others[this.next.others];
    return at !== undefined && !this.isDiverted && this.paths.kindAt(at) === RecordKind.result
      ? this.paths.wordAt(at)
      : undefined;
  }

  /**
   * Counts a decision. Returns undefined while the recorded path applies. After the diversion it returns the label to
   * take, or null if the diversion has no choice for this decision.
   */
  divert(key: string): number | undefined | null {
    const index = this.decisions++ - (this.diversion?.after ?? Infinity);
    const choice = index < 0 ? undefined : this.diversion!.choices[index];
    return index < 0 ? undefined : choice?.key === key ? choice.label : null;
  }

  branch(): boolean | undefined {
    if (this.digit === this.word.length) {
      const at = this.streams.branches[this.next.branches];
      if (at === undefined) return undefined;
      this.word = this.paths.wordAt(at).toString(2).slice(1);
      this.digit = 0;
      this.next.branches++;
      this.pass(at);
    }
    return this.word[this.digit++] === "1";
  }

  /**
   * Takes the next record of the second stream. Returns undefined at its end, and null if the record is of another
   * kind.
   */
  take(kind: number): Known | undefined | null {
    const at = this.streams.others[this.next.others];
    if (at === undefined || this.isDiverted) return undefined;
    if (this.paths.kindAt(at) !== kind) return null;
    this.next.others++;
    if (this.paths.isTimed(at)) this.pass(at);
    return this.paths.wordAt(at);
  }

  private pass(at: number): void {
    this.stamp = this.paths.stampAt(at);
    this.findNextTime();
  }

  private findNextTime(): void {
    const { paths, streams, next } = this;
    const timed = [streams.branches[next.branches], streams.others[next.others]].filter(
      (at) => at !== undefined && paths.isTimed(at),
    );
    this.until = Math.min(...timed.map((at) => paths.stampAt(at!).time));
  }
}
