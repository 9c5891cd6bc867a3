/**
 * A plan says where a run leaves the default order of threads, and so determines the whole run. Events are numbered as
 * in the node's Course.
 */

/** A thread's code between two calls: on its way to `event`, after this many emulated calls and stops for hints. */
export interface Stretch {
  thread: number;
  event: number;
  calls: number;
}

/** Before the `nth` arrival at `pc` in a stretch, or with `after` one instruction later. The zeroth is its start. */
export interface Point extends Stretch {
  pc: number;
  nth: number;
  after?: boolean;
}

/** The thread waits at the point, and `to` runs whenever it can, until the log needs the first again. One to itself only notes the place. */
export interface Preemption extends Point {
  to: number;
  /** If the point is a call of a synchronisation function, or the return from one: its name, and its first argument if that is known. */
  operation?: { name: string; object?: number; returned: boolean };
}

/** A loop in which a thread waits for another without a call. An `idle` one comes back to the same state. */
export interface Loop extends Stretch {
  pc: number;
  idle: boolean;
}

/**
 * When a thread runs on after a call: as `late` as the log allows, as `early`, or `hinted`, which is at once as far as
 * its first release of a mutex, and from there as its futex calls suggest.
 */
export const MANNERS = ["hinted", "early", "late"] as const;
export type Manner = (typeof MANNERS)[number];

export interface Plan {
  preemptions: Preemption[];
  loops: Loop[];
  /** From each of these events on, threads run in another manner. At first it is `late`. */
  switches: { at: number; manner: Manner }[];
  /** From each of these stretches on, its thread may ask to sleep or wait for another time than the log has. */
  concessions: Stretch[];
}

export const EMPTY_PLAN: Plan = { preemptions: [], loops: [], switches: [], concessions: [] };

/** Why a run cannot take the log's next event. */
export interface Failure {
  kind: "mismatch" | "deadlock";
  /** The last event that the failing thread has run on from, or -1. */
  lastSound: number;
  /** The places in the code of what was expected and what came. */
  key: string;
  /** Differs if the thread has failed in another way. */
  detail: string;
  /** If all that differs is how long the thread asks to sleep, the concession that would let that pass. */
  concession?: Stretch;
  /** As in "thread 2 called exit(0) where the log has write(1, ...)". */
  text: string;
}

export interface Outcome {
  /** With the loops that the run has come across. */
  plan: Plan;
  /** How many events it has replayed. */
  reached: number;
  /** Absent if that is all, or if the time was up. */
  failure?: Failure;
}

export const mannerAt = ({ switches }: Plan, cursor: number): Manner =>
  switches.findLast(({ at }) => at <= cursor)?.manner ?? "late";

export const stretchKey = ({ thread, event, calls }: Stretch): string => `${thread} ${event} ${calls}`;

export const sameStretch = (a: Stretch, b: Stretch): boolean =>
  a.thread === b.thread && a.event === b.event && a.calls === b.calls;

export const pointKey = (point: Point): string =>
  `${stretchKey(point)} ${point.pc} ${point.nth} ${point.after ?? false}`;

export const planKey = ({ preemptions, switches, concessions }: Plan): string =>
  [
    ...preemptions.map((each) => `${pointKey(each)} ${each.to}`),
    ...switches.map(({ at, manner }) => `${at} ${manner}`),
    ...concessions.map(stretchKey),
  ].join();
