/**
 * One try at a schedule for a model.
 *
 * A tiny run is solved whole. Any other is followed with real values (concrete/greedy.ts). Where that is stuck, the last
 * steps of each thread are taken back. If a little backtracking does not help, z3 orders a window of those and the next
 * ones, which grows until that works. If it never does and the run is short, it is solved whole after all: only that can
 * show that no schedule exists. All limits grow with the `effort`.
 */
import { isOn } from "../../support/fast-paths.js";
import type { Operator } from "./values/bits.js";
import { backtrack } from "./concrete/backtrack.js";
import { takeBack } from "./concrete/dependence.js";
import { Greedy, isWanted } from "./concrete/greedy.js";
import { Machine, type Entry } from "./concrete/machine.js";
import { Problem, type Milestone, type Move, type Task } from "./constraints/problem.js";
import type { Solver } from "./constraints/solver.js";
import { describeSite } from "./inputs/program.js";
import { Recorder, type Schedule } from "./concrete/schedule.js";
import type { Model } from "./symbolic/execution.js";
import type { Step } from "./symbolic/step.js";
import type { Tape } from "./symbolic/symbolic-trace.js";
import { Kind } from "./values/terms.js";

/** At the least effort. */
const LIMITS = { whole: 400, depth: 64, milliseconds: 4000, loopRounds: 16 };
const BACKTRACKING = { depths: [8, 32, 128], steps: 100_000 };
const TINY = 80;
/** Which suits depends on how far from the ends of the threads the cause is, so the efforts take them in turn. */
const TAILS = [16, 48, 0];
const FIRST_DEPTH = 8;
/** No window has more. A whole run must also be shorter than the history that is kept. */
export const MAX_STEPS = 4096;

export type Conclusion =
  | { kind: "found"; schedule: Schedule; isWhole: boolean }
  | { kind: "none" }
  /** If it is `final`, more effort would change nothing. */
  | { kind: "open"; why: string; isFinal: boolean };

const countOf = (steps: Map<Tape, Step[]>): number => [...steps.values()].reduce((sum, { length }) => sum + length, 0);

type Progress = "done" | "further" | "stuck";

interface Standstill {
  history: Entry[];
  reached: Map<Tape, number>;
  kept: Milestone[];
  onward: Milestone[];
}

/** A thread that has run past the place of its crash need not do so again. */
function lastRequired(tape: Tape): number {
  let { position } = tape;
  while (position > tape.first && !tape.at(position - 1)!.isRequired) position--;
  return position;
}

export class Attempt {
  private readonly machine: Machine;
  private readonly recorder: Recorder;
  private readonly scale: number;

  constructor(
    private readonly model: Model,
    private readonly solver: Solver,
    private readonly effort: number,
  ) {
    this.machine = new Machine(model.ground.outset.snapshot);
    this.recorder = new Recorder(model, this.machine);
    this.scale = 2 ** effort;
  }

  async run(): Promise<Conclusion> {
    const usesWindows = isOn("WINDOW");
    const limit = usesWindows ? Math.min(LIMITS.whole * this.scale, MAX_STEPS) : MAX_STEPS;
    const steps = this.stepsUpTo(() => limit + 1);
    const count = countOf(steps);
    const milliseconds = usesWindows ? LIMITS.milliseconds * this.scale : Infinity;
    const whole = async (): Promise<Conclusion> => {
      this.restore([]);
      return (
        (await this.solveWhole(steps, milliseconds)) ?? {
          kind: "open",
          why: "the solver has not answered in time",
          isFinal: !usesWindows,
        }
      );
    };
    if (count > limit && !usesWindows)
      return { kind: "open", why: `the run has more than ${MAX_STEPS} steps`, isFinal: true };
    const first = count <= TINY || !usesWindows ? await whole() : undefined;
    if (first && (first.kind !== "open" || !usesWindows)) return first;
    this.restore([]);
    const followed = await this.follow(count <= limit ? 2 * FIRST_DEPTH : LIMITS.depth * this.scale);
    return followed.kind === "found" || count > limit ? followed : (first ?? whole());
  }

