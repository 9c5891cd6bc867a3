/** The limits of one attempt. Each further attempt at the same goal has an effort that is one higher. */
import { isOn } from "../../support/fast-paths.js";
import type { PartialRun } from "./concrete/partial-run.js";
import { Problem, type Task } from "./constraints/problem.js";

/** No query to z3 has more steps. A whole run of this size also fits into the history that the machine keeps. */
export const MAX_STEPS = 4096;

/**
 * Which length suits depends on how far from the threads' ends the failure is caused, so the attempts cycle through
 * them.
 */
const TAILS = [16, 48, 0];

/** A search keeps a hash of each state that it has seen, so this bounds its memory. */
const MAX_SEARCH_STEPS = 8_000_000;

export interface Limits {
  effort: number;
  /** A run of up to so many steps may be solved whole. */
  wholeSteps: number;
  /** A window goes at most so many steps of each thread back, and as many forward. */
  windowDepth: number;
  /** How many steps a search through the orders of synchronisation may try. */
  searchSteps: number;
  /** For one query to z3. */
  milliseconds: number;
  /** How many iterations are unrolled of a library loop whose count is not known. */
  loopRounds: number;
  /** How many of each thread's last steps the greedy scheduler puts off. */
  tail: number;
}

export function limitsAt(effort: number): Limits {
  const scale = 2 ** effort;
  return {
    effort,
    wholeSteps: Math.min(400 * scale, MAX_STEPS),
    windowDepth: 64 * scale,
    searchSteps: Math.min(1_000_000 * scale, MAX_SEARCH_STEPS),
    milliseconds: 4000 * scale,
    loopRounds: 16 * scale,
    tail: TAILS[effort % TAILS.length]!,
  };
}

/**
 * The problem of ordering some steps from where the machine stands, with the usual settings unless `task` has others.
 */
export function problemFor(
  partial: PartialRun,
  limits: Limits,
  task: Pick<Task, "steps" | "all"> & Partial<Task>,
): Problem {
  const { goal, inputs } = partial.execution;
  const settings = {
    // Only the moves that complete a run may leave a path, and a task with `any` does not complete it.
    mayLeavePath: goal.kind === "predict" && !task.any,
    reduces: isOn("REDUCE"),
    usesCores: false,
    loopRounds: limits.loopRounds,
  };
  return new Problem({ ...settings, ...task }, partial.machine, inputs.checkTime);
}
