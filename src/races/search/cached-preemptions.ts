/**
 * What the caches hold: preemptions that have overcome a failure, told by places in the code and not by threads and
 * events. So they can be tried at once where any threads fail likewise, with no trace of the window.
 */
import type { ExpectedEvents } from "../execution/expected-events.js";
import type { Preemption } from "../execution/plan.js";

/** How far from a failure the events of a remedy are looked for. */
const REACH = 4096;
const MAX_PARTNERS = 8;

/** Of the thread that fails, or of its partner. */
type Role = "failing" | "partner";

/** The event is the thread's `rank`th with this label from the failure on, or if that is negative, before it. */
type Step = Omit<Preemption, "thread" | "event" | "to"> & {
  role: Role;
  label: string;
  rank: number;
};

export type Recipe = Step[];

/** The events of a thread that have a label, going away from the failure. */
function* lookalikes(
  { events }: ExpectedEvents,
  failed: number,
  thread: number,
  label: string,
  backwards: boolean,
): Generator<number> {
  const step = backwards ? -1 : 1;
  for (let at = backwards ? failed - 1 : failed; events[at] && Math.abs(at - failed) < REACH; at += step)
    if (events[at]!.thread === thread && events[at]!.kind !== "exit" && events[at]!.label === label) yield at;
}

/** Only for preemptions between the thread whose event is at `failed` and one other. */
export function toRecipe(
  expectedEvents: ExpectedEvents,
  failed: number,
  preemptions: Preemption[],
): Recipe | undefined {
  const failing = expectedEvents.events[failed]!.thread;
  const threads = new Set([failing, ...preemptions.flatMap(({ thread, to }) => [thread, to])]);
  if (threads.size !== 2) return undefined;
  const steps = preemptions.flatMap(({ thread, event, calls, pc, nth, after, operation }): Step[] => {
    const label = expectedEvents.events[event]?.label;
    const index =
      label === undefined ? -1 : [...lookalikes(expectedEvents, failed, thread, label, event < failed)].indexOf(event);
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
export function followRecipe(expectedEvents: ExpectedEvents, failed: number, recipe: Recipe): Preemption[][] {
  const failing = expectedEvents.events[failed]!.thread;
  const partners = new Set<number>();
  for (let distance = 1; distance < REACH && partners.size < MAX_PARTNERS; distance++)
    for (const { thread } of [
      expectedEvents.events[failed + distance] ?? [],
      expectedEvents.events[failed - distance] ?? [],
    ].flat())
      if (thread !== failing && thread !== 0) partners.add(thread);
  return [...partners].flatMap((partner) => {
    const preemptions = recipe.flatMap(({ role, label, rank, ...point }): Preemption[] => {
      const [thread, to] = role === "failing" ? [failing, partner] : [partner, failing];
      const event = [...lookalikes(expectedEvents, failed, thread, label, rank < 0)][rank < 0 ? -1 - rank : rank];
      return event === undefined ? [] : [{ ...point, thread, event, to }];
    });
    return preemptions.length === recipe.length ? [preemptions] : [];
  });
}
