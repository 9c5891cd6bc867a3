/**
 * Turns a machine's history into a schedule that can be enforced on the real program: how many hooks each thread passes
 * before the next one runs, and when each delayed store is committed.
 */
import { withFewerSwitches, withoutNeedlessDelays } from "./dependence.js";
import type { Failure } from "./failures.js";
import type { Access, Entry, Machine } from "./machine.js";
import { relevantSteps } from "./relevance.js";
import type { Site } from "../inputs/program.js";
import type { SymbolicExecution } from "../symbolic/execution.js";
import type { Step } from "../symbolic/step.js";

/** The history keeps between this many entries and twice as many. Older ones cannot be undone. */
const KEPT = 1 << 12;

/** A library call that a report shows. A `wait` is one on a condition variable that never ends. */
export type Role = "free" | "lock" | "signal" | "wait";

/** A thread passes so many hooks, and stops at the hook of `next`, or at any hook if that is not known. */
export interface Run {
  kind: "run";
  thread: number;
  hooks: number;
  next: Site | undefined;
  /**
   * A step that has one of these is a run of its own: an ordered call, a timed wait, or a delayed or reported access.
   */
  callRank?: number;
  answer?: number;
  access?: {
    id: number;
    site: Site;
    size: number;
    writes: boolean;
    isDelayed: boolean;
    isReported: boolean;
    role?: Role;
  };
}

export type ScheduleItem = Run | { kind: "commit"; thread: number; id: number };

export interface Schedule {
  items: ScheduleItem[];
  steps: number;
  /** The threads that the schedule leaves just before their last call or their crash. */
  finalThreads: number[];
  /** What a prediction ends in. */
  failure?: Failure;
}

const isPlain = (item: Run): boolean => item.callRank === undefined && item.answer === undefined && !item.access;

/** Merges the entries of a history into runs. */
export class ScheduleItems {
  readonly items: ScheduleItem[] = [];
  steps = 0;
  private readonly ids = new Map<Step, number>();

  add(entries: Entry[], reported: Set<Step>, roles?: Map<Step, Role>): void {
    const { items, ids } = this;
    for (const { step, kind, accesses, hasLeftPath } of entries) {
      const { hooks, site, callRank, answer } = step;
      const thread = step.trace.id;
      if (kind === "commit") {
        items.push({ kind, thread, id: ids.get(step)! });
        continue;
      }
      const next = hasLeftPath ? undefined : step.next;
      const last = items[items.length - 1];
      const role = roles?.get(step);
      const isSingle = kind === "delayed" || role !== undefined || (reported.size > 0 && reported.has(step));
      this.steps++;
      if (
        !isSingle &&
        callRank === undefined &&
        answer === undefined &&
        last?.kind === "run" &&
        last.thread === thread &&
        isPlain(last)
      ) {
        last.hooks += hooks;
        last.next = next;
        continue;
      }
      const { size = 0, writes = false } = accesses.at(-1) ?? {};
      const access = {
        id: ids.size,
        site,
        size,
        writes,
        isDelayed: kind === "delayed",
        isReported: reported.has(step) || role !== undefined,
        role,
      };
      if (isSingle) ids.set(step, access.id);
      items.push({ kind: "run", thread, hooks, next, callRank, answer, access: isSingle ? access : undefined });
    }
  }
}

export class ScheduleBuilder extends ScheduleItems {
  constructor(
    private readonly execution: SymbolicExecution,
    private readonly machine: Machine,
  ) {
    super();
  }

  /** If the history is long, moves its older half into the schedule and frees those steps. */
  trimHistory(): void {
    const { history } = this.machine;
    if (history.length < 2 * KEPT) return;
    const settled = history.splice(0, this.machine.lastDrainedBefore(history.length - KEPT));
    this.add(withFewerSwitches(withoutNeedlessDelays(settled), this.items.at(-1)?.thread), new Set());
    for (const trace of this.execution.traces)
      trace.forgetBefore(history.find(({ step }) => step.trace === trace)?.step.index ?? trace.position);
  }

  finish(): Schedule {
    const { execution, machine, items } = this;
    const { goal, inputs, traces } = execution;
    const { end } = inputs.facts;
    const history = withFewerSwitches(
      withoutNeedlessDelays(machine.history, this.accessesOfCrash()),
      items.at(-1)?.thread,
    );
    const failing = goal.kind === "predict" ? goal.thread : "thread" in end ? end.thread : undefined;
    this.add(
      history,
      relevantSteps(
        history,
        traces.find(({ id }) => id === failing),
      ),
    );
    const isAtEnd = traces.filter(
      (trace) => execution.mustFinishPath(trace.id) && trace.lastCall && !trace.at(trace.position),
    );
    return {
      items,
      steps: this.steps,
      failure: goal.kind === "predict" ? { kind: "assertion", thread: goal.thread } : undefined,
      finalThreads: [...isAtEnd.map(({ id }) => id), ...(execution.crash ? [execution.crash.thread] : [])],
    };
  }

  /** The crashing step is not in the history, but what it reads before it faults may depend on a delayed store. */
  private accessesOfCrash(): Access[] {
    const { execution, machine } = this;
    const trace = execution.traces.find(({ id }) => id === execution.crash?.thread);
    const step = trace?.at(trace.position);
    if (!step) return [];
    machine.dryRun(step);
    return machine.accesses;
  }
}
