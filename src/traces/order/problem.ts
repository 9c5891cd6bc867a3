/**
 * Turns a trace into the solver's `Problem`. A lock that only one thread uses, and a condition variable that lacks
 * waits or notifies, leave no choice and are left out.
 */
import type { Problem } from "../../causality/solver/problem.js";
import { SOCKET_TYPES } from "../events/event.js";
import { findConditions, findSections } from "../model/synchronisation.js";
import type { Trace } from "../events/trace.js";

const TIMESTAMP_GOAL_TYPES = new Set([...SOCKET_TYPES, "LOG", "R", "W"]);

/**
 * Falcon's timestamp goal. Take the events in order of time. The first of each run from one thread should precede the
 * first of the next run.
 */
function preferredArcs({ events, timed, threadOf }: Trace): number[] {
  const arcs: number[] = [];
  let runStart: number | undefined;
  events.forEach(({ type }, v) => {
    if (!timed[v] || !TIMESTAMP_GOAL_TYPES.has(type) || (runStart !== undefined && threadOf[runStart] === threadOf[v]))
      return;
    if (runStart !== undefined) arcs.push(runStart, v);
    runStart = v;
  });
  return arcs;
}

export function problemOf(trace: Trace): Problem {
  const { events, threads, threadOf, edges } = trace;
  const program: number[] = [];
  for (const members of threads.values())
    for (let i = 1; i < members.length; i++) program.push(members[i - 1]!, members[i]!);
  return {
    size: events.length,
    threadOf,
    arcs: program.concat(...Object.values(edges)),
    locks: findSections(trace).filter((all) =>
      all.some(({ acquire }) => threadOf[acquire] !== threadOf[all[0]!.acquire]),
    ),
    conditions: findConditions(trace).filter(
      ({ waits, notifies, broadcasts }) => waits.length > 0 && notifies.length + broadcasts.length > 0,
    ),
    preferred: preferredArcs(trace),
  };
}
