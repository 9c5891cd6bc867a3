/**
 * Joins log lines to the spans whose ids they carry. A line that was logged while its span ran becomes one of the
 * span's events, and moves to its lane and clock. One that was logged later stays where it is, and only follows the
 * span. The order of the log's own lines is kept by `turn` edges, so lines without an id stay between their neighbours.
 */
import { groupBy, memo } from "../../../support/collections.js";
import { plural } from "../../../support/text.js";
import { SECOND } from "../../../support/time.js";
import type { Collector } from "../../events/collector.js";
import type { TraceEvent } from "../../events/event.js";
import type { Constraints } from "./constraints.js";
import { toSpanId, toTraceId, traceKey } from "./format.js";
import { estimateShift, uncertaintyOf } from "./log-clock.js";
import { hasEnded, type Span } from "./store.js";

const SPELLINGS = [
  // W3C's traceparent.
  /\b[\da-f]{2}-(?<trace>[\da-f]{32})-(?<span>[\da-f]{16})-[\da-f]{2}\b/i,
  // span_id=, spanId: and "span.id":", but not the id of the parent.
  /(?<!parent[_. -]?)span[_. -]?id\\?["']?\s{0,3}[=:]\s{0,3}\\?["']?(?:0x)?(?<span>[\da-f]{16})\b/i,
  // Spring Boot's [trace-span] and Sleuth's [application,trace,span].
  /[[,](?<trace>[\da-f]{32}|[\da-f]{16})[-,](?<span>[\da-f]{16})[\],]/i,
];
const TRACE_ID = /trace[_. -]?id\\?["']?\s{0,3}[=:]\s{0,3}\\?["']?(?:0x)?([\da-f]{32}|[\da-f]{16})\b/i;

function idsOf({ span_id, trace_id, message = "" }: TraceEvent): { span?: string; trace?: string } {
  if (span_id !== undefined) return { span: toSpanId(span_id), trace: toTraceId(trace_id) };
  if (!/[\da-f]{16}/i.test(message)) return {};
  // A line that has both may quote the traceparent of its request, which names the caller's span.
  const [traceparent, named, spring] = SPELLINGS.map((spelling) => spelling.exec(message)?.groups);
  const { span, trace = TRACE_ID.exec(message)?.[1] } = named ?? spring ?? traceparent ?? {};
  return { span: toSpanId(span), trace: toTraceId(trace) };
}

interface Line {
  event: number;
  /** In microseconds, by the log's clock. */
  time: number | undefined;
  /** Those that its id may mean: none, one, or the client and server spans that share it. */
  candidates: Span[];
  span?: Span;
}

/** Where spans share an id, a line belongs to the one on the host that the rest of its thread speaks of. */
function chooseSpans(lines: Line[], thread: string): void {
  const votes = new Map<string, number>();
  for (const { candidates } of lines)
    for (const host of new Set(candidates.map(({ origin }) => origin.host)))
      votes.set(host, (votes.get(host) ?? 0) + 1);
  for (const line of lines) {
    const { time = NaN, candidates } = line;
    const rank = ({ origin, start, end, exported }: Span): number =>
      8 * votes.get(origin.host)! +
      4 * Number(thread.endsWith(`@${origin.service}`)) +
      (start.earliest <= time + 1000 && time <= end.latest ? 2 + Number(exported.kind === "server") : 0);
    line.span = candidates.length > 1 ? candidates.toSorted((a, b) => rank(b) - rank(a))[0] : candidates[0];
  }
}

export class LogLines {
  private readonly byId: Map<string, Span[]>;
  private unknown = 0;
  private late = 0;
  private nearEnd = 0;

  /** `timeOf` gives an event's time in microseconds. */
  constructor(
    spans: Span[],
    private readonly collector: Collector,
    private readonly constraints: Constraints,
    private readonly timeOf: (event: number) => number | undefined,
  ) {
    this.byId = groupBy(spans, ({ exported }) => exported.spanId);
  }

  /** `others` are the events that are not those of spans. */
  join(others: number[]): void {
    const { events, origins } = this.collector;
    const joined: Line[] = [];
    for (const [thread, members] of groupBy(others, (event) => events[event]!.thread)) {
      const lines = members.map((event) => this.lineOf(event));
      if (lines.every(({ candidates }) => candidates.length === 0)) continue;
      chooseSpans(lines, thread);
      for (const line of this.keepOrder(lines)) if (line.span) joined.push(line);
    }
    for (const [{ path }, ofFile] of groupBy(joined, ({ event }) => origins[event]!))
      for (const [host, lines] of groupBy(ofFile, ({ span }) => span!.origin.host)) this.place(lines, path, host);

    const note = (count: number, text: string): void => {
      if (count > 0) this.collector.note(`${text}: ${plural(count, "log line")}.`);
    };
    note(this.unknown, "With the id of a span that is not in the inputs");
    note(this.late, "Logged after the end of the span that they name");
    note(this.nearEnd, "Too near to their span's end for the log's resolution, and taken to precede it");
  }

  private lineOf(event: number): Line {
    const fields = this.collector.events[event]!;
    const { span, trace } = fields.type === "LOG" ? idsOf(fields) : {};
    const traceOf = ({ exported }: Span): string => traceKey(exported.traceId);
    const found = (this.byId.get(span ?? "") ?? []).filter((each) => !trace || traceOf(each) === traceKey(trace));
    const candidates = found.every((each) => traceOf(each) === traceOf(found[0]!)) ? found : [];
    if (span && candidates.length === 0) this.unknown++;
    return { event, time: this.timeOf(event), candidates };
  }

  /**
   * Links a thread's lines in their order, and returns them in it. If they are about several hosts, the log was merged
   * from several clocks. Only the lines of each host are then in order, and they get a thread of their own.
   */
  private keepOrder(lines: Line[]): Line[] {
    let latest = 0;
    const timed = lines.map((line) => {
      latest = line.time ?? latest;
      return { line, time: latest };
    });
    const sorted = timed.sort((a, b) => a.time - b.time).map(({ line }) => line);
    const hostOf = ({ span }: Line): string | undefined => span?.origin.host;
    const isMerged = new Set(sorted.map(hostOf).filter(Boolean)).size > 1;
    const last = new Map<string | undefined, Line>();
    for (const line of sorted) {
      const chain = isMerged ? hostOf(line) : undefined;
      this.constraints.add(
        "turn",
        memo(last, chain, () => line),
        line,
        "log order",
      );
      last.set(chain, line);
      const event = this.collector.events[line.event]!;
      if (chain) event.thread = `${chain}/${event.thread}`;
    }
    return sorted;
  }

  /** `lines` are those of one file about the spans of one host. */
  private place(lines: Line[], path: string, host: string): void {
    const { events } = this.collector;
    const timed = lines.flatMap(({ time, span }) => (time === undefined ? [] : [{ time, span: span! }]));
    const uncertainty = uncertaintyOf(timed.map(({ time }) => time));
    const { least, most } = timed.length > 0 ? estimateShift(timed, uncertainty) : { least: 0, most: 0 };
    if (least !== 0)
      this.collector.note(
        `${path}: its clock is about ${Math.abs(least + most) / 2 / SECOND} s ${least > 0 ? "behind" : "ahead of"} ` +
          `that of the spans of ${host}. Lines that name a span go by the span's clock.`,
      );
    for (const line of lines) {
      const span = line.span!;
      const { start, end, exported } = span;
      const earliest = Math.max(start.earliest, (line.time ?? -Infinity) + least);
      const latest = Math.max(earliest, (line.time ?? Infinity) + most + uncertainty);
      Object.assign(events[line.event]!, { trace_id: exported.traceId, span_id: exported.spanId });
      this.constraints.add("fork", start, line, "id");
      if (hasEnded(span) && earliest > end.latest) {
        this.constraints.add("turn", end, line, "log time");
        this.late++;
        continue;
      }
      if (hasEnded(span) && latest > end.earliest) this.nearEnd++;
      span.inner.push({ event: line.event, earliest, latest });
    }
  }
}
