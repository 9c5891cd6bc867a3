/** The constraints on a window: of the paths, the bug, synchronisation, memory order, and reads and writes. */
import type { Machine } from "../concrete/machine.js";
import type { Step } from "../symbolic/step.js";
import type { Tape } from "../symbolic/symbolic-trace.js";
import { Kind, type Term } from "../values/terms.js";
import { Analysis } from "./analysis.js";
import { FALSE, Formula, TRUE, and, constant, implies, not, or } from "./formula.js";
import { Locks } from "./locks.js";
import { addCoreEdges, addFixedEdges, orderByTime, setClocks } from "./order.js";
import { bitsOf, onlyValue } from "./range.js";
import { Reads } from "./reads.js";
import { Timing, type MemoryModel } from "./timing.js";
import { Window, type Slot } from "./window.js";

/** Below this many pairs of a read and a write, values are analysed without widening from the start. */
const SMALL = 2500;
/** Two or three times as quick as the default, on these. */
const CHECK = "(check-sat-using (then simplify propagate-values solve-eqs simplify bit-blast sat))";
const COST_BITS = 16;

/** A thread has performed its steps before the one at `position`, and if it `crashes`, does so in one of the rest. */
export interface Milestone {
  tape: Tape;
  position: number;
  crashes?: boolean;
}

export interface Task {
  steps: Map<Tape, Step[]>;
  /** All of these have to be reached, and one of those. */
  all: Milestone[];
  any?: Milestone[];
  /** A thread's last step may take it off its path. */
  mayStray: boolean;
  reduces: boolean;
  usesCores: boolean;
  loopRounds: number;
  opensGarbage?: boolean;
  /** Steps keep the order of their times. That is only a guide, as the clocks of cores need not agree. */
  isPunctual?: boolean;
}

export interface Move {
  step: Step;
  kind: "step" | "delayed" | "commit";
}

export interface Encoding {
  script: string;
  variables: number;
  /** The commands that ask for a schedule with no more than `limit` switches and delays. */
  ask(limit: number): string;
  /** Reads the answer to that. */
  decode(answer: string): { moves: Move[]; cost: number };
}

export class Problem {
  readonly window: Window;
  readonly coreEdges: number;
  /** With so many bits, every schedule can be expressed. */
  readonly enoughBits: number;
  private readonly analysis: Analysis;
  private readonly locks: Locks;
  private readonly unreachable: Slot[];

  constructor(
    private readonly task: Task,
    private readonly machine: Machine,
    checkTime: () => void,
  ) {
    const window = (this.window = new Window(task.steps, task.loopRounds, task.opensGarbage ?? false));
    this.unreachable = addFixedEdges(window, machine.nextTurn);
    this.coreEdges = task.usesCores ? addCoreEdges(window) : 0;
    this.enoughBits = Math.max(bitsOf(BigInt(window.slots.length + window.writes.length)), 2);
    const analyse = (widens: boolean): Analysis => (
      setClocks(window),
      new Analysis(window, machine.memory, widens, checkTime)
    );
    let analysis = analyse(true);
    const joins = window.slots.flatMap((slot) => {
      const descriptor = slot.joins === undefined ? undefined : onlyValue(analysis.rangeOf(slot.joins));
      const last = window.lanes.find(({ tape }) => BigInt(tape.descriptor) === descriptor)?.slots.at(-1);
      return last ? slot.after.push(last) : [];
    });
    if (joins.length > 0) analysis = analyse(true);
    if (analysis.hasVagueAddress || window.reads.length * window.writes.length < SMALL) analysis = analyse(false);
    this.analysis = analysis;
    this.locks = new Locks(window, analysis, machine.memory);
  }

  /** Why the constraints may rule out a schedule that exists. */
  get doubts(): string[] {
    return [...this.window.overruns].flatMap(([condition, why]) =>
      this.analysis.rangeOf(condition).high > 0n ? why : [],
    );
  }

  encode(model: MemoryModel, bits: number): Encoding {
    const { window, analysis, task } = this;
    const formula = new Formula(analysis);
    const timing = new Timing(window, analysis, formula, model, bits);
    for (const [a, b] of task.isPunctual ? orderByTime(window) : [])
      formula.assert(implies(timing.happens(b), timing.isBefore(a, b)));
    this.locks.constrain(formula, timing);
    for (const slot of window.slots) this.constrainStep(formula, timing, slot);
    for (const slot of this.unreachable) formula.assert(not(timing.happens(slot)));
    const reaches = (milestone: Milestone): string => this.reaches(formula, timing, milestone);
    formula.assert(and(...task.all.map(reaches), task.any ? or(...task.any.map(reaches)) : TRUE));
    const reads = new Reads(analysis, formula, timing, task.reduces);
    const uses = new Map(window.reads.map((use) => [use.term, use]));
    // Constraining one may add more.
    for (const term of formula.reads) reads.constrain(uses.get(term)!);

    const names = [...timing.rounds, ...timing.commits.values()];
    const costs = timing.costs().map((cost) => `(ite ${cost} ${constant(1, COST_BITS)} ${constant(0, COST_BITS)})`);
    const cost = `(bvadd ${constant(0, COST_BITS)} ${constant(0, COST_BITS)} ${costs.join(" ")})`;
    return {
      script: `(set-logic QF_BV)\n${formula.lines.join("\n")}\n`,
      variables: formula.variables,
      ask: (limit) =>
        `${limit === Infinity ? "" : `(assert (bvule ${cost} ${constant(limit, COST_BITS)}))`}${CHECK}(get-value (${names.join(" ")} true))`,
      decode: (answer) => this.decode(timing, answer),
    };
  }

