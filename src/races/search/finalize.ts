/**
 * Turns the best plan of a search into the node's schedule. If the program failed, the plan is first pruned of needless
 * preemptions, and the last of the others are explained for the report.
 */
import type { ExpectedEvents } from "../execution/expected-events.js";
import type { TrialRunner } from "../execution/trial-runner.js";
import type { Observer } from "../execution/run-context.js";
import type { ScheduleWriter } from "../execution/schedule-writer.js";
import { findCauses, type Cause } from "./explain.js";
import type { PlaceQuery } from "../execution/inspect.js";
import { pointKey, type Outcome, type Plan, type Point, type Preemption } from "../execution/plan.js";

/** A long run has many preemptions that have nothing to do with how it ends, so only the last are tried for pruning. */
const MAX_PRUNED = 12;
const MAX_SHOWN = 5;

/** A thread by its number, and where it is, as an index into `placeQueries`. */
export interface ThreadPlace {
  thread: number;
  placeQuery: number;
}

export interface Finding {
  preemption?: ThreadPlace & { to: number[]; point: Preemption };
  accesses: (ThreadPlace & { kind: "read" | "write"; address: number })[];
}

export interface ScheduleSummary {
  /** How many events the schedule has met, and with how many preemptions. */
  reached: number;
  preemptions: number;
  otherSleeps: number;
  /** A scheduling policy runs threads sooner than the log needs them, which no preemption shows. */
  runsEarly: boolean;
  findings: Finding[];
  /** The threads that stood still when the program was ended, and the one that crashed. */
  stuck: (ThreadPlace & { how: "waits" | "runs" | "crashes" })[];
  placeQueries: PlaceQuery[];
}

/** Drops the preemptions that the run does as well without. */
function prune(trialRunner: TrialRunner, plan: Plan, deadline: number): Plan {
  for (const preemption of plan.preemptions.slice(-MAX_PRUNED).reverse()) {
    const outcome = trialRunner.perform({
      plan: { ...plan, preemptions: plan.preemptions.filter((each) => each !== preemption) },
      deadline,
    });
    if (outcome.reached === trialRunner.expectedEvents.length) plan = outcome.plan;
  }
  return plan;
}

/** Writes the schedule, and records in which slices the preemptions and the accesses at `notes` come to lie. */
class WrittenSchedule {
  /** By the keys of their points, the slices that end at preemptions, and just before noted accesses are made. */
  readonly preempted = new Map<string, number>();
  readonly noted = new Map<string, number>();
  /** By thread, the last slice that it has run. */
  readonly lastSlices = new Map<number, number>();
  readonly numbers = new Map<number, number>();
  readonly reached: number;
  readonly otherSleeps: number;

  constructor(trialRunner: TrialRunner, plan: Plan, until: number, notes: Point[]) {
    const preemptions = [...plan.preemptions, ...notes.map((point) => ({ ...point, to: point.thread }))];
    const due = new Map<number, Point>();
    const observe = (scheduleWriter: ScheduleWriter): Observer => ({
      beforeRun: ({ thread, pc }) => {
        if (due.has(thread)) this.noted.set(pointKey(due.get(thread)!), scheduleWriter.endSlice(thread, pc));
        due.delete(thread);
        return { marks: [] };
      },
      afterRun: ({ thread, number }) => {
        this.numbers.set(thread, number);
        this.lastSlices.set(thread, scheduleWriter.slices - 1);
      },
      passed: ({ thread, number, pc }, point) => {
        this.numbers.set(thread, number);
        if (point.to === thread) due.set(thread, point);
        else this.preempted.set(pointKey(point), scheduleWriter.endSlice(thread, pc));
      },
    });
    const state = trialRunner.writeSchedule({ ...plan, preemptions }, until, observe);
    this.reached = state.cursor;
    this.otherSleeps = state.otherSleeps;
  }
}

/** The thread whose fault, or whose signal to itself, has ended the program. */
function crasherOf({ events }: ExpectedEvents): number | undefined {
  const { kind, label, thread } = events.at(-1)!;
  return kind === "fault" || (kind === "entry" && /^tg?kill /.test(label)) ? thread : undefined;
}

function summarize(
  expectedEvents: ExpectedEvents,
  plan: Plan,
  causes: Cause[],
  written: WrittenSchedule,
  crasher: number | undefined,
): ScheduleSummary {
  const { preempted, noted, numbers, lastSlices, reached, otherSleeps } = written;
  const placeQueries: PlaceQuery[] = [];
  const placeOf = (thread: number, slice: number, query: Omit<PlaceQuery, "slice"> = {}): ThreadPlace => {
    placeQueries.push({ slice, ...query });
    return { thread: numbers.get(thread)!, placeQuery: placeQueries.length - 1 };
  };
  const order = ({ preemption }: Cause): number => (preemption ? (preempted.get(pointKey(preemption)) ?? -1) : 0);
  const findings = causes
    .filter((cause) => order(cause) >= 0)
    .sort((a, b) => order(a) - order(b))
    .map((cause): Finding => {
      const { preemption: at, accesses } = cause;
      const takers = plan.preemptions.filter((each) => at && pointKey(each) === pointKey(at));
      return {
        preemption: at && {
          ...placeOf(at.thread, order(cause), { address: at.operation?.object }),
          to: takers.flatMap(({ to }) => numbers.get(to) ?? []),
          point: at,
        },
        accesses: (accesses.every((each) => noted.has(pointKey(each))) ? accesses : []).map((each) => ({
          ...placeOf(each.thread, noted.get(pointKey(each))!, { address: each.address }),
          kind: each.kind,
          address: each.address,
        })),
      };
    });
  const { waits, busy } = expectedEvents.hang;
  const stuck = [...waits.keys(), ...busy, ...(crasher === undefined ? [] : [crasher])]
    .filter((thread) => reached === expectedEvents.length && lastSlices.has(thread))
    .map((thread): ScheduleSummary["stuck"][number] => ({
      ...placeOf(
        thread,
        lastSlices.get(thread)!,
        waits.has(thread) ? { address: waits.get(thread), waiter: { thread, numbers } } : {},
      ),
      how: waits.has(thread) ? "waits" : thread === crasher ? "crashes" : "runs",
    }))
    .sort((a, b) => a.thread - b.thread);
  return {
    reached,
    otherSleeps,
    runsEarly: expectedEvents.hasFailed && plan.switches.length > 0,
    preemptions: preempted.size,
    findings,
    stuck,
    placeQueries,
  };
}

export function finalize(trialRunner: TrialRunner, outcome: Outcome, deadline: number): ScheduleSummary {
  const { expectedEvents } = trialRunner;
  const explains = outcome.reached === expectedEvents.length && expectedEvents.hasFailed && expectedEvents.length > 0;
  const crasher = explains ? crasherOf(expectedEvents) : undefined;
  const plan = explains ? prune(trialRunner, outcome.plan, deadline) : outcome.plan;
  const places = [...new Map(plan.preemptions.map((each) => [pointKey(each), each])).values()];
  const last = places.sort((a, b) => a.event - b.event).slice(-MAX_SHOWN);
  const causes = explains ? findCauses(trialRunner, plan, last, crasher !== undefined, deadline) : [];

  // Halting at an access can shift where a thread yields in a loop. If that breaks the run, the accesses are left out.
  let written = new WrittenSchedule(
    trialRunner,
    plan,
    outcome.reached,
    causes.flatMap(({ accesses }) => accesses),
  );
  if (written.reached < outcome.reached) written = new WrittenSchedule(trialRunner, plan, outcome.reached, []);
  return summarize(expectedEvents, plan, causes, written, crasher);
}
