/**
 * Finds the candidates against one failure, in stages of growing cost. The window is the part of the run before the
 * failure that is traced. Each level has two stages: preemptions at calls of synchronisation functions, and then at
 * racing accesses. The next level has a longer window, a more detailed trace and more candidates.
 */
import { isOn } from "../../support/fast-paths.js";
import type { ExpectedEvents } from "../execution/expected-events.js";
import type { TrialRunner } from "../execution/trial-runner.js";
import { SCHEDULING_POLICIES, policyAt, type Outcome, type Plan } from "../execution/plan.js";
import { Candidates, type Candidate } from "./candidates.js";
import { Tracer, type Window } from "./tracer.js";

/** With each level the window reaches this many times as far back, and a stage gives as many times the candidates. */
const GROWTH = 4;
const FIRST_LIMIT = 48;
const MAX_LEVEL = 6;

/** Even stages are at synchronisation, and odd ones at races. */
export const STAGE_COUNT = 2 * (MAX_LEVEL + 1);

export interface Stage {
  /** The first event of its window. */
  from: number;
  candidates: Candidate[];
  /** No later stage of its kind would find more. */
  isExhaustive: boolean;
}

interface Found {
  candidates: Candidate[];
  /** Neither the trace nor the list was cut short. */
  isComplete: boolean;
}

/** The start of a window that reaches back over this many of the same thread's calls before `event`. */
function windowStart({ events }: ExpectedEvents, event: number, calls: number): number {
  for (let left = 2 * calls; left > 0 && event >= 0; left--) event = events[event]!.previous;
  return event + 1;
}

function atSynchronisation(trialRunner: TrialRunner, window: Window, limit: number): Found {
  const { plan, from, depth } = window;
  const { operations, isPartial } = new Tracer(trialRunner, window).calls();
  const candidates = new Candidates(trialRunner.expectedEvents, operations).atSynchronisation(limit, depth > 0);
  const isComplete = !isPartial && candidates.length < limit;
  const policies =
    depth > 1 || plan.switches.length > 0
      ? SCHEDULING_POLICIES.filter((policy) => policy !== policyAt(plan, from))
      : [];
  candidates.push(...policies.map((policy) => ({ label: policy, preemptions: [], switch: { at: from, policy } })));
  return { candidates, isComplete };
}

/**
 * A candidate preempts whichever of two threads came first in the trace. So if the failing thread ran last, none of them
 * interrupts it early and lets it go on in the middle of the other's work. Beyond the first level, the window is
 * therefore traced a second time, with the failing thread ahead.
 */
function atRaces(trialRunner: TrialRunner, window: Window, limit: number, failedEvent: number): Found {
  const { expectedEvents } = trialRunner;
  const trace = (plan: Plan): Found & { all: Candidates } => {
    const { operations, isPartial } = new Tracer(trialRunner, { ...window, plan }).races();
    const all = new Candidates(expectedEvents, operations);
    const candidates = all.atRaces(limit);
    return { all, candidates, isComplete: !isPartial && candidates.length < limit };
  };
  const { plan, depth } = window;
  const asRun = trace(plan);
  const headStart = depth > 0 && asRun.all.headStart(expectedEvents.events[failedEvent]!.thread, failedEvent);
  if (!headStart) return asRun;
  const reversed = trace({ ...plan, preemptions: [...plan.preemptions, headStart] });
  const withHeadStart = reversed.candidates.map(({ label, preemptions }) => ({
    label: `ahead ${label}`,
    preemptions: [headStart, ...preemptions],
  }));
  return { candidates: [...asRun.candidates, ...withHeadStart], isComplete: asRun.isComplete && reversed.isComplete };
}

/**
 * The first window begins with the failing thread's last event, up to which its state is taken to have been right. It
 * holds all that other threads have run since, and what they were about to run.
 */
export function findStage(
  trialRunner: TrialRunner,
  { plan, reached, failure }: Outcome,
  stage: number,
  deadline: number,
): Stage {
  const level = stage >> 1;
  const from = isOn("WINDOW")
    ? windowStart(trialRunner.expectedEvents, failure!.lastGoodEvent, GROWTH ** level - 1)
    : 0;
  const limit = FIRST_LIMIT * GROWTH ** level;
  const window = { plan, from, until: reached + 1, depth: level, deadline, runsRemainingThreads: true };
  const { candidates, isComplete } =
    stage % 2 === 0 ? atSynchronisation(trialRunner, window, limit) : atRaces(trialRunner, window, limit, reached);
  return { from, candidates, isExhaustive: from === 0 && level > 0 && isComplete };
}