  private async follow(depth: number): Promise<Conclusion> {
    const tactics = { tail: TAILS[this.effort % TAILS.length]!, tidy: () => this.recorder.tidy() };
    for (let isPunctual = true; ; this.model.checkTime()) {
      const outcome = new Greedy(this.model, this.machine, tactics, isPunctual).run();
      // The steps that lead to the end are put in order once more, with the fewest switches.
      if (outcome === "done") return (await this.solveWindows(2 * FIRST_DEPTH, 2 * FIRST_DEPTH), this.found(false));
      const why = this.describeStandstill();
      let progress: Progress = "stuck";
      // A way on that keeps to the times in the paths is the likelier to lead further.
      for (const isTimed of this.model.aim.kind === "reproduce" ? [true, false] : [false])
        if (progress === "stuck")
          progress = this.backtrack(isTimed)
            ? "further"
            : await this.solveWindows(FIRST_DEPTH, isTimed ? depth / 4 : depth, isTimed);
      if (progress === "done") return this.found(false);
      if (progress === "stuck" && outcome === "stuck") return { kind: "open", why, isFinal: depth > MAX_STEPS };
      isPunctual = progress === "further";
    }
  }

  private found(isWhole: boolean): Conclusion {
    return { kind: "found", schedule: this.recorder.finish(), isWhole };
  }

  /** Each thread's steps from where it stands. A thread that is made in those is included. */
  private stepsUpTo(endOf: (tape: Tape) => number): Map<Tape, Step[]> {
    const steps = new Map<Tape, Step[]>();
    for (const tape of this.model.tapes) {
      const own: Step[] = [];
      for (
        let step, end = endOf(tape);
        tape.position + own.length < end && (step = tape.at(tape.position + own.length));
      )
        own.push(step);
      steps.set(tape, own);
    }
    return steps;
  }

  /** What is left to do, if these steps are enough for it. */
  private goalIn(steps: Map<Tape, Step[]>): Milestone[] | undefined {
    const goal: Milestone[] = [];
    for (const [tape, own] of steps) {
      const crashes = this.model.crash?.thread === tape.id;
      const beyond = tape.at(tape.position + own.length);
      if (beyond?.isRequired) return undefined;
      goal.push({ tape, position: tape.position + own.findLastIndex(({ isRequired }) => isRequired) + 1, crashes });
    }
    return goal;
  }

  private problem(task: Pick<Task, "steps" | "all"> & Partial<Task>): Problem {
    const mayStray = this.model.aim.kind === "predict" && !task.any;
    const settings = {
      mayStray,
      reduces: isOn("REDUCE"),
      usesCores: false,
      loopRounds: LIMITS.loopRounds * this.scale,
    };
    return new Problem({ ...settings, ...task }, this.machine, this.model.checkTime);
  }

  private async solveWhole(steps: Map<Tape, Step[]>, milliseconds: number): Promise<Conclusion | undefined> {
    const { model } = this;
    const task = { steps, all: this.goalIn(steps)! };
    // The order on each core is that of the recorded run. Another run, or one in another model, need not keep it.
    let problem = this.problem({
      ...task,
      usesCores: isOn("REDUCE") && model.aim.kind === "reproduce" && this.solver.model !== "pso",
    });
    this.solver.tally.coreEdges = Math.max(this.solver.tally.coreEdges, problem.coreEdges);
    let verdict = await this.solver.solve(problem, milliseconds);
    if (verdict.kind === "none" && problem.coreEdges > 0) {
      this.solver.tally.coresDropped++;
      verdict = await this.solver.solve((problem = this.problem(task)), milliseconds);
    }
    if (verdict.kind === "none" && problem.window.frees) {
      verdict = await this.solver.solve(this.problem({ ...task, opensGarbage: true }), milliseconds);
      if (verdict.kind === "found")
        return { kind: "open", why: "it depends on what is in memory that has been freed", isFinal: true };
    }
    if (verdict.kind === "timeout") return undefined;
    for (const { terms, step } of problem.window.slots)
      if (terms.some(({ kind, detail }) => kind === Kind.computed && (detail as Operator).name.startsWith("@")))
        model.unknowns.add(`arithmetic that is not on integers ${describeSite(step.site)}`);
    if (verdict.kind === "found")
      return this.apply(verdict.moves, true)
        ? this.found(true)
        : { kind: "open", why: "what z3 finds rests on values that are not modelled", isFinal: true };
    const [doubt] = [...model.doubts, ...problem.doubts];
    return doubt ? { kind: "open", why: doubt, isFinal: model.doubts.size > 0 || this.effort > 4 } : { kind: "none" };
  }

