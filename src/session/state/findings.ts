/** What a run has found: violations, problems with the recording, errors. From these comes the exit status. */
import type { UserChange } from "../../replay/node/node.js";
import type { Alarm, Location } from "../../replay/replay.js";
import type { Reading } from "../script/view.js";
import { Status } from "../../support/errors.js";

/** Where and when something went wrong. */
export interface Occurrence extends Location {
  node: number;
  nodeName: string;
  clock: number;
  /** For `goto`. */
  position: string;
  /** What the body had read. */
  readings?: Reading[];
}

export interface InvariantState {
  evaluations: number;
  violations: number;
  firstViolation: Occurrence | undefined;
  firstEvaluatedAt: number | undefined;
  /** The clock from which it has been false, if it is now. */
  falseSince: number | undefined;
  /** Of the intervals in which it was false and that have ended: their total length, and the greatest. */
  falseTime: number;
  longestFalse: number;
  /** With a tolerance, this is set from the hit that makes it false to the one that makes it true again. */
  alarm: Alarm | undefined;
}

export interface InvariantRecord extends InvariantState {
  name: string;
  /** It may be false for this long. */
  tolerance: number | undefined;
}

export const UNEVALUATED: InvariantState = {
  evaluations: 0,
  violations: 0,
  firstViolation: undefined,
  firstEvaluatedAt: undefined,
  falseSince: undefined,
  falseTime: 0,
  longestFalse: 0,
  alarm: undefined,
};

export interface FalseTime {
  falseTime: number;
  longestFalse: number;
  /** Of the time since it was first evaluated. */
  falseShare: number;
}

/** For how long the invariant has been false up to `clock`. A result counts until the next evaluation. */
export function falseTimeOf(state: InvariantState, clock: number): FalseTime {
  const open = clock - (state.falseSince ?? clock);
  const falseTime = state.falseTime + open;
  const span = clock - (state.firstEvaluatedAt ?? clock);
  return { falseTime, longestFalse: Math.max(state.longestFalse, open), falseShare: span > 0 ? falseTime / span : 0 };
}

export interface AssertionRecord {
  /** As FILE:LINE:COLUMN of the script. */
  position: string;
  message: string;
  failures: number;
  firstFailure: Occurrence;
}

export class Findings {
  readonly invariants: InvariantRecord[] = [];
  assertions = new Map<string, AssertionRecord>();
  /** Damage, cuts and divergences. */
  readonly problems = new Set<string>();
  /** By node, the first write or call that changed it. */
  readonly changes = new Map<number, UserChange>();
  readonly errors: string[] = [];
  /** Unlike the counts, this stays set when the replay goes back in time. */
  sawViolation = false;
  /** A search of all orderings has given up. */
  isUndecided = false;
  readonly evaluated = new Set<InvariantRecord>();

  /** The exit status. An error comes before damage, and that before a violation, as each casts doubt on the next. */
  get status(): number {
    if (this.errors.length > 0) return Status.usage;
    if (this.problems.size > 0) return Status.damaged;
    if (this.sawViolation) return Status.violated;
    return this.isUndecided || this.evaluated.size < this.invariants.length ? Status.undecided : Status.fine;
  }

  /** For a checkpoint: returns a function that restores the counts of invariants and assertions. */
  save(): () => void {
    const invariants = new Map(this.invariants.map((record) => [record, { ...record }]));
    const copy = (records: Findings["assertions"]): Findings["assertions"] =>
      new Map([...records].map(([position, record]) => [position, { ...record }]));
    const assertions = copy(this.assertions);
    return () => {
      for (const record of this.invariants) Object.assign(record, invariants.get(record) ?? UNEVALUATED);
      this.assertions = copy(assertions);
    };
  }
}
