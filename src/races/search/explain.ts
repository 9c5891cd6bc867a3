/** Finds the accesses to memory whose order a schedule depends on. */
import { memo } from "../../support/collections.js";
import type { TrialRunner } from "../execution/trial-runner.js";
import { pointKey, type Plan, type Point, type Preemption } from "../execution/plan.js";
import { pointOf } from "./candidates.js";
import { Tracer, isAccess, variableOf, type Operation } from "./tracer.js";

/** How many events before the end are searched for a race when the plan has no preemption there. */
const LAST_EVENTS = 64;

export interface Access extends Point {
  kind: "read" | "write";
  address: number;
}

/** A preemption, or a race that needs none. `accesses` are to one variable, in the order of the schedule. */
export interface Cause {
  preemption?: Preemption;
  accesses: Access[];
}

const toAccess = (each: Operation): Access => ({
  ...pointOf(each),
  kind: each.kind as Access["kind"],
  address: each.address,
});

const conflict = (a: Operation, b: Operation): boolean =>
  a.thread !== b.thread && variableOf(a) === variableOf(b) && (a.kind === "write" || b.kind === "write");

/** Applies `find` to the program's own accesses, and to all accesses if that finds nothing. */
const inOwnCodeFirst = (operations: Operation[], find: (accesses: Operation[]) => Operation[]): Operation[] =>
  [operations.filter(({ isOwn }) => isOwn), operations].map(find).find((found) => found.length > 0) ?? [];

/**
 * Shows what a preemption changes, by up to three accesses to one variable: the preempted thread's last before it was
 * suspended, the last conflicting one of another thread meanwhile, and the preempted thread's first afterwards.
 */
function overtaken(operations: Operation[], preemption: Preemption): Operation[] {
  const { thread } = preemption;
  const at = operations.findIndex((each) => each.kind === "preemption" && pointKey(each) === pointKey(preemption));
  if (at < 0) return [];
  const rest = operations.slice(at).filter(isAccess);
  const resumed = rest.findIndex((each) => each.thread === thread);
  const meanwhile = resumed < 0 ? rest : rest.slice(0, resumed);
  const earlier = operations.slice(0, at).filter((each) => isAccess(each) && each.thread === thread);
  return inOwnCodeFirst(rest.slice(meanwhile.length), (later) => {
    const latest = new Map(meanwhile.map((each) => [`${variableOf(each)} ${each.kind}`, each]));
    const rivalOf = (own: Operation): Operation | undefined =>
      ["write", "read"]
        .map((kind) => latest.get(`${variableOf(own)} ${kind}`))
        .find((other) => other && conflict(own, other));
    const own = later.find((each) => each.thread === thread && rivalOf(each));
    const before = own && earlier.findLast((each) => variableOf(each) === variableOf(own));
    return own ? [before, rivalOf(own), own].filter((each) => each !== undefined) : [];
  });
}

/** The last read by this thread of a value that another has written, preceded by that write. */
function lastReadFromOther(operations: Operation[], thread: number): Operation[] {
  return inOwnCodeFirst(operations.filter(isAccess), (accesses) => {
    const writes = new Map<number, Operation>();
    let found: Operation[] = [];
    for (const each of accesses) {
      const written = writes.get(variableOf(each));
      if (each.kind === "write") writes.set(variableOf(each), each);
      else if (each.thread === thread && written && conflict(written, each)) found = [written, each];
    }
    return found;
  });
}

/** `shown` are the preemptions to explain. If there are none, and the program crashed, its last race is looked for. */
export function findCauses(
  trialRunner: TrialRunner,
  plan: Plan,
  shown: Preemption[],
  crashed: boolean,
  deadline: number,
): Cause[] {
  const { events, length } = trialRunner.expectedEvents;
  const trace = (from: number, until: number): Operation[] =>
    new Tracer(trialRunner, { plan, from, until, depth: 2, deadline }).races().operations;
  if (shown.length === 0) {
    const accesses = crashed
      ? lastReadFromOther(trace(Math.max(length - LAST_EVENTS, 0), length), events.at(-1)!.thread)
      : [];
    return accesses.length > 0 ? [{ accesses: accesses.map(toAccess) }] : [];
  }
  const traces = new Map<string, Operation[]>();
  return shown.map((preemption) => {
    const from = trialRunner.expectedEvents.lastBefore(preemption) + 1;
    const until = Math.min(preemption.event + 1, length);
    const key = `${preemption.thread} ${preemption.event}`;
    const operations = memo(traces, key, () => trace(from, until));
    return { preemption, accesses: overtaken(operations, preemption).map(toAccess) };
  });
}