  private branchesOf(formula: Formula, slot: Slot | undefined): string {
    return and(...(slot?.terms ?? []).filter(({ kind }) => kind === Kind.branch).map(({ a }) => formula.holds(a)));
  }

  private isSafe(formula: Formula, term: Term): string {
    if (term.kind === Kind.safe) return formula.holds(term.a);
    if (term.kind !== Kind.read && term.kind !== Kind.write) return TRUE;
    const { readable, writable } = this.machine.memory.snapshot;
    return implies(
      formula.holds(term.c),
      formula.isMapped(term.a, term.width / 8, term.kind === Kind.read ? readable : writable),
    );
  }

  private constrainStep(formula: Formula, timing: Timing, slot: Slot): void {
    const conditions = slot.terms.map((term) => {
      if (term.kind === Kind.wait) return this.locks.replaced.has(term) ? TRUE : formula.holds(term.a);
      const address = this.analysis.rangeOf(term.a);
      // An address from memory that nobody has set counts only as a crash.
      const isWild =
        (term.kind === Kind.read || term.kind === Kind.write) && (address.isWild || address.low > address.high);
      return and(
        this.isSafe(formula, term),
        isWild ? implies(formula.holds(term.c), formula.within(term.a, address)) : TRUE,
      );
    });
    formula.assert(implies(timing.happens(slot), and(...conditions)));
    const next = slot.lane.slots[slot.index + 1];
    if (next || !this.task.mayStray)
      formula.assert(implies(timing.happens(this.task.mayStray ? next : slot), this.branchesOf(formula, slot)));
  }

  private reaches(formula: Formula, timing: Timing, { tape, position, crashes }: Milestone): string {
    const { slots } = this.window.lanes.find((lane) => lane.tape === tape)!;
    const passes = (count: number): string =>
      count > slots.length ? FALSE : and(timing.happens(slots[count - 1]), this.branchesOf(formula, slots[count - 1]));
    if (!crashes) return passes(position - tape.position);
    return or(
      ...slots
        .filter(({ step }) => step.mayCrash)
        .map((slot) => {
          // A step that does not happen reads nothing, so only what it has from earlier steps can make it crash.
          const first = slot.terms.findIndex(({ kind }) => kind === Kind.read);
          const own = slot.terms.filter((term, i) => first < 0 || i <= first || !this.dependsOn(term, slot));
          return and(
            passes(slot.index),
            not(timing.happens(slot)),
            not(and(...own.map((term) => this.isSafe(formula, term)))),
          );
        }),
    );
  }

  /** Whether the address or the guard of an access comes from a read in its own step. */
  private dependsOn({ a, c }: Term, { terms }: Slot): boolean {
    const tainted = new Set<unknown>();
    for (const term of terms)
      if (term.kind === Kind.read || [term.a, term.b, term.c].some((each) => tainted.has(each))) tainted.add(term);
    return tainted.has(a) || tainted.has(c);
  }

  private decode({ rounds, commits, never }: Timing, answer: string): { moves: Move[]; cost: number } {
    const values = new Map(
      [...answer.matchAll(/\((v\d+) #([bx])(\w+)\)/g)].map(([, name, base, digits]) => [
        name!,
        Number(`0${base}${digits}`),
      ]),
    );
    const moves: (Move & { round: number; id: number })[] = [];
    let cost = 0;
    for (const slot of this.window.slots) {
      const { step, id, index } = slot;
      const round = values.get(rounds[id]!)!;
      const commit = values.get(commits.get(slot) ?? rounds[id]!)!;
      if (round === never) continue;
      moves.push({ step, kind: commit > round ? "delayed" : "step", round, id });
      if (commit > round && commit < never) moves.push({ step, kind: "commit", round: commit, id });
      cost += Number(commit > round) + Number(index > 0 && values.get(rounds[id - 1]!) !== round);
    }
    return { moves: moves.sort((a, b) => a.round - b.round || a.id - b.id), cost };
  }
}
