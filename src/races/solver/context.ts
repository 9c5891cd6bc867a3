/** What reproduction and prediction work with, and what they come up with. */
import type { Schedule } from "./concrete/schedule.js";
import type { Solver } from "./constraints/solver.js";
import type { Scope } from "./scope.js";
import type { Replayed, Target } from "./target.js";

/** What is known so far, for the report on a node that ends undecided. */
export interface Notes {
  why?: string;
  unknowns?: Set<string>;
  assertions?: number;
  scope?: Scope;
}

export interface SolveContext {
  target: Target;
  solver: Solver;
  notes: Notes;
}

/** A schedule that has been replayed, or `none` if there provably is none, or `open` if that is undecided. */
export type Finding = ({ kind: "found"; schedule: Schedule; isWhole: boolean } & Replayed) | { kind: "none" | "open" };
