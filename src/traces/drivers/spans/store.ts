/** Adds the events of spans to a sink, and keeps the spans until all inputs have been read. */
import { memo } from "../../../support/collections.js";
import type { Input, Sink } from "../../events/driver.js";
import type { EventType, TraceEvent } from "../../events/event.js";
import { traceKey, type Entry, type ExportedLog, type ExportedSpan, type SpanKind } from "./format.js";
import { Origins, type Origin } from "./hosts.js";

/** An event, and the times between which it happened by the clock of its span's host. */
export interface Moment {
  /** Its number in the sink. */
  event: number;
  earliest: number;
  latest: number;
}

export interface Span {
  exported: ExportedSpan;
  origin: Origin;
  start: Moment;
  /** The same as `start` if the span was exported before it ended. */
  end: Moment;
  /** Its annotations and log lines. */
  inner: Moment[];
  /** The annotations with a time after its end. */
  late: Moment[];
  parent?: Span;
}

export const hasEnded = ({ start, end }: Span): boolean => end !== start;
export const durationOf = ({ start, end }: Span): number => end.earliest - start.earliest;
export const isCertainlyBefore = (a: Moment, b: Moment): boolean => a.latest <= b.earliest;

const TYPES: Record<SpanKind, [start: EventType, end: EventType]> = {
  client: ["SND", "RCV"],
  server: ["RCV", "SND"],
  producer: ["SND", "HANDLEREND"],
  consumer: ["RCV", "HANDLEREND"],
  internal: ["HANDLERBEGIN", "HANDLEREND"],
};

export class Store {
  readonly spans: Span[] = [];
  /** The log records of OTLP. */
  readonly logs: { event: number; origin: Origin }[] = [];
  readonly origins = new Origins();
  duplicates = 0;
  /** By trace and id. Only a client span and its server spans have one id. */
  private readonly byId = new Map<string, Span[]>();

  constructor(private readonly sink: Sink) {}

  find(traceId: string, spanId: string): Span[] {
    return this.byId.get(traceKey(traceId) + spanId) ?? [];
  }

  add(entry: Entry, input: Input, line: number): void {
    const origin = this.origins.of(entry.resource, input.host);
    const { traceId: trace_id, spanId: span_id } = entry;
    const addEvent = (type: EventType, timestamp: number | undefined, fields: Partial<TraceEvent>): number =>
      this.sink.add(input, line, { type, thread: `log@${origin.host}`, timestamp, trace_id, span_id, ...fields });
    if (entry.entry === "span") this.addSpan(entry, origin, addEvent);
    else this.addLog(entry, origin, addEvent);
  }

  private addLog({ time, text, attributes }: ExportedLog, origin: Origin, addEvent: AddEvent): void {
    this.logs.push({ event: addEvent("LOG", time, { message: text, data: attributes }), origin });
  }

  private addSpan(exported: ExportedSpan, origin: Origin, addEvent: AddEvent): void {
    const { name, kind, start, end, parentId, status, attributes } = exported;
    const addMoment = (type: EventType, time: number, fields: Partial<TraceEvent>): Moment => ({
      event: addEvent(type, time, { span: name, ...fields }),
      earliest: time,
      latest: time,
    });
    const addBoundary = (type: EventType, time: number, fields: Partial<TraceEvent>): Moment =>
      // The message of a send or receive would be taken for an id to match it by.
      addMoment(type, time, { span_kind: kind, message: type.startsWith("HANDLER") ? name : undefined, ...fields });

    const namesakes = memo(this.byId, traceKey(exported.traceId) + exported.spanId, () => []);
    let span = namesakes.find((other) => isCopy(exported, other.exported));
    if (span) {
      this.duplicates++;
      if (hasEnded(span) || end === undefined) return;
    } else {
      const first = addBoundary(TYPES[kind][0], start, { parent_span_id: parentId, data: attributes });
      span = { exported, origin, start: first, end: first, inner: [], late: [] };
      namesakes.push(span);
      this.spans.push(span);
    }
    // The copy of a span that had not ended goes on where that one stopped.
    const annotations = exported.annotations.slice(span.inner.length);
    span.exported = exported;
    const last = Math.max(span.start.earliest, end ?? Infinity);
    for (const { time, text, attributes: data } of annotations) {
      const moment = addMoment("LOG", Math.max(time, span.start.earliest), { message: text, data });
      (time > last + ROUNDING ? span.late : span.inner).push(moment);
    }
    if (end !== undefined) span.end = addBoundary(TYPES[kind][1], last, { span_status: status });
  }
}

type AddEvent = (type: EventType, timestamp: number | undefined, fields: Partial<TraceEvent>) => number;

/** Exporters round a start, a duration and an annotation to microseconds one by one. */
export const ROUNDING = 2;

/** A client that tries again may send the same id, so shared server spans are told apart by their times. */
function isCopy(a: ExportedSpan, b: ExportedSpan): boolean {
  const isCallee = ({ kind, shared }: ExportedSpan): boolean => kind === "server" || shared === true;
  return isCallee(a) === isCallee(b) && (!a.shared || Math.abs(a.start - b.start) <= ROUNDING);
}

const stores = new WeakMap<Sink, Store>();

export function storeOf(sink: Sink): Store {
  const store = stores.get(sink) ?? new Store(sink);
  stores.set(sink, store);
  return store;
}
