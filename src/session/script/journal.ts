/**
 * Record and replay for the scripts' own state, so that going back in time restores their variables too.
 *
 * That state cannot be copied into a checkpoint, because it holds closures. But it is determined by the code that has
 * run and by the results of that code's calls to the host (friday, outside the sandbox). The journal keeps both. To
 * rebuild the state at an entry, sandbox.ts runs the code again and feeds it the recorded results.
 */
import type { Code } from "./compiler.js";

/** Stands in the journal for the result of a host call that threw. */
export class FailedCall {
  constructor(readonly message: string) {}
}

/** One execution of a piece of code. */
export interface JournaledRun {
  code: Code;
  /**
   * How it ran: at the top level of the shared scope, or as a body. A number is the id of a probe that `code` set with
   * `watchpoint()` or `breakpoint()`, and means that the probe's callback ran.
   */
  as: "statement" | "body" | number;
  /** What each of its host calls returned, in order. */
  results: unknown[];
  /**
   * The name and arguments of each host call. Kept only for a statement, which may be redone on a different state and
   * then make different calls.
   */
  calls?: string[];
  /** It is already known not to make the recorded calls, so rebuilding the state does not warn of that. */
  diverges?: boolean;
}

/**
 * The journal is a list that is linked backwards. A checkpoint keeps its whole history by holding one entry, and
 * entries that time travel has abandoned are garbage-collected.
 */
export interface JournalEntry {
  previous: JournalEntry | undefined;
  /** Absent at the start, and if the run was not kept. In that case no later state can be rebuilt. */
  run: JournaledRun | undefined;
  /** The number of runs and results up to here, or Infinity if any is missing. */
  size: number;
}

export const MAX_JOURNAL_SIZE = 5_000_000;

export const EMPTY_JOURNAL: JournalEntry = { previous: undefined, run: undefined, size: 0 };

/** Whether the state at this entry can be rebuilt. */
export const isComplete = ({ size }: JournalEntry): boolean => size <= MAX_JOURNAL_SIZE;

/** Without a run, or past the limit, the new entry drops the history. */
export function append(previous: JournalEntry, run: JournaledRun | undefined): JournalEntry {
  const size = run ? previous.size + 1 + run.results.length : Infinity;
  return size <= MAX_JOURNAL_SIZE ? { previous, run, size } : { previous: undefined, run: undefined, size: Infinity };
}

/** The runs that lead from one entry to another, or undefined if `to` does not descend from `from`. */
export function runsBetween(from: JournalEntry, to: JournalEntry): JournaledRun[] | undefined {
  const runs: JournaledRun[] = [];
  for (; to.size > from.size && to.previous; to = to.previous) runs.push(to.run!);
  return to === from ? runs.reverse() : undefined;
}

/** Returns a run's recorded results one by one. Once a call differs from the journal, every call throws. */
export class Playback {
  private next = 0;
  private diverged = false;

  constructor(private readonly run: JournaledRun) {}

  /** Whether the code has made all the recorded calls and no others. */
  get matched(): boolean {
    return !this.diverged && this.next === this.run.results.length;
  }

  nextResult(describeCall: () => string): unknown {
    const { results, calls } = this.run;
    this.diverged ||= this.next === results.length || (calls !== undefined && calls[this.next] !== describeCall());
    if (this.diverged) throw new Error("this was not asked the first time");
    const result = results[this.next++];
    if (result instanceof FailedCall) throw new Error(result.message);
    return result;
  }
}
