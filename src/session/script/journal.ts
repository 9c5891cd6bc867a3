/**
 * The scripts' state cannot be copied, as it holds closures. But it follows from the code that has run and the answers
 * that this code got from friday. A journal keeps those, so the state at any of its entries can be built again.
 */
import type { Code } from "./compiler.js";

/** What the sandbox was given in place of an answer. */
export class Refusal {
  constructor(readonly message: string) {}
}

export interface Run {
  code: Code;
  /** It ran in the shared scope, as a body, or it had set this probe, whose function ran. */
  as: "statement" | "body" | number;
  answers: unknown[];
  /** Kept for a statement, which may be run again on another state, and then ask for other things. */
  questions?: string[];
  /** It is known to ask for other things than it has answers for. */
  strays?: boolean;
}

/** Entries point backwards, so a checkpoint keeps its past by holding one, and the other futures are collected. */
export interface Entry {
  previous: Entry | undefined;
  /** Absent if the run was not kept, and then no later state can be built. */
  run: Run | undefined;
  /** The runs and answers up to here. */
  size: number;
}

export const MAX_JOURNAL_SIZE = 5_000_000;

export const EMPTY: Entry = { previous: undefined, run: undefined, size: 0 };

export const isWhole = ({ size }: Entry): boolean => size <= MAX_JOURNAL_SIZE;

export function append(previous: Entry, run: Run | undefined): Entry {
  const size = run ? previous.size + 1 + run.answers.length : Infinity;
  return size <= MAX_JOURNAL_SIZE ? { previous, run, size } : { previous: undefined, run: undefined, size: Infinity };
}

/** The runs that lead from one entry to another. Undefined if they do not. */
export function runsBetween(from: Entry, to: Entry): Run[] | undefined {
  const runs: Run[] = [];
  for (; to.size > from.size && to.previous; to = to.previous) runs.push(to.run!);
  return to === from ? runs.reverse() : undefined;
}

/** Gives out the answers of a run, as long as the same things are asked. */
export class Rehearsal {
  private next = 0;
  private strayed = false;

  constructor(private readonly run: Run) {}

  get wasFaithful(): boolean {
    return !this.strayed && this.next === this.run.answers.length;
  }

  answer(question: () => string): unknown {
    const { answers, questions } = this.run;
    this.strayed ||= this.next === answers.length || (questions !== undefined && questions[this.next] !== question());
    const answer = this.strayed ? new Refusal("this was not asked the first time") : answers[this.next++];
    if (answer instanceof Refusal) throw new Error(answer.message);
    return answer;
  }
}