  /** What counts as getting on from where the machine stands: all of `kept`, and one of `onward`. */
  private standstill(): Standstill {
    const { model, machine } = this;
    const held = model.tapes.filter((tape) => isWanted(model, machine, tape));
    return {
      history: [...machine.history],
      reached: new Map(model.tapes.map((tape) => [tape, tape.position])),
      kept: model.tapes.map((tape) => ({ tape, position: lastRequired(tape) })),
      onward: held.map((tape) => {
        const { position } = tape;
        return {
          tape,
          position: position + 1,
          crashes: model.crash?.thread === tape.id && !tape.at(position)?.isRequired,
        };
      }),
    };
  }

  private backtrack(isPunctual: boolean): boolean {
    const { model, machine } = this;
    const { history, reached, kept, onward } = this.standstill();
    const isAt = ({ tape, position, crashes }: Milestone): boolean =>
      crashes ? !isWanted(model, machine, tape) : tape.position >= position;
    return BACKTRACKING.depths.some((depth) => {
      takeBack(machine, depth);
      const ends = new Map(model.tapes.map((tape) => [tape, (reached.get(tape) ?? 0) + depth]));
      return (
        backtrack(machine, ends, () => kept.every(isAt) && onward.some(isAt), BACKTRACKING.steps, isPunctual) ||
        (this.restore(history), false)
      );
    });
  }

  private async solveWindows(least: number, most: number, isPunctual = false): Promise<Progress> {
    const { history, reached, kept, onward } = this.standstill();
    for (let depth = least; depth <= most; depth *= 2) {
      takeBack(this.machine, depth);
      const steps = this.stepsUpTo((tape) => (reached.get(tape) ?? 0) + depth);
      const goal = this.goalIn(steps);
      if (countOf(steps) > MAX_STEPS) return (this.restore(history), "stuck");
      const problem = this.problem(
        goal ? { steps, isPunctual, all: goal } : { steps, isPunctual, all: kept, any: onward },
      );
      const verdict = await this.solver.solve(problem, LIMITS.milliseconds * this.scale, goal !== undefined);
      if (verdict.kind === "found" && this.apply(verdict.moves, goal !== undefined)) return goal ? "done" : "further";
      this.restore(history);
      if (verdict.kind === "timeout") break;
    }
    return "stuck";
  }

  private restore(history: Entry[]): void {
    const { machine } = this;
    let same = 0;
    while (same < history.length && history[same] === machine.history[same]) same++;
    while (machine.history.length > same) machine.undo();
    machine.pending = [];
    this.apply(history.slice(same), false);
    history.splice(0, history.length, ...machine.history);
  }

  /** Says whether all could be done. Stores stay delayed only at the end. */
  private apply(moves: Move[], isEnd: boolean): boolean {
    const { machine, model } = this;
    const last = new Map(moves.flatMap(({ step, kind }) => (kind === "commit" ? [] : [[step.tape, step] as const])));
    for (const { step, kind } of moves) {
      const mayStray = isEnd && !model.follows(step.tape.id) && last.get(step.tape) === step;
      if (kind === "commit") machine.commit(step);
      else if (machine.perform(step, kind === "delayed", mayStray) !== "done") return false;
    }
    while (!isEnd && machine.pending.length > 0) machine.commit(machine.pending[0]!.step);
    return !isEnd || !model.tapes.some((tape) => isWanted(model, machine, tape));
  }

  private describeStandstill(): string {
    const { model, machine } = this;
    const held = model.tapes.filter((tape) => isWanted(model, machine, tape));
    const untilOf = (tape: Tape): number => tape.at(tape.position)?.until ?? Infinity;
    const tape = held.findLast((each) => untilOf(each) === Math.min(...held.map(untilOf)))!;
    const step = tape.at(tape.position);
    return `thread ${tape.number} ${step ? `does not get past its step ${describeSite(step.site)}` : "does not crash"}`;
  }
}
