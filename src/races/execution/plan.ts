/**
 * A plan is the input of a run: it lists where the run departs from the default order of threads (execution.ts), and so
 * determines the whole run. Plans are plain data, which goes between worker threads and into search.json.
 *
 * Threads are given by their recorded ids, and events by their indexes in the node's ExpectedEvents.
 */

/**
 * What a thread executes between two calls. `event` is its next expected event. `calls` counts the emulated calls, and
 * the stops for futex hints, since its last one.
 */
export interface Segment {
  thread: number;
  event: number;
  calls: number;
}

/**
 * A moment in a segment: just before the `nth` arrival at `pc`, or with `after`, one instruction later. An `nth` of 0
 * is the start of the segment.
 */
export interface Point extends Segment {
  pc: number;
  nth: number;
  after?: boolean;
}

/**
 * The thread is suspended at the point, and `to` runs whenever it can, until the log needs the suspended thread again.
 * If `to` is the thread itself, nothing is switched: the observer is only told that the point was passed.
 */
export interface Preemption extends Point {
  to: number;
  /** If the point is a call of a synchronisation function, or the return from one: its name, and its first argument if that is known. */
  operation?: { name: string; object?: number; returned: boolean };
}

/**
 * A loop in which a thread waits for another without making a call. An `idle` one comes back to `pc` with the same
 * registers and stack. Any other was found because the thread ran for too long.
 */
export interface Loop extends Segment {
  pc: number;
  idle: boolean;
}

/**
 * When a thread continues after a call:
 * - `late`: only once the log needs it.
 * - `early`: at once.
 * - `hinted`: at once as far as its first release of a mutex, and from there as its logged futex calls suggest.
 */
export const SCHEDULING_POLICIES = ["hinted", "early", "late"] as const;
export type SchedulingPolicy = (typeof SCHEDULING_POLICIES)[number];

export interface Plan {
  preemptions: Preemption[];
  loops: Loop[];
  /** From each of these events on, another scheduling policy applies. At first it is `late`. */
  switches: { at: number; policy: SchedulingPolicy }[];
  /** From each of these segments on, its thread may sleep or wait for another duration than the logged one. */
  relaxations: Segment[];
}

export const EMPTY_PLAN: Plan = { preemptions: [], loops: [], switches: [], relaxations: [] };

/** Why a run cannot meet the next expected event: its thread has done something else, or cannot get there. */
export interface Failure {
  kind: "mismatch" | "deadlock";
  /** The last event after which the failing thread has run, or -1. Its state is assumed to be right up to there. */
  lastGoodEvent: number;
  /** The code addresses of what was expected and of what happened. Cached preemptions are looked up by it. */
  key: string;
  /** Tells apart failures at one event: it differs if the thread has failed in another way. */
  detail: string;
  /** If only the duration of a sleep differs, the relaxation that would accept it. */
  relaxation?: Segment;
  /** As in "thread 2 called exit(0) where the log has write(1, ...)". */
  text: string;
}

export interface Outcome {
  /** The plan that was run, with the loops added that the run has found. */
  plan: Plan;
  /** How many expected events the run has met. */
  reached: number;
  /** Absent if the run got as far as it was asked to, or ran out of time. */
  failure?: Failure;
}

export const policyAt = ({ switches }: Plan, cursor: number): SchedulingPolicy =>
  switches.findLast(({ at }) => at <= cursor)?.policy ?? "late";

export const segmentKey = ({ thread, event, calls }: Segment): string => `${thread} ${event} ${calls}`;

export const pointKey = (point: Point): string =>
  `${segmentKey(point)} ${point.pc} ${point.nth} ${point.after ?? false}`;

/** Identifies a plan. Loops are left out, since runs discover them and the search does not choose them. */
export const planKey = ({ preemptions, switches, relaxations }: Plan): string =>
  [
    ...preemptions.map((each) => `${pointKey(each)} ${each.to}`),
    ...switches.map(({ at, policy }) => `${at} ${policy}`),
    ...relaxations.map(segmentKey),
  ].join();
