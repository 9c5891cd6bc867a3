/** Reads a thread's path from its first parallel moment on. Branches and the other records are taken independently. */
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

/** Which of its labels the decision at a site takes. */
export interface Choice {
  key: string;
  way: number;
}

/** Where a path is left for another: after this many decisions, with these. */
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

  /** What `first` did before it made a thread is left out. */
  constructor(
    readonly stored: StoredPaths,
    first: number,
  ) {
    let thread = 0;
    let hasBegun = false;
    for (let at = 0; at < stored.records.length; at += PathRecord.size) {
      const kind = this.kindAt(at);
      if (kind === RecordKind.thread) thread = Number(this.wordAt(at));
      if (!hasBegun && thread === first && kind === RecordKind.call && this.wordAt(at) === CallClass.create)
        [hasBegun, this.origin] = [true, this.stampAt(at).time];
      if (kind === RecordKind.thread || (thread === first && !hasBegun)) continue;
      if (kind === RecordKind.branches && this.wordAt(at) === 1) continue; // The thread died before it added to it.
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

  /** Times count from the making of the first thread. Those that were logged wrap round. */
  stampAt(at: number): Stamp {
    const { records } = this.stored;
    const elapsed = records.readUIntLE(at + STAMP + STAMP_TIME_SHIFT / 8, TIME_BYTES) - this.origin;
    return {
      core: records.readUInt16LE(at + STAMP) >> STAMP_CORE_SHIFT,
      time: elapsed - Math.round(elapsed / TIME_RANGE) * TIME_RANGE,
    };
  }

  /** The logged calls that have returned, by thread, each with its class and the times of its two ends. */
  *calls(): Generator<{ thread: number; callClass: number; began: number; ended: number }> {
    for (const [thread, { others }] of this.threads)
      for (const [i, at] of others.entries())
        if (i > 0 && this.kindAt(at) === RecordKind.result) {
          const [began, ended] = [others[i - 1]!, at].map((each) => this.stampAt(each).time) as [number, number];
          yield { thread, callClass: Number(this.wordAt(others[i - 1]!)), began, ended };
        }
  }

  /** Whether the last thing that is known of a thread is that it began a logged call. */
  endsInCall(thread: number): boolean {
    const last = this.streamsOf(thread).others.at(-1);
    return last !== undefined && this.kindAt(last) === RecordKind.call;
  }
}

export class Path {
  /** How many branches and switches have been passed. */
  decisions = 0;
  /** The last that has been passed, and the time of the next. */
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
    this.lookAhead();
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

  /** What the call that has just been taken returned, if it did. */
  peekResult(): Known | undefined {
    const at = this.streams.others[this.next.others];
    return at !== undefined && !this.isDiverted && this.paths.kindAt(at) === RecordKind.result
      ? this.paths.wordAt(at)
      : undefined;
  }

  /** Counts a decision. Gives its way if the path has been left, and `null` if it is one that was not foreseen then. */
  divert(key: string): number | undefined | null {
    const index = this.decisions++ - (this.diversion?.after ?? Infinity);
    const choice = index < 0 ? undefined : this.diversion!.choices[index];
    return index < 0 ? undefined : choice?.key === key ? choice.way : null;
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

  /** The next record that is not of branches. Nothing at the end, and `null` if it is of another kind. */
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
    this.lookAhead();
  }

  private lookAhead(): void {
    const { paths, streams, next } = this;
    const timed = [streams.branches[next.branches], streams.others[next.others]].filter(
      (at) => at !== undefined && paths.isTimed(at),
    );
    this.until = Math.min(...timed.map((at) => paths.stampAt(at!).time));
  }
}
