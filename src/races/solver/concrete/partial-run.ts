/** A schedule under construction: the threads' symbolic traces, and a machine that has performed a prefix of each. */
import type { SymbolicExecution } from "../symbolic/execution.js";
import type { Step, Trace } from "../symbolic/step.js";
import { Machine, type Entry, type Move } from "./machine.js";
import { ScheduleBuilder } from "./schedule.js";

/** For each thread, consecutive steps that begin at its position. */
export type StepsByThread = Map<Trace, Step[]>;

export const countSteps = (steps: StepsByThread): number =>
  [...steps.values()].reduce((sum, { length }) => sum + length, 0);

/**
 * A thread has performed all its steps before `position`. If it `crashes`, it then does so in one of the later ones.
 */
export interface Milestone {
  trace: Trace;
  position: number;
  crashes?: boolean;
}

export class PartialRun {
  readonly machine: Machine;
  readonly schedule: ScheduleBuilder;

  constructor(readonly execution: SymbolicExecution) {
    this.machine = new Machine(execution.inputs.initialState.snapshot);
    this.schedule = new ScheduleBuilder(execution, this.machine);
  }

  get traces(): Trace[] {
    return this.execution.traces;
  }

  /** Whether this is the thread that has to end in the recorded crash. */
  mustCrash(trace: Trace): boolean {
    return this.execution.crash?.thread === trace.id;
  }

  /** Whether a thread has required steps left, or has to crash and would not do so in its next step. */
  isUnfinished(trace: Trace): boolean {
    const step = trace.at(trace.position);
    if (!this.mustCrash(trace)) return step?.isRequired ?? false;
    return !(step?.mayCrash && this.machine.dryRun(step) === "faults");
  }

  unfinishedThreads(): Trace[] {
    const unfinished: Trace[] = [];
    // Looking at a trace may append another to the list, which `filter` would miss.
    for (const trace of this.traces) if (this.isUnfinished(trace)) unfinished.push(trace);
    return unfinished;
  }

  /** Each thread's steps from its position up to the index `endOf(trace)`, also for threads that those steps create. */
  stepsUpTo(endOf: (trace: Trace) => number): StepsByThread {
    const steps: StepsByThread = new Map();
    for (const trace of this.traces) {
      const own: Step[] = [];
      for (let index = trace.position, end = endOf(trace); index < end; index++) {
        const step = trace.at(index);
        if (!step) break;
        own.push(step);
      }
      steps.set(trace, own);
    }
    return steps;
  }

  /** The milestones that complete the run, if `steps` includes all the required steps that are left. */
  finalMilestones(steps: StepsByThread): Milestone[] | undefined {
    const milestones: Milestone[] = [];
    for (const [trace, own] of steps) {
      if (trace.at(trace.position + own.length)?.isRequired) return undefined;
      const position = trace.position + own.findLastIndex(({ isRequired }) => isRequired) + 1;
      milestones.push({ trace, position, crashes: this.mustCrash(trace) });
    }
    return milestones;
  }

  /** Makes the moves, and then commits all delayed stores. Returns whether every move was possible. */
  advance(moves: Move[]): boolean {
    const { machine } = this;
    if (!this.makeMoves(moves, new Set())) return false;
    while (machine.pending.length > 0) machine.commit(machine.pending[0]!.step);
    return true;
  }

  /**
   * Makes the last moves of the run, and returns whether they complete it. Stores may stay delayed for good, and a
   * thread that need not finish its path may leave it in its last step.
   */
  complete(moves: Move[]): boolean {
    const lastSteps = new Map<Trace, Step>();
    for (const { step, kind } of moves)
      if (kind !== "commit" && !this.execution.mustFinishPath(step.trace.id)) lastSteps.set(step.trace, step);
    return this.makeMoves(moves, new Set(lastSteps.values())) && this.unfinishedThreads().length === 0;
  }

  /** Returns the machine to a history that it has had before. */
  restore(history: Entry[]): void {
    const { machine } = this;
    let common = 0;
    while (common < history.length && history[common] === machine.history[common]) common++;
    while (machine.history.length > common) machine.undo();
    machine.pending = [];
    this.advance(history.slice(common));
  }

  private makeMoves(moves: Move[], mayLeavePath: Set<Step>): boolean {
    const { machine } = this;
    for (const { step, kind } of moves) {
      if (kind === "commit") machine.commit(step);
      else if (machine.perform(step, kind, { mayLeavePath: mayLeavePath.has(step) }) !== "done") return false;
    }
    return true;
  }
}
