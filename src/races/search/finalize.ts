/**
 * Turns the best plan of a search into the node's schedule. If the program failed, the plan is first pruned of needless
 * preemptions, and the last of the others are explained for the report.
 */
import { crc32 } from "node:zlib";
import { memo } from "../../support/collections.js";
import type { ExpectedEvents } from "../execution/expected-events.js";
import type { TrialRunner } from "../execution/trial-runner.js";
import type { Observer } from "../execution/run-context.js";
import type { ScheduleWriter } from "../execution/schedule-writer.js";
import type { Explorer } from "../execution/explorer.js";
import type { Access } from "./cause/cause.js";
import type { CheckedPoint } from "./cause/locate.js";
import { findCauses, type Cause } from "./explain.js";
import type { Failing } from "./cause/failure.js";
import type { PlaceQuery } from "../execution/inspect.js";
import { pointKey, type Outcome, type Plan, type Preemption } from "../execution/plan.js";

/** A long run has many preemptions that have nothing to do with how it ends, so only the last are tried for pruning. */
const MAX_PRUNED = 12;
const MAX_SHOWN = 5;
/** A new thread has so many events before its routine: its first, which has no label, and those of these calls. */
const SETUP = { events: 7, calls: /^((rseq|set_robust_list|rt_sigprocmask) |$)/ };

/** A thread by its number, and where it is, as an index into `placeQueries`. */
export interface ThreadPlace {
  thread: number;
  placeQuery: number;
}

/** An access has no `placeQuery` if the schedule has no position for it. */
export interface Finding {
  role: Cause["role"];
  preemption?: ThreadPlace & { to: number[]; point: Preemption; isAtStart: boolean };
  accesses: (Omit<Access, "point"> & { placeQuery?: number })[];
}

export interface ScheduleSummary {
  /** How many events the schedule has met, and with how many preemptions. */
  reached: number;
  preemptions: number;
  otherSleeps: number;
  /** A scheduling policy runs threads sooner than the log needs them, which no preemption shows. */
  runsEarly: boolean;
  /** The program has crashed or exited by itself, so there is a cause to look for. */
  endedItself: boolean;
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

const noteKey = (point: CheckedPoint): string => `${pointKey(point)} ${point.registers}`;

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

  constructor(trialRunner: TrialRunner, plan: Plan, until: number, notes: CheckedPoint[]) {
    const preemptions = [...plan.preemptions, ...notes.map((point) => ({ ...point, to: point.thread }))];
    const due = new Map<number, CheckedPoint[]>();
    const observe = (scheduleWriter: ScheduleWriter, explorer: Explorer): Observer => ({
      beforeRun: ({ thread, pc }) => {
        // A trace that was cut short may have miscounted the arrivals, which the registers then show.
        const isRight = ({ registers }: CheckedPoint): boolean =>
          registers === undefined || registers === crc32(explorer.stateOf(thread).registers);
        const right = (due.get(thread) ?? []).filter(isRight);
        const slice = right.length > 0 ? scheduleWriter.endSlice(thread, pc) : 0;
        for (const point of right) this.noted.set(noteKey(point), slice);
        due.delete(thread);
        return { marks: [] };
      },
      afterRun: ({ thread, number }) => {
        this.numbers.set(thread, number);
        this.lastSlices.set(thread, scheduleWriter.slices - 1);
      },
      passed: ({ thread, number, pc }, point) => {
        this.numbers.set(thread, number);
        if (point.to === thread) memo(due, thread, () => []).push(point);
        else this.preempted.set(pointKey(point), scheduleWriter.endSlice(thread, pc));
      },
    });
    const state = trialRunner.writeSchedule({ ...plan, preemptions }, until, observe);
    this.reached = state.cursor;
    this.otherSleeps = state.otherSleeps;
  }
}

/** The thread whose fault, signal to itself or call of `exit` has ended the program. */
function failingOf({ events, hasExitedWithError }: ExpectedEvents): Failing | undefined {
  const { kind, label, thread } = events.at(-1)!;
  if (kind === "fault" || (kind === "entry" && /^tg?kill /.test(label))) return { thread, hasCrashed: true };
  return hasExitedWithError && label.startsWith("exit_group ") ? { thread, hasCrashed: false } : undefined;
}

