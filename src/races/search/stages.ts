/** The order in which the search looks: at synchronisation, then at races, and then the same further back and deeper. */
import { isOn } from "../../support/fast-paths.js";
import type { ExpectedEvents } from "../execution/expected-events.js";
import type { TrialRunner } from "../execution/trial-runner.js";
import { MANNERS, mannerAt, type Outcome } from "../execution/plan.js";
import { Candidates, type Candidate } from "./candidates.js";
import { Tracer } from "./tracer.js";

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

/** After the event that is this many of the same thread's calls before `event`. */
function windowStart({ events }: ExpectedEvents, event: number, calls: number): number {
  for (let left = 2 * calls; left > 0 && event >= 0; left--) event = events[event]!.previous;
  return event + 1;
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
  const from = isOn("WINDOW") ? windowStart(trialRunner.expectedEvents, failure!.lastSound, GROWTH ** level - 1) : 0;
  const limit = FIRST_LIMIT * GROWTH ** level;
  const tracer = new Tracer(trialRunner, { plan, from, until: reached + 1, depth: level, deadline, probes: true });
  const { operations, isPartial } = stage % 2 === 0 ? tracer.calls() : tracer.races();
  const all = new Candidates(trialRunner.expectedEvents, operations);
  const candidates = stage % 2 === 0 ? all.atSynchronisation(limit, level > 0) : all.atRaces(limit);
  const isExhaustive = from === 0 && level > 0 && !isPartial && candidates.length < limit;
  const manners =
    stage % 2 === 0 && (level > 1 || plan.switches.length > 0)
      ? MANNERS.filter((manner) => manner !== mannerAt(plan, from))
      : [];
  candidates.push(...manners.map((manner) => ({ label: manner, preemptions: [], switch: { at: from, manner } })));
  return { from, candidates, isExhaustive };
}
