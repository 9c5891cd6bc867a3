/** A trace as the solver sees it. */
import type { Problem } from "../../causality/solver/problem.js";
import { SOCKET_TYPES } from "../events/event.js";
import { findConditions, findSections } from "../model/synchronisation.js";
import type { Trace } from "../events/trace.js";

const STAMPED = new Set([...SOCKET_TYPES, "LOG", "R", "W"]);

/** Falcon's timestamp goal: of each run of events from one thread, the first should precede the next run's first. */
function preferredArcs({ events, timed, threadOf }: Trace): number[] {
  const arcs: number[] = [];
  let leader: number | undefined;
  events.forEach(({ type }, v) => {
    if (!timed[v] || !STAMPED.has(type) || (leader !== undefined && threadOf[leader] === threadOf[v])) return;
    if (leader !== undefined) arcs.push(leader, v);
    leader = v;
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
