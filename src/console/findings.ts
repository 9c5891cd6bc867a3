/** What a run has found: violations, problems with the recording, errors. From these comes the exit status. */
import type { Tampering } from "../replay/node.js";
import type { Location } from "../replay/replay.js";
import { Status } from "../support/errors.js";

/** Where and when something went wrong. */
export interface Occurrence extends Location {
  node: number;
  nodeName: string;
  clock: number;
}

export interface InvariantRecord {
  name: string;
  evaluations: number;
  violations: number;
  firstViolation?: Occurrence;
  /** For one with `within`: the clock from which it has been false, if it is now. */
  falseSince?: number;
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
  readonly assertions = new Map<string, AssertionRecord>();
  /** Damage, cuts and divergences. */
  readonly problems = new Set<string>();
  /** By node, the first write or call that changed it. */
  readonly changes = new Map<number, Tampering>();
  readonly errors: string[] = [];

  /** Of several, the one that most undermines the rest. */
  get status(): number {
    if (this.errors.length > 0) return Status.usage;
    if (this.problems.size > 0) return Status.damaged;
    if (this.assertions.size > 0 || this.invariants.some(({ violations }) => violations > 0)) return Status.violated;
    return this.invariants.some(({ evaluations }) => evaluations === 0) ? Status.undecided : Status.fine;
  }
}
