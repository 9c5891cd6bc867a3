/**
 * Turns a window and what it must achieve into a query for z3, and z3's answer into moves for the machine.
 *
 * The constraints are the five kinds of the H3 paper. Those of the paths and of the bug are made here. Synchronisation
 * is in order.ts and locks.ts, memory order in timing.ts, and reads and writes in reads.ts.
 */
import type { Machine, Move } from "../concrete/machine.js";
import type { Milestone, StepsByThread } from "../concrete/partial-run.js";
import { Kind, type Term } from "../values/terms.js";
import { Analysis } from "./analysis.js";
import { FALSE, Formula, TRUE, and, constant, implies, not, or } from "./formula.js";
import { Locks } from "./locks.js";
import { addCoreEdges, addFixedEdges, orderByTime, setClocks } from "./order.js";
import { bitsOf, onlyValue } from "./range.js";
import { Reads } from "./reads.js";
import { Timing, type MemoryModel } from "./timing.js";
import { Window, type WindowStep } from "./window.js";

/** With fewer pairs of a read and a write than this, the value analysis is always repeated without widening. */
const SMALL = 2500;
/** On these formulas, this tactic is two or three times as quick as z3's default. */
const CHECK = "(check-sat-using (then simplify propagate-values solve-eqs simplify bit-blast sat))";
const COST_BITS = 16;

export interface Task {
  steps: StepsByThread;
  /** The schedule must reach every milestone in `all`, and at least one in `any`. */
  all: Milestone[];
  any?: Milestone[];
  /** A thread's last step may take it off its path. */
  mayLeavePath: boolean;
  /** Whether to use the reduction of reads.ts, and the order between threads that shared a core. */
  reduces: boolean;
  usesCores: boolean;
  /** These two are passed to the `Window`. */
  loopRounds: number;
  freedMemoryIsUnknown?: boolean;
  /** Steps keep the order of their timestamps. That is only a heuristic, as the clocks of the cores need not agree. */
  respectsTimes?: boolean;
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
  /** Order variables of this width can express every schedule. */
  readonly enoughBits: number;
  private readonly analysis: Analysis;
  private readonly locks: Locks;
  private readonly unreachable: WindowStep[];

  constructor(
    private readonly task: Task,
    private readonly machine: Machine,
    checkTime: () => void,
  ) {
    const window = new Window(task.steps, task.loopRounds, task.freedMemoryIsUnknown ?? false);
    this.window = window;
    this.unreachable = addFixedEdges(window, machine.nextCallRank);
    this.coreEdges = task.usesCores ? addCoreEdges(window) : 0;
    this.enoughBits = Math.max(bitsOf(BigInt(window.steps.length + window.writes.length)), 2);
    const analyse = (options: { widens: boolean }): Analysis => {
      setClocks(window);
      return new Analysis(window, machine.memory, options, checkTime);
    };
    let analysis = analyse({ widens: true });
    // Which thread a join waits for is known only from the analysis. Its edge then makes the analysis more precise.
    let hasJoins = false;
    for (const step of window.steps) {
      const descriptor = step.joins === undefined ? undefined : onlyValue(analysis.rangeOf(step.joins));
      const last = window.threads.find(({ trace }) => BigInt(trace.descriptor) === descriptor)?.steps.at(-1);
      if (!last) continue;
      step.after.push(last);
      hasJoins = true;
    }
    if (hasJoins) analysis = analyse({ widens: true });
    if (analysis.hasImpreciseAddress || window.reads.length * window.writes.length < SMALL)
      analysis = analyse({ widens: false });
    this.analysis = analysis;
    this.locks = new Locks(window, analysis, machine.memory);
  }

  /** Why the constraints may rule out a schedule that exists. */
  get caveats(): string[] {
    return [...this.window.overruns].flatMap(([condition, why]) =>
      this.analysis.rangeOf(condition).high > 0n ? why : [],
    );
  }

