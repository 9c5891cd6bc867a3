/** What the three formats are read into, and the spellings of ids, times and kinds that they share. */
import type { Container } from "./scanner.js";

export type Fields = Record<string, unknown>;

/** The process that made a span. Its attributes may stand after its spans, and are missing until then. */
export interface Resource {
  attributes?: Fields;
}

const KINDS = ["server", "client", "producer", "consumer"] as const;
export type SpanKind = (typeof KINDS)[number] | "internal";

/** Ids are in lower-case hex. */
export interface SpanContext {
  traceId: string;
  spanId: string;
}

export interface Annotation {
  time: number;
  text: string;
  attributes?: Fields;
}

/** Times are Unix times in microseconds. */
export interface ExportedSpan extends SpanContext {
  entry: "span";
  resource: Resource;
  name: string;
  kind: SpanKind;
  parentId: string | undefined;
  /** The parent did not wait for it: Jaeger's FOLLOWS_FROM. */
  follows?: boolean;
  /** It has the id of its client span, as Zipkin allows. */
  shared?: boolean;
  /** Jaeger has moved its times to make up for clock skew. */
  adjusted?: boolean;
  links: SpanContext[];
  start: number;
  /** Missing if the span was exported before it ended. */
  end: number | undefined;
  status: "ok" | "error" | undefined;
  attributes: Fields;
  annotations: Annotation[];
}

export interface ExportedLog extends Partial<SpanContext> {
  entry: "log";
  resource: Resource;
  time: number | undefined;
  text: string;
  attributes: Fields;
}

export type Entry = ExportedSpan | ExportedLog;

export interface Format {
  name: string;
  /** `start` is the beginning of an input, from a line that opens a JSON document. */
  recognises(start: string): boolean;
  /** The keys of the objects that `read` gets. */
  keys: ReadonlySet<string>;
  /** Returns an entry, or why the object is none, or nothing if it only describes others. */
  read(fields: Fields, key: string, around: readonly Container[]): Entry | string | undefined;
}

export const isObject = (value: unknown): value is Fields =>
  typeof value === "object" && value !== null && !Array.isArray(value);

export const fieldsOf = (value: unknown): Fields => (isObject(value) ? value : {});

export const objectsOf = (value: unknown): Fields[] => (Array.isArray(value) ? value.filter(isObject) : []);

export const textOf = (value: unknown): string =>
  typeof value === "object" && value !== null ? JSON.stringify(value) : String(value ?? "");

/** Protobuf's own JSON has ids in base64, and Jaeger leaves out leading zeros. An id of only zeros means none. */
function toId(value: unknown, bytes: 8 | 16): string | undefined {
  if (typeof value !== "string") return undefined;
  const text = value.trim();
  const isBase64 = /^(?:[\w+/-]{11}=|[\w+/-]{22}==)$/.test(text);
  const hex = isBase64 ? Buffer.from(text, "base64").toString("hex") : text.toLowerCase();
  if (hex.length > 2 * bytes || !/^0*[1-9a-f][\da-f]*$/.test(hex)) return undefined;
  return hex.padStart(hex.length > 16 ? 32 : 16, "0");
}

export const toSpanId = (value: unknown): string | undefined => toId(value, 8);
export const toTraceId = (value: unknown): string | undefined => toId(value, 16);

/** Equal for a 64-bit trace id and the same one padded to 128 bits. */
export const traceKey = (traceId: string): string => traceId.padStart(32, "0");

/** The ids under these two keys, or what is wrong with them. */
export function contextOf(fields: Fields, traceField: string, spanField: string): SpanContext | string {
  const traceId = toTraceId(fields[traceField]);
  const spanId = toSpanId(fields[spanField]);
  return traceId && spanId ? { traceId, spanId } : `a span has no valid "${traceId ? spanField : traceField}"`;
}

/** A number of microseconds, which may be quoted or have a fraction. */
export function toMicroseconds(value: unknown): number | undefined {
  const isNumber = typeof value === "number" || (typeof value === "string" && value.trim() !== "");
  const rounded = isNumber ? Math.round(Number(value)) : NaN;
  return Number.isSafeInteger(rounded) ? rounded : undefined;
}

/** The end of a span in the formats that give its duration. */
export function endOf(start: number, duration: unknown): number | undefined {
  const length = toMicroseconds(duration);
  return length === undefined ? undefined : start + length;
}

/** Takes OTLP's numbers, and names such as SPAN_KIND_SERVER, SERVER and server. */
export function toKind(value: unknown): SpanKind {
  const name = textOf(value).trim().toLowerCase();
  return KINDS.find((kind, i) => name.endsWith(kind) || name === String(i + 2)) ?? "internal";
}

/** The status as Jaeger and Zipkin have it. Zipkin's `error` holds a message, which may be empty. */
export function statusInTags(tags: Fields): ExportedSpan["status"] {
  const code = textOf(tags["otel.status_code"]).toLowerCase();
  if (code === "error" || textOf(tags.error ?? false).toLowerCase() !== "false") return "error";
  return code === "ok" ? "ok" : undefined;
}
