/** What a thread does from one hook to the next. A schedule is an order of steps. */
import type { Stamp } from "../inputs/path.js";
import type { Site } from "../inputs/program.js";
import { Kind, isKnown, type Term, type Value } from "../values/terms.js";
import type { Manner } from "./interpreter.js";
import type { Tape } from "./symbolic-trace.js";

export class Step {
  readonly terms: Term[] = [];
  /** Its place among the thread's steps. */
  index = 0;
  /** The site of the thread's next hook, if that is known. */
  next: Site | undefined = undefined;
  /** The last that the thread has logged after this step's access, and before the next step. */
  stamp: Stamp | undefined = undefined;
  /** Its place among the calls that keep their order. */
  turn: number | undefined = undefined;
  spawns: Tape | undefined = undefined;
  /** The descriptor of the thread that it waits for. */
  joins: Value | undefined = undefined;
  /** What it locks or unlocks. */
  mutex: { address: Value; locks: boolean } | undefined = undefined;
  /** What the runtime is to return. */
  answer: number | undefined = undefined;
  /** The thread has logged nothing more, so nothing says when it made this step. */
  isPastPath = false;
  /** The recorded crash may have been here. */
  mayCrash = false;
  /** It is a call of a library. */
  isCall = false;

  /** One that stands for several rounds of a loop passes as many `hooks`. It was made between `time` and `until`. */
  constructor(
    readonly tape: Tape,
    readonly site: Site,
    public manner: Manner,
    public hooks: number,
    public isRequired: boolean,
    readonly time: number,
    readonly until: number,
  ) {}

  /** Whether both only read the same, and draw the same conclusions from it. */
  repeats({ site, terms }: Step): boolean {
    const own = this.terms;
    if (site !== this.site || terms.length !== own.length || this.isCall || own[0]?.kind !== Kind.read) return false;
    const isLike = (a: Value, b: Value): boolean =>
      isKnown(a) || !own.includes(a) ? a === b && (isKnown(b) || !terms.includes(b)) : b === terms[own.indexOf(a)];
    return own.every(({ kind, detail, a, b, c }, i) => {
      const other = terms[i]!;
      const isSame = kind === other.kind && detail === other.detail;
      return isSame && kind !== Kind.write && isLike(a, other.a) && isLike(b, other.b) && isLike(c, other.c);
    });
  }

  /** Its values are final, so it need not keep what they came from. */
  forget(): void {
    for (const term of this.terms) term.a = term.b = term.c = 0;
  }
}
