/** Logs whose lines are keys and values: JSON lines and logfmt. Libraries differ in the keys, so the usual ones are tried. */
import { MAX_NESTING } from "../../events/limits.js";
import { parseEpoch, parseTimestamp, type Timestamp } from "../../time/timestamps.js";
import type { Entry, Layout } from "./entry.js";

type Fields = Record<string, unknown>;

// prettier-ignore
const TIME_KEYS = [
  "time", "ts", "timestamp", "@timestamp", "t", "__REALTIME_TIMESTAMP", "asctime", "datetime", "date", "Timestamp", "Time",
  "T", "@t", "timeMillis", "instant", "created", "time_iso8601", "time_local", "msec",
];
const MESSAGE_KEYS = ["msg", "message", "MESSAGE", "Message", "M", "@m", "@mt", "event", "body", "log"];

const isObject = (value: unknown): value is Fields => typeof value === "object" && value !== null;

const asText = (value: unknown): string | undefined =>
  typeof value === "string" ? value || undefined : typeof value === "number" ? String(value) : undefined;

const nested = (value: unknown, key: string): unknown => (isObject(value) ? value[key] : undefined);

function timeOf(value: unknown): Timestamp | undefined {
  if (typeof value === "string") return parseTimestamp(value);
  if (typeof value === "number") return parseEpoch(value);
  if (!isObject(value)) return undefined;
  // log4j's and protobuf's.
  const seconds = value.epochSecond ?? value.seconds;
  if (seconds !== undefined)
    return parseEpoch(Number(seconds) * 1e6 + Math.floor(Number(value.nanoOfSecond ?? value.nanos ?? 0) / 1000));
  // MongoDB's.
  const date = value.$date;
  return date === undefined ? undefined : timeOf(isObject(date) ? asText(date.$numberLong) : date);
}

/** journald gives a message that is not UTF-8 as a list of bytes. */
const messageOf = (value: unknown): string | undefined =>
  typeof value === "string"
    ? value
    : Array.isArray(value) && value.every((byte) => typeof byte === "number")
      ? Buffer.from(value).toString()
      : undefined;

/** How one log uses its keys, judging by its first lines. */
interface Usage {
  /** Its own key for the time comes first. */
  timeKeys: string[];
  /** Of keys such as "hostname" and "pid", those that name the writer. On only some lines, they name something else. */
  ownKeys: Set<string>;
  /** Most of its lines are text, among which an object without a message is a part of one. */
  needsMessage: boolean;
}

const own = (fields: Fields, key: string, { ownKeys }: Usage): unknown => (ownKeys.has(key) ? fields[key] : undefined);

/** Thread names such as "main" recur in each process, so the process is part of the name. */
function threadOf(fields: Fields, usage: Usage): string | undefined {
  const id = asText(own(fields, "tid", usage) ?? fields.TID);
  if (id !== undefined) return id;
  const pid = asText(own(fields, "pid", usage) ?? fields._PID ?? own(fields, "process", usage));
  const name = asText(fields.thread_name ?? fields.threadName ?? fields.thread ?? (fields.c && fields.ctx));
  return pid !== undefined && name !== undefined ? `${pid}/${name}` : (pid ?? name);
}

const hexId = (value: unknown): string | undefined =>
  typeof value === "string" && /^[\da-f]{8,32}$/i.test(value) ? value.toLowerCase() : undefined;

function timeAmong(fields: Fields, keys: string[]): Timestamp | undefined {
  for (const key of keys) {
    const time = timeOf(fields[key]);
    if (!time) continue;
    const lacksDate = time.kind === "wall" && !time.date && !time.readings && typeof fields.date === "string";
    return (lacksDate && parseTimestamp(`${fields.date} ${fields[key]}`)) || time;
  }
  return undefined;
}

/** Undefined if no field is a timestamp. */
function structuredEntry(layout: string, { fields, data }: Parsed, line: string, usage: Usage): Entry | undefined {
  const time = timeAmong(fields, usage.timeKeys);
  if (!time) return undefined;
  let message: string | undefined;
  for (const key of MESSAGE_KEYS) {
    message = messageOf(fields[key]);
    if (message !== undefined) break;
  }
  if (message === undefined && usage.needsMessage) return undefined;
  return {
    layout,
    time,
    message: message ?? line,
    host: asText(
      own(fields, "hostname", usage) ??
        fields._HOSTNAME ??
        fields["host.name"] ??
        nested(fields.host, "name") ??
        own(fields, "host", usage),
    ),
    thread: threadOf(fields, usage),
    location: asText(fields.caller ?? fields.source),
    data,
    traceId: hexId(
      fields.trace_id ?? fields.traceId ?? fields.traceID ?? fields.TraceId ?? fields["trace.id"] ?? fields.otelTraceID,
    ),
    spanId: hexId(
      fields.span_id ?? fields.spanId ?? fields.spanID ?? fields.SpanId ?? fields["span.id"] ?? fields.otelSpanID,
    ),
  };
}

