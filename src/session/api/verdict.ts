/** The verdict of a check. Clocks and lengths of time are microseconds. */

/** Where and when something went wrong. What is unknown is null. */
export interface Place {
  node: number;
  nodeName: string;
  clock: number;
  function: string | null;
  file: string | null;
  line: number | null;
  /** What an invariant's body read, each value as text. */
  values: { node: number; expression: string; value: string }[];
  /** For `goto`. */
  position: string;
  /** The shell command that opens the console there. */
  command: string;
}

/** What `--all-orders` has found. */
export interface OrdersReport {
  verdict: "holds" | "violated" | "undecided" | "refused" | "error";
  reason: string | null;
  method: "count" | "conjunction" | "pairs" | "enumeration" | null;
  /** How many changes of the values that it reads were ordered. */
  changes: number | null;
  /** A cut at which it is false or fails. */
  witness: Pick<Place, "values" | "position" | "command"> | null;
}

export interface InvariantReport {
  name: string;
  within: number | null;
  evaluations: number;
  violations: number;
  firstViolation: Place | null;
  /** For one with `within`: the clock from which it is false at the end. */
  falseSince: number | null;
  /** For how long it was false: in all, at the longest, and as a share of the time since its first evaluation. */
  falseTime: number;
  longestFalse: number;
  falseShare: number;
  /** Only with `--all-orders`, where it is null for an invariant of a kind that is not judged. */
  allOrders?: OrdersReport | null;
}

export interface AssertionReport {
  /** As FILE:LINE:COLUMN of the script. */
  position: string;
  message: string;
  failures: number;
  firstFailure: Place;
}

export interface Verdict {
  verdict: "passed" | "violated" | "error" | "incomplete" | "undecided";
  /** The exit status of `friday check`. */
  status: number;
  nodes: number[];
  clock: number;
  invariants: InvariantReport[];
  /** Those that have failed. */
  assertions: AssertionReport[];
  /** For each node that a script has changed, the first change. */
  changes: { node: number; clock: number; what: string }[];
  /** Shared memory that a process outside the recording could write to, with the nodes that mapped it. */
  openMappings: { path: string; nodes: number[] }[];
  problems: string[];
  errors: string[];
  /** What the script printed. */
  output: string[];
}
