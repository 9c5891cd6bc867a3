/**
 * Turns preemptions that have overcome a failure into a pattern, and back. A pattern names no threads or events, only
 * roles and places in the code. So when any threads fail in the same way later, it can be tried at once, without
 * tracing the window.
 */
import type { ExpectedEvents } from "../execution/expected-events.js";
import type { Preemption } from "../execution/plan.js";

/** How many events away from a failure those of a pattern are looked for. */
const MAX_DISTANCE = 4096;
const MAX_PARTNERS = 8;

/** Which of the two threads is preempted. */
type Role = "failing" | "partner";

/**
 * One preemption. Its event is found among its thread's events with this label: a `rank` of 0 is the first from the
 * failure on, and -1 is the last before it.
 */
type Step = Omit<Preemption, "thread" | "event" | "to"> & {
  role: Role;
  label: string;
  rank: number;
};

export type PreemptionPattern = Step[];

/** The events of a thread that have a label, going away from the failure. */
function* eventsWithLabel(
  { events }: ExpectedEvents,
  failed: number,
  thread: number,
  label: string,
  backwards: boolean,
): Generator<number> {
  const step = backwards ? -1 : 1;
  for (let at = backwards ? failed - 1 : failed; events[at] && Math.abs(at - failed) < MAX_DISTANCE; at += step)
    if (events[at]!.thread === thread && events[at]!.kind !== "exit" && events[at]!.label === label) yield at;
}

/** There is a pattern only for preemptions between the thread of the event `failed` and one other thread. */
export function toPattern(
  expectedEvents: ExpectedEvents,
  failed: number,
  preemptions: Preemption[],
): PreemptionPattern | undefined {
  const failing = expectedEvents.events[failed]!.thread;
  const threads = new Set([failing, ...preemptions.flatMap(({ thread, to }) => [thread, to])]);
  if (threads.size !== 2) return undefined;
  const steps = preemptions.flatMap(({ thread, event, calls, pc, nth, after, operation }): Step[] => {
    const label = expectedEvents.events[event]?.label;
    const index =
      label === undefined
        ? -1
        : [...eventsWithLabel(expectedEvents, failed, thread, label, event < failed)].indexOf(event);
    const role = thread === failing ? "failing" : "partner";
    return index < 0
      ? []
      : [
          {
            role,
            label: label!,
            rank: event < failed ? -1 - index : index,
            calls,
            pc,
            nth,
            after,
            operation: operation && { ...operation, object: undefined },
          },
        ];
  });
  return steps.length === preemptions.length ? steps : undefined;
}

/** One set of preemptions for each thread that could be the partner, the nearest in the log first. */
export function applyPattern(
  expectedEvents: ExpectedEvents,
  failed: number,
  pattern: PreemptionPattern,
): Preemption[][] {
  const failing = expectedEvents.events[failed]!.thread;
  const partners = new Set<number>();
  for (let distance = 1; distance < MAX_DISTANCE && partners.size < MAX_PARTNERS; distance++)
    for (const { thread } of [
      expectedEvents.events[failed + distance] ?? [],
      expectedEvents.events[failed - distance] ?? [],
    ].flat())
      if (thread !== failing && thread !== 0) partners.add(thread);
  return [...partners].flatMap((partner) => {
    const preemptions = pattern.flatMap(({ role, label, rank, ...point }): Preemption[] => {
      const [thread, to] = role === "failing" ? [failing, partner] : [partner, failing];
      const event = [...eventsWithLabel(expectedEvents, failed, thread, label, rank < 0)][rank < 0 ? -1 - rank : rank];
      return event === undefined ? [] : [{ ...point, thread, event, to }];
    });
    return preemptions.length === pattern.length ? [preemptions] : [];
  });
}
