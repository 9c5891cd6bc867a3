/** What a report says about the threads that wait at the end, as text and as JSON. Threads are given by number. */
import { hex } from "../../support/text.js";
import type { Place } from "./inspect.js";
import { describePlace, placeJson, type Place as PlainPlace } from "./places.js";
import type { Holder } from "./waits.js";

/** Its place answers a query with a `waiter`. */
export interface WaitingThread {
  thread: number;
  place: Place;
}

const NOUNS = {
  mutex: "mutex",
  rwlock: "rwlock",
  condition: "condition variable",
  semaphore: "semaphore",
  barrier: "barrier",
  once: "once flag",
  join: "futex",
  unknown: "futex",
};

const withPosition = (place: PlainPlace): string => `${describePlace(place)} (goto ${place.position})`;

/** The waiting thread's name for the object, or else that of a thread that has used it. */
function objectName({ variable, wait }: Place): string {
  const others = [...wait!.holders.map(({ taken }) => taken), wait!.lastSignal?.at];
  return (
    variable ?? others.find((each) => each?.variable)?.variable ?? `the ${NOUNS[wait!.kind]} at ${hex(wait!.object)}`
  );
}

function describeHolder({ thread, isReader, hasEnded, taken }: Holder<PlainPlace>, waiter: WaitingThread): string {
  const { place } = waiter;
  const who = `Thread ${thread}${thread === waiter.thread ? " itself" : ""}`;
  if (place.wait!.kind === "once") return `${who} runs its routine, called ${withPosition(taken!)}.`;
  const what = `${objectName(place)}${place.wait!.kind === "rwlock" ? ` for ${isReader ? "reading" : "writing"}` : ""}`;
  if (!taken) return `${who} ${hasEnded ? "ended holding" : "holds"} ${what}. Where it took it is unknown.`;
  return `${who} took ${what} ${withPosition(taken)}, and ${hasEnded ? "ended holding it" : "still holds it"}.`;
}

function describeAwaited(waiter: WaitingThread): string[] {
  const { kind, holders, lastSignal } = waiter.place.wait!;
  if (holders.length > 0) return holders.map((holder) => describeHolder(holder, waiter));
  if (kind === "join") return [];
  if (kind === "mutex" || kind === "rwlock") return ["Its owner is unknown."];
  if (lastSignal === null) return ["No thread has ever signalled it."];
  if (!lastSignal) return ["Which thread should wake it is unknown."];
  const when = lastSignal.isBeforeWait ? "before" : "after";
  return [`Thread ${lastSignal.thread} last signalled it ${withPosition(lastSignal.at)}, ${when} this wait began.`];
}

/** A sentence to follow "At the end, ", and then sentences on who holds what the thread waits for. */
export function describeWait(waiter: WaitingThread): string[] {
  const { thread, place } = waiter;
  if (!place.wait) return [`thread ${thread} waits ${describePlace(place)}.`];
  const what = place.wait.kind === "join" ? `for thread ${place.wait.joined} to end` : `on ${objectName(place)}`;
  return [`thread ${thread} waits ${what} ${describePlace(place)}.`, ...describeAwaited(waiter)];
}

function awaitedThreads({ place: { wait } }: WaitingThread): number[] {
  return wait?.joined ? [wait.joined] : (wait?.holders.map(({ thread }) => thread) ?? []);
}

/** For each thread that waits for itself, by way of others or not, a shortest such cycle. Each is given once. */
export function findCycles(waiters: WaitingThread[]): number[][] {
  const edges = new Map(waiters.map((waiter) => [waiter.thread, awaitedThreads(waiter)]));
  const cycles: number[][] = [];
  for (const start of edges.keys()) {
    if (cycles.some((cycle) => cycle.includes(start))) continue;
    const paths = new Map([[start, [start]]]);
    for (const [thread, path] of paths) {
      const next = edges.get(thread) ?? [];
      if (next.includes(start)) {
        cycles.push(path);
        break;
      }
      for (const other of next) if (!paths.has(other)) paths.set(other, [...path, other]);
    }
  }
  return cycles;
}

export function describeCycles(waiters: WaitingThread[]): string[] {
  return findCycles(waiters).map((cycle) => {
    const links = cycle.map((thread, i) => {
      const { place } = waiters.find((each) => each.thread === thread)!;
      const next = cycle.length === 1 ? "itself" : `thread ${cycle[(i + 1) % cycle.length]}`;
      return `waits for ${next} (${place.wait!.kind === "join" ? "join" : objectName(place)})`;
    });
    return `Deadlock: thread ${cycle[0]} ${links.join(", which ")}.`;
  });
}

export function waitJson({ wait }: Place): object | null {
  if (!wait) return null;
  const { kind, object, holders, joined = null, lastSignal } = wait;
  return {
    kind,
    address: object,
    owners: holders.map(({ thread, isReader, hasEnded, taken }) => ({
      thread,
      reader: isReader,
      ended: hasEnded,
      ...placeJson(taken ?? {}),
    })),
    joins: joined,
    signalled: lastSignal === undefined ? null : lastSignal !== null,
    lastSignal: lastSignal
      ? { thread: lastSignal.thread, beforeWait: lastSignal.isBeforeWait, ...placeJson(lastSignal.at) }
      : null,
  };
}