function nestsDeeperThan(value: Fields, levels: number): boolean {
  if (levels === 0) return true;
  for (const key in value) {
    const member = value[key];
    if (isObject(member) && nestsDeeperThan(member, levels - 1)) return true;
  }
  return false;
}

/** Thrown for a line of JSON that nests deeper than `MAX_NESTING`. */
export class TooDeep extends Error {
  constructor() {
    super(`this event nests deeper than the limit of ${MAX_NESTING}`);
  }
}

/** Python writes these, though JSON has none. The first alternative passes over strings, closed or not. */
const NOT_FINITE = /("(?:[^"\\]|\\.)*"?)|-?\b(?:NaN|Infinity)\b/g;

/** The line as valid JSON, if only such numbers or the comma of a list keep it from being that. */
const repaired = (line: string): string =>
  line.replace(/,$/, "").replace(NOT_FINITE, (token, string?: string) => string ?? `"${token}"`);

function tryParse(text: string): Fields | undefined {
  try {
    return JSON.parse(text) as Fields;
  } catch {
    return undefined;
  }
}

/** A line's fields, and the same as an event's `data`. */
interface Parsed {
  fields: Fields;
  data: Entry["data"];
}

export function parseJsonLine(line: string): Parsed | undefined {
  if (!line.startsWith("{") || !(line.endsWith("}") || line.endsWith("},"))) return undefined;
  const valid = tryParse(line);
  const data = valid ? line : repaired(line);
  const fields = valid ?? tryParse(data);
  if (!fields) return undefined;
  // As `data`, the line is one level down in its event.
  if (nestsDeeperThan(fields, MAX_NESTING - 1)) throw new TooDeep();
  return { fields, data };
}

const PAIR = /([^\s="]+)(?:=(?:"((?:[^"\\]|\\.)*)"|([^\s"]\S*|)))?(?:\s+|$)/y;

/** Go's escapes are JSON's, and a few more, which stay as they are written. */
function unescape(text: string): string {
  try {
    return text.includes("\\") ? (JSON.parse(`"${text}"`) as string) : text;
  } catch {
    return text;
  }
}

function parseLogfmt(line: string): Parsed | undefined {
  if (!/^[\w@.-]+=/.test(line)) return undefined;
  const pairs: [string, unknown][] = [];
  for (PAIR.lastIndex = 0; PAIR.lastIndex < line.length;) {
    const [, key, quoted, plain] = PAIR.exec(line) ?? [];
    if (key === undefined) return undefined;
    pairs.push([key, quoted === undefined ? (plain ?? true) : unescape(quoted)]);
  }
  const fields = Object.fromEntries(pairs);
  return { fields, data: fields };
}

/** In an access log, "host" is the name that the client asked for. */
const REQUEST_KEYS = ["request", "remote_addr", "status", "method", "path", "uri"];

function usageOf(sample: Fields[], otherLines: number): Usage {
  const count = (holds: (fields: Fields) => boolean): number => sample.filter(holds).length;
  const isOwn = (key: string): boolean =>
    2 * count((fields) => key in fields && !(key === "host" && REQUEST_KEYS.some((each) => each in fields))) >
    sample.length;
  // Loggers write their own keys before those of the entry.
  const place = (key: string): number => Object.keys(sample[0] ?? {}).indexOf(key);
  const uses = new Map(TIME_KEYS.map((key) => [key, count((fields) => timeOf(fields[key]) !== undefined)]));
  return {
    timeKeys: TIME_KEYS.toSorted((a, b) => uses.get(b)! - uses.get(a)! || place(a) - place(b)),
    ownKeys: new Set(["hostname", "host", "pid", "process", "tid"].filter(isOwn)),
    needsMessage: otherLines >= sample.length && otherLines > 0 && count((fields) => "level" in fields) === 0,
  };
}

/** The layouts for a log that begins with these lines. */
export function structuredLayouts(sample: readonly string[]): Layout[] {
  const parsers = { "JSON lines": parseJsonLine, logfmt: parseLogfmt };
  return Object.entries(parsers).map(([name, parseLine]): Layout => {
    const parsed = sample.flatMap((line): Fields[] => {
      try {
        const { fields } = parseLine(line) ?? {};
        return fields ? [fields] : [];
      } catch {
        return []; // It is refused when it is read, with its line.
      }
    });
    const usage = usageOf(parsed, sample.length - parsed.length);
    return (line) => {
      const parsed = parseLine(line);
      return parsed && structuredEntry(name, parsed, line, usage);
    };
  });
}
