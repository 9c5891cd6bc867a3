/** What a symbolic execution starts from, and what its schedule is to achieve. */
import type { Facts } from "../inputs/facts.js";
import type { Diversion, Paths } from "../inputs/path.js";
import type { Site } from "../inputs/program.js";
import type { Known } from "../values/bits.js";
import type { CallOrder } from "./call-order.js";
import type { Compiler } from "./compiler.js";
import type { Point } from "./interpreter.js";
import type { InitialState } from "./prelude.js";

/** These are loaded once for a node, and shared by all attempts. */
export interface SolverInputs {
  compiler: Compiler;
  paths: Paths;
  facts: Facts;
  initialState: InitialState;
  /** Throws when the time is up. */
  checkTime(): void;
}

/** The fault that ended the recorded run. The paths do not say exactly in which step it came. */
export interface Crash {
  thread: number;
  /** It was a division by zero, and otherwise a bad access. */
  isArithmetic: boolean;
  /** Whether it may have been the access at this site. */
  mayBeAt(site: Site): boolean;
  /** Whether it may have been inside this library call. */
  mayBeIn(call: Site): boolean;
  /** The keys of the sites that are ruled out, because a replay did not crash there as the log has it. */
  excluded: Set<string>;
}

/** A branch or switch on a path that depends on shared memory. */
export interface Decision {
  thread: number;
  /** How many decisions the thread had made before it. */
  index: number;
  point: Point;
  /** The index of the label that it took. */
  taken: number;
  /** Where the user's own code is meanwhile. */
  place: Site;
}

/** A logged call that has returned, with its result if the paths have it, and its rank if it is in the `CallOrder`. */
export interface RecordedCall {
  result: Known | undefined;
  rank: number | undefined;
}

/**
 * - `reproduce`: every thread follows its path to the end, and the program ends as it did.
 * - `predict`: one thread follows its path up to a decision, and then makes other choices, which fail an assertion.
 * - `scan`: no schedule is wanted. The paths are only executed to list their decisions and calls.
 * - `search`: the threads are not bound to their paths (concrete/concolic-trace.ts).
 */
export type Goal = { callOrder: CallOrder } & (
  | { kind: "reproduce"; crash?: Crash }
  | { kind: "predict"; thread: number; diversion: Diversion }
  | { kind: "scan"; onDecision(decision: Decision): void; onCall(thread: number, site: Site, call: RecordedCall): void }
  | { kind: "search" }
);
