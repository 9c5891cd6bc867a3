/**
 * Turns the spans that the drivers have read into threads and edges, once all inputs are read and their times are on
 * one scale. No edge rests on two hosts having the same time, so it does not matter how far their clocks are off.
 *
 * 1. Hosts get their names (hosts.ts), and spans their parents.
 * 2. Edges are proposed: for log lines (log-lines.ts), messages (calls.ts), and the spans of one host (nesting.ts).
 * 3. If they form a cycle, the least certain are dropped (constraints.ts).
 * 4. Spans get their lanes (lanes.ts). A thread's events go by timestamp, so one that is out of order gets a later one.
 */
import { byClock } from "../../../causality/graph.js";
import { narrow } from "../../../support/numbers.js";
import { groupBy } from "../../../support/collections.js";
import { plural } from "../../../support/text.js";
import type { Collector } from "../../events/collector.js";
import { linkMessages } from "./calls.js";
import { Constraints, type Constraint } from "./constraints.js";
import { Lanes } from "./lanes.js";
import { LogLines } from "./log-lines.js";
import { linkFamilies } from "./nesting.js";
import { durationOf, hasEnded, storeOf, type Moment, type Span, type Store } from "./store.js";

const MILLISECOND = 1000;

const momentsOf = (span: Span): Moment[] => [span.start, ...span.inner, ...(hasEnded(span) ? [span.end] : [])];

/** Where a client and a server span share an id, the children of that id are the server's. */
function parentOf(span: Span, store: Store): Span | undefined {
  const { traceId, spanId, parentId, kind, shared } = span.exported;
  if (kind === "server" || shared) {
    const client = store.find(traceId, spanId).find(({ exported }) => exported.kind !== "server" && !exported.shared);
    if (client) return client;
  }
  const found = parentId && parentId !== spanId ? store.find(traceId, parentId) : [];
  if (found.length <= 1) return found[0];
  const started = found.filter(
    ({ origin, start }) => origin.host === span.origin.host && start.earliest <= span.start.earliest,
  );
  const latest = started.sort((a, b) => b.start.earliest - a.start.earliest)[0];
  const servers = found.filter(({ exported }) => exported.kind === "server");
  return latest ?? (servers.length === 1 ? servers[0] : found.find((each) => !servers.includes(each)));
}

/**
 * OpenTelemetry's JavaScript SDK rounds a span's start down to a millisecond, and measures exactly from there. So each
 * of a span's times may be up to a millisecond early.
 */
function widenRoundedTimes(spans: Span[]): void {
  for (const ofHost of groupBy(spans, ({ origin }) => origin.host).values()) {
    const isRounded =
      ofHost.every(({ start }) => start.earliest % MILLISECOND === 0) &&
      ofHost.some((span) => durationOf(span) % MILLISECOND !== 0);
    if (isRounded) for (const moment of ofHost.flatMap(momentsOf)) moment.latest += MILLISECOND;
  }
}

/**
 * Moves the events into their lanes, with timestamps that sort them by `clocks`. `ticks` is how many of the trace's
 * units make a microsecond.
 */
function moveIntoLanes(
  { events, origins }: Collector,
  threads: Map<Span, string>,
  clocks: Int32Array,
  ticks: number,
): void {
  const times = new Float64Array(events.length).fill(NaN);
  for (const [span, thread] of threads) {
    for (const { event, earliest } of momentsOf(span)) {
      events[event]!.thread = thread;
      times[event] = hasEnded(span) ? Math.min(earliest, span.end.earliest) : earliest;
    }
    for (const { event } of span.late) events[event]!.thread = `late@${span.origin.host}`;
  }
  const lastIn = new Map<string, number>();
  for (const number of byClock(clocks)) {
    if (Number.isNaN(times[number])) continue;
    const event = events[number]!;
    const last = lastIn.get(event.thread);
    // Events with one timestamp go by id, which only within an input is sure to follow their numbers.
    if (last !== undefined)
      times[number] = Math.max(
        times[number]!,
        times[last]! + Number(last > number || origins[last] !== origins[number]),
      );
    lastIn.set(event.thread, number);
    const timestamp = narrow(BigInt(Math.round(times[number]!)) * BigInt(ticks));
    if (timestamp !== event.timestamp)
      Object.assign(event, { given_timestamp: event.timestamp?.toString(), timestamp });
  }
}

