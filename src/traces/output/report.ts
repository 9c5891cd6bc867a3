/** What the user is told about an order, as figures and as text. */
import { forEachArc } from "../../causality/graph.js";
import { sumOf } from "../../causality/solver/by-clocks.js";
import { groupBy } from "../../support/collections.js";
import { plural } from "../../support/text.js";
import { EDGE_KINDS, bytesMoved, type EdgeKind } from "../events/event.js";
import { describeEvent, type Order } from "../order/order.js";
import { describeSkipped } from "../events/collector.js";

export interface Report {
  inputs: {
    path: string;
    format: string;
    events: number;
    skipped: number;
    firstSkipped: { line: number; why: string } | null;
  }[];
  events: number;
  threads: number;
  /** Between threads. */
  edges: Record<EdgeKind, number>;
  /** Those with no partner in the trace. */
  unmatched: { sends: number; receives: number };
  goal: Order["goal"];
  optimal: boolean;
  clocks: { sum: number; largest: number };
  timestamps: Order["timestamps"];
  /** By the events' ids. */
  races: { thread: string; sends: [number, number]; receives: [number, number] }[];
  notes: string[];
}

function notesOn({ trace, cut, races }: Order): string[] {
  const cutoffNotes = {
    budget: "The budget ran out. The order is causal, but a better one may exist: raise --budget.",
    size: "A part of the trace holds too many choices for z3. The order is causal, but a better one may exist.",
  };
  const unexamined = `The search for races was too long, and left out ${plural(races.unexamined, "pair")} of receives.`;
  return [...trace.notes, ...(cut ? [cutoffNotes[cut]] : []), ...(races.unexamined > 0 ? [unexamined] : [])];
}

function figuresOf(order: Order): Omit<Report, "races"> {
  const { trace, clocks, edges, goal, cut, timestamps } = order;
  const { events, threadOf } = trace;
  const counts = {} as Report["edges"];
  const linked = trace.settled.slice();
  for (const kind of EDGE_KINDS) {
    counts[kind] = 0;
    forEachArc(edges[kind], (from, to) => {
      if (kind !== "turn") {
        linked[from] = 1;
        linked[to] = 1;
      }
      if (threadOf[from] !== threadOf[to]) counts[kind]++;
    });
  }
  const countUnmatched = (type: string): number =>
    events.reduce(
      (sum, event, v) => sum + Number(!linked[v] && event.type === type && (bytesMoved(event) ?? 1) > 0),
      0,
    );
  return {
    inputs: trace.sources.map(({ path, format, events, skipped, firstSkipped = null }) => ({
      path,
      format,
      events,
      skipped,
      firstSkipped,
    })),
    events: events.length,
    threads: trace.threads.size,
    edges: counts,
    unmatched: { sends: countUnmatched("SND"), receives: countUnmatched("RCV") },
    goal,
    optimal: cut === undefined,
    clocks: { sum: sumOf(clocks), largest: clocks[order.sequence.at(-1)!]! },
    timestamps,
    notes: notesOn(order),
  };
}

export function reportOn(order: Order): Report {
  const { events } = order.trace;
  const races = order.races.pairs.map(([first, second]): Report["races"][number] => ({
    thread: events[first.receive]!.thread,
    sends: [events[first.send]!.id!, events[second.send]!.id!],
    receives: [events[first.receive]!.id!, events[second.receive]!.id!],
  }));
  return { ...figuresOf(order), races };
}

/** Names up to `shownRaces` of the races. */
export function describeOrder(order: Order, shownRaces: number): string[] {
  const { inputs, events, threads, edges, unmatched, goal, clocks, timestamps, notes } = figuresOf(order);
  const { trace, races } = order;
  const formats = [...groupBy(inputs, ({ format }) => format)].map(
    ([format, all]) => `${all.length > 1 ? plural(all.length, "input") : all[0]!.path} (${format})`,
  );
  const kinds = EDGE_KINDS.filter((kind) => edges[kind] > 0).map((kind) => `${edges[kind]} ${kind}`);
  return [
    `${plural(events, "event")} in ${plural(threads, "thread")}, from ${formats.join(", ")}`,
    ...trace.sources.filter(({ skipped }) => skipped > 0).map(describeSkipped),
    `Edges between threads: ${kinds.join(", ") || "none"}`,
    ...(unmatched.sends + unmatched.receives > 0
      ? [`With no partner in the trace: ${plural(unmatched.sends, "send")}, ${plural(unmatched.receives, "receive")}`]
      : []),
    `Clocks: largest ${clocks.largest}, sum ${clocks.sum}` +
      (goal === "min" || timestamps.constraints === 0
        ? ""
        : `; ${timestamps.broken} of ${plural(timestamps.constraints, "timestamp constraint")} broken`),
    `Message races: ${races.pairs.length}${races.pairs.length > shownRaces ? " (friday order --races lists them)" : ""}`,
    ...races.pairs
      .slice(0, shownRaces)
      .flatMap((pair) => [
        `  ${trace.events[pair[0].receive]!.thread} received these in a row, and nothing ordered their sends:`,
        ...pair.map(({ send, receive }) => `    ${describeEvent(trace, send)}, received at ${trace.whereIs(receive)}`),
      ]),
    ...notes,
  ];
}