/** Whether the thread has done no more than the calls with which the C library sets it up. */
function isAtStart(expectedEvents: ExpectedEvents, point: Preemption): boolean {
  const { events } = expectedEvents;
  const before = [];
  for (let i = expectedEvents.lastBefore(point); i >= 0 && before.length <= SETUP.events; i = events[i]!.previous)
    before.push(events[i]!);
  const isSetup = before.length <= SETUP.events && before.every(({ label }) => SETUP.calls.test(label));
  return isSetup && point.nth === 0 && point.calls === 0;
}

function summarize(
  expectedEvents: ExpectedEvents,
  plan: Plan,
  causes: Cause[],
  written: WrittenSchedule,
  failing: Failing | undefined,
): ScheduleSummary {
  const crasher = failing?.hasCrashed ? failing.thread : undefined;
  const { preempted, noted, numbers, lastSlices, reached, otherSleeps } = written;
  const placeQueries: PlaceQuery[] = [];
  const placeOf = (thread: number, slice: number, query: Omit<PlaceQuery, "slice"> = {}): ThreadPlace => {
    placeQueries.push({ slice, ...query });
    return { thread: numbers.get(thread)!, placeQuery: placeQueries.length - 1 };
  };
  const sliceOf = ({ point }: Pick<Access, "point">): number | undefined => point && noted.get(noteKey(point));
  const order = ({ preemption }: Cause): number =>
    preemption ? (preempted.get(pointKey(preemption)) ?? -1) : Number.MAX_SAFE_INTEGER;
  const findings = causes
    .filter((cause) => order(cause) >= 0)
    .sort((a, b) => order(a) - order(b))
    .map((cause): Finding => {
      const { role, preemption: at, accesses } = cause;
      const takers = plan.preemptions.filter((each) => at && pointKey(each) === pointKey(at));
      return {
        role,
        preemption: at && {
          ...placeOf(at.thread, order(cause), { address: at.operation?.object }),
          to: takers.flatMap(({ to }) => numbers.get(to) ?? []),
          point: at,
          isAtStart: isAtStart(expectedEvents, at),
        },
        accesses: (role === "failure" || accesses.every((each) => sliceOf(each) !== undefined) ? accesses : []).map(
          (access) => {
            const { point, thread, address, size, ...rest } = access;
            const slice = sliceOf({ point });
            const place =
              slice === undefined ? { thread: numbers.get(thread)! } : placeOf(thread, slice, { address, size });
            return { ...rest, address, size, ...place };
          },
        ),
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
    endedItself: failing !== undefined,
    findings,
    stuck,
    placeQueries,
  };
}

export function finalize(trialRunner: TrialRunner, outcome: Outcome, deadline: number): ScheduleSummary {
  const { expectedEvents } = trialRunner;
  const explains = outcome.reached === expectedEvents.length && expectedEvents.hasFailed && expectedEvents.length > 0;
  const failing = explains ? failingOf(expectedEvents) : undefined;
  const plan = explains ? prune(trialRunner, outcome.plan, deadline) : outcome.plan;
  const places = [...new Map(plan.preemptions.map((each) => [pointKey(each), each])).values()];
  const last = places.sort((a, b) => a.event - b.event).slice(-MAX_SHOWN);
  const causes = explains ? findCauses(trialRunner, plan, last, failing, deadline) : [];

  // Halting at an access can shift where a thread yields in a loop. If that breaks the run, the accesses are left out.
  let written = new WrittenSchedule(
    trialRunner,
    plan,
    outcome.reached,
    causes.flatMap(({ accesses }) => accesses.flatMap(({ point }) => point ?? [])),
  );
  if (written.reached < outcome.reached) written = new WrittenSchedule(trialRunner, plan, outcome.reached, []);
  return summarize(expectedEvents, plan, causes, written, failing);
}