/** The edges that program order does not give. A lane's own messages are kept, as they are dependencies. */
function betweenLanes({ events }: Collector, constraints: Constraint[]): Constraint[] {
  const seen = new Set<number>();
  const needed = constraints.filter(
    ({ kind, from, to, dropped }) => !dropped && (kind === "message" || events[from]!.thread !== events[to]!.thread),
  );
  // Of two edges between the same events, a `turn` says less.
  return needed
    .sort((a, b) => Number(a.kind === "turn") - Number(b.kind === "turn"))
    .filter(({ from, to }) => {
      const count = seen.size;
      return seen.add(from * events.length + to).size > count;
    });
}

function noteDoubts(collector: Collector, { spans, duplicates }: Store, all: Constraint[]): void {
  const note = (count: number, noun: string, text: string): void => {
    if (count > 0) collector.note(`${text}: ${plural(count, noun)}.`);
  };
  const noteSpans = (text: string, holds: (span: Span) => unknown): void =>
    note(spans.filter(holds).length, "span", text);
  note(duplicates, "span", "Exported again, and read once");
  noteSpans("With a parent that is not in the inputs", ({ exported, parent }) => exported.parentId && !parent);
  noteSpans("Without an end", (span) => !hasEnded(span));
  noteSpans("With a negative duration, taken as 0", ({ exported: { start, end = start } }) => end < start);
  noteSpans(
    "Moved by Jaeger's clock skew adjustment, so perhaps out of order on their host",
    ({ exported }) => exported.adjusted,
  );
  const guesses = all.filter(({ reason }) => reason === "guess").length;
  note(
    guesses,
    "pair",
    "Events of one host that are too close for its clock's resolution, and are in their likely order",
  );
  const dropped = all.filter((constraint) => constraint.dropped && constraint.reason !== "guess");
  if (dropped.length === 0) return;
  const { to } = dropped[0]!;
  collector.note(
    `The ids and times of some spans contradict each other, as at ${collector.origins[to]!.path}:${collector.lines[to]} ` +
      `(${collector.events[to]!.thread}). The order there may be wrong, and lacks ${plural(dropped.length, "edge")}. ` +
      "A clock may have been set, or several instances of a service have one name.",
  );
}

export function linkSpans(collector: Collector): void {
  const store = storeOf(collector);
  const { spans } = store;
  const { events } = collector;
  store.origins.nameHosts();
  for (const { event, origin } of store.logs) events[event]!.thread = `log@${origin.host}`;
  if (spans.length === 0) return;

  // The timestamps have become nanoseconds if another input has those.
  const ticks = Math.round(Number(events[spans[0]!.start.event]!.timestamp) / spans[0]!.start.earliest);
  const timeOf = (event: number): number | undefined => {
    const { timestamp } = events[event]!;
    if (timestamp === undefined) return undefined;
    return typeof timestamp === "bigint" ? Number(timestamp / BigInt(ticks)) : Math.floor(timestamp / ticks);
  };
  const isOfSpan = new Uint8Array(events.length);
  for (const span of spans) {
    span.parent = parentOf(span, store);
    for (const { event } of momentsOf(span).concat(span.late)) isOfSpan[event] = 1;
  }
  widenRoundedTimes(spans);

  const constraints = new Constraints(events.length);
  new LogLines(spans, collector, constraints, timeOf).join([...events.keys()].filter((event) => !isOfSpan[event]));
  linkMessages(store, events, constraints, (text) => collector.note(text));
  const lanes = new Lanes(spans, linkFamilies(spans, constraints), constraints);
  const clocks = constraints.resolve();
  moveIntoLanes(collector, lanes.assign(), clocks, ticks);
  for (const { kind, from, to } of betweenLanes(collector, constraints.all)) collector.link(kind, from, to);
  noteDoubts(collector, store, constraints.all);
}
