/** The indexes over a trace that Falcon's TAZ library offers, under the same names. */
import { forEachArc, type Arcs } from "../causality/graph.js";
import { groupBy } from "../support/collections.js";
import type { TraceEvent } from "./events/event.js";
import { findSections } from "./model/synchronisation.js";
import type { Trace } from "./events/trace.js";

export type Pair = [first: TraceEvent, second: TraceEvent];

export interface Indexes {
  sortedByTimestamp: readonly TraceEvent[];
  eventsPerThread: Map<string, TraceEvent[]>;
  /** By thread. */
  forkEvents: Map<string, TraceEvent[]>;
  joinEvents: Map<string, TraceEvent[]>;
  /** Sends with their receives, by the message's id, or by the send's `#id` where it has none. */
  msgEvents: Map<string, Pair[]>;
  /** By socket: connects with their accepts, and closes or shutdowns with the receives that they ended. */
  connAcptEvents: Map<string, Pair[]>;
  closeShutEvents: Map<string, Pair[]>;
  /** By variable: the first and last event of each critical section. */
  lockEvents: Map<string, Pair[]>;
  readEvents: Map<string, TraceEvent[]>;
  writeEvents: Map<string, TraceEvent[]>;
  waitEvents: Map<string, TraceEvent[]>;
  notifyEvents: Map<string, TraceEvent[]>;
}

export function indexTrace(trace: Trace): Indexes {
  const { events, edges } = trace;
  const by = (field: "thread" | "variable", ...types: string[]): Map<string, TraceEvent[]> =>
    groupBy(
      events.filter(({ type }) => types.includes(type)),
      (event) => event[field] ?? "",
    );
  const pairs = (arcs: Arcs, keyOf: (first: TraceEvent) => string | undefined): Map<string, Pair[]> => {
    const all: Pair[] = [];
    forEachArc(arcs, (from, to) => all.push([events[from]!, events[to]!]));
    return groupBy(all, ([first]) => keyOf(first) ?? `#${first.id}`);
  };
  const sections = findSections(trace).flat();
  return {
    sortedByTimestamp: events,
    eventsPerThread: groupBy(events, ({ thread }) => thread),
    forkEvents: by("thread", "CREATE"),
    joinEvents: by("thread", "JOIN"),
    msgEvents: pairs(edges.message, ({ type, message }) => (type === "SND" ? message : undefined)),
    connAcptEvents: pairs(edges.connect, ({ socket }) => socket),
    closeShutEvents: pairs(edges.close, ({ socket }) => socket),
    lockEvents: pairs(
      sections.flatMap(({ acquire, release }) => [acquire, release]),
      ({ variable }) => variable,
    ),
    readEvents: by("variable", "R"),
    writeEvents: by("variable", "W"),
    waitEvents: by("variable", "WAIT"),
    notifyEvents: by("variable", "NOTIFY", "NOTIFYALL"),
  };
}