  encode(model: MemoryModel, bits: number): Encoding {
    const { window, analysis, task } = this;
    const formula = new Formula(analysis);
    const timing = new Timing(window, analysis, formula, model, bits);
    for (const [a, b] of task.respectsTimes ? orderByTime(window) : [])
      formula.assert(implies(timing.happens(b), timing.isBefore(a, b)));
    this.locks.constrain(formula, timing);
    for (const step of window.steps) this.constrainStep(formula, timing, step);
    for (const step of this.unreachable) formula.assert(not(timing.happens(step)));
    const reaches = (milestone: Milestone): string => this.reaches(formula, timing, milestone);
    formula.assert(and(...task.all.map(reaches), task.any ? or(...task.any.map(reaches)) : TRUE));
    const reads = new Reads(analysis, formula, timing, task.reduces);
    const accesses = new Map(window.reads.map((access) => [access.term, access]));
    // Constraining one read may append others to this list.
    for (const term of formula.reads) reads.constrain(accesses.get(term)!);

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

  private branchesOf(formula: Formula, step: WindowStep | undefined): string {
    return and(...(step?.terms ?? []).filter(({ kind }) => kind === Kind.branch).map(({ a }) => formula.holds(a)));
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

  private constrainStep(formula: Formula, timing: Timing, step: WindowStep): void {
    const conditions = step.terms.map((term) => {
      if (term.kind === Kind.wait) return this.locks.replaced.has(term) ? TRUE : formula.holds(term.a);
      const address = this.analysis.rangeOf(term.a);
      // An access through an uninitialised pointer can be the crash, but never a step that succeeds.
      const mayBeUninitialised =
        (term.kind === Kind.read || term.kind === Kind.write) &&
        (address.mayBeUninitialised || address.low > address.high);
      return and(
        this.isSafe(formula, term),
        mayBeUninitialised ? implies(formula.holds(term.c), formula.within(term.a, address)) : TRUE,
      );
    });
    formula.assert(implies(timing.happens(step), and(...conditions)));
    const next = step.thread.steps[step.index + 1];
    if (next || !this.task.mayLeavePath)
      formula.assert(implies(timing.happens(this.task.mayLeavePath ? next : step), this.branchesOf(formula, step)));
  }

  private reaches(formula: Formula, timing: Timing, { trace, position, crashes }: Milestone): string {
    const { steps } = this.window.threads.find((thread) => thread.trace === trace)!;
    const passes = (count: number): string =>
      count > steps.length ? FALSE : and(timing.happens(steps[count - 1]), this.branchesOf(formula, steps[count - 1]));
    if (!crashes) return passes(position - trace.position);
    return or(
      ...steps
        .filter(({ original }) => original.mayCrash)
        .map((step) => {
          // The crashing step is never performed and reads nothing, so only values from earlier steps can cause it.
          const first = step.terms.findIndex(({ kind }) => kind === Kind.read);
          const own = step.terms.filter((term, i) => first < 0 || i <= first || !this.dependsOn(term, step));
          return and(
            passes(step.index),
            not(timing.happens(step)),
            not(and(...own.map((term) => this.isSafe(formula, term)))),
          );
        }),
    );
  }

  /** Whether the address or the guard of an access comes from a read in its own step. */
  private dependsOn({ a, c }: Term, { terms }: WindowStep): boolean {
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
    for (const step of this.window.steps) {
      const { original, id, index } = step;
      const round = values.get(rounds[id]!)!;
      const commit = values.get(commits.get(step) ?? rounds[id]!)!;
      if (round === never) continue;
      moves.push({ step: original, kind: commit > round ? "delayed" : "step", round, id });
      if (commit > round && commit < never) moves.push({ step: original, kind: "commit", round: commit, id });
      cost += Number(commit > round) + Number(index > 0 && values.get(rounds[id - 1]!) !== round);
    }
    return { moves: moves.sort((a, b) => a.round - b.round || a.id - b.id), cost };
  }
}
