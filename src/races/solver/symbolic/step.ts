/**
 * A step is what a thread does from one hook to the next: at most one shared access or library call, and the
 * computation and branches that follow it. A schedule is an order of the steps of all threads.
 */
import type { Stamp } from "../inputs/path.js";
import type { Site } from "../inputs/program.js";
import { Kind, isKnown, type Term, type Value } from "../values/terms.js";
import type { MemoryOrder } from "./interpreter.js";

/** The steps of one thread, as scheduling sees them. `SymbolicTrace` implements it. */
export interface Trace {
  /** The thread's id in the log. */
  readonly id: number;
  /** Threads are numbered from 1, in the order of their creation. */
  readonly number: number;
  /** The step that creates the thread. The first thread has none. */
  readonly creator: Step | undefined;
  /** The thread's `pthread_t`. */
  readonly descriptor: number;
  /** How many of its steps the machine has performed, and so the index of the next one. */
  position: number;
  /** The index of the first step that has not been dropped by `forgetBefore`. */
  readonly first: number;
  /** Symbolic execution has produced all its steps. */
  readonly hasEnded: boolean;
  /** The call that never returned, if the trace ends before one. */
  readonly lastCall: Site | undefined;
  /** Undefined beyond the end. Steps are produced on demand, which may also add the trace of a new thread. */
  at(index: number): Step | undefined;
  /** Frees the steps that will not be undone any more. */
  forgetBefore(index: number): void;
}

export class Step {
  readonly terms: Term[] = [];
  /** Its index in its trace. */
  index = 0;
  /** The site of the thread's next hook, if that is known. */
  next: Site | undefined = undefined;
  /** The last timestamp that the thread logged after this step's access and before the next step. */
  stamp: Stamp | undefined = undefined;
  /** For a call that prints, sends or receives: its rank in the `CallOrder`. */
  callRank: number | undefined = undefined;
  spawns: Trace | undefined = undefined;
  /** The descriptor of the thread that it waits for. */
  joins: Value | undefined = undefined;
  /** The mutex that it locks or unlocks. */
  mutex: { address: Value; locks: boolean } | undefined = undefined;
  /** The heap block that it frees. */
  frees: Value | undefined = undefined;
  /** The condition variable that it signals. */
  signals: Value | undefined = undefined;
  /** For the second half of a wait on a condition variable: that variable, and whether it has been signalled. */
  awaits: { address: Value; isSignalled: Value } | undefined = undefined;
  /** For a timed wait: the result that the replay must make it return. */
  answer: number | undefined = undefined;
  /** It comes after the thread's last record, so the recorded run may not have got this far. */
  isPastPath = false;
  /** The recorded crash may have been here. */
  mayCrash = false;
  /** It is a library call. */
  isCall = false;

  /**
   * `hooks` is how many hooks the real thread passes in this step. That is usually 1, but more if iterations of a spin
   * loop were merged into it, and 0 if it has no hook of its own. A step that `isRequired` must be in the schedule. In
   * the recorded run it happened between `time` and `until`.
   */
  constructor(
    readonly trace: Trace,
    readonly site: Site,
    public memoryOrder: MemoryOrder,
    public hooks: number,
    public isRequired: boolean,
    readonly time: number,
    readonly until: number,
  ) {}

  /**
   * Whether both steps only read, from the same address, and test the same conditions: two iterations of a spin loop.
   */
  repeats({ site, terms }: Step): boolean {
    const own = this.terms;
    if (site !== this.site || terms.length !== own.length || this.isCall || own[0]?.kind !== Kind.read) return false;
    const corresponds = (a: Value, b: Value): boolean =>
      isKnown(a) || !own.includes(a) ? a === b && (isKnown(b) || !terms.includes(b)) : b === terms[own.indexOf(a)];
    return own.every(({ kind, detail, a, b, c }, i) => {
      const other = terms[i]!;
      const isSame = kind === other.kind && detail === other.detail;
      return (
        isSame && kind !== Kind.write && corresponds(a, other.a) && corresponds(b, other.b) && corresponds(c, other.c)
      );
    });
  }

  /** Drops the operands of its terms, whose values are final, so that the terms of earlier steps can be freed. */
  forget(): void {
    for (const term of this.terms) term.a = term.b = term.c = 0;
  }
}
