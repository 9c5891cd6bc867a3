/**
 * OpenTelemetry's OTLP in JSON: `resourceSpans[].scopeSpans[].spans[]` and `resourceLogs[].scopeLogs[].logRecords[]`.
 * Only the innermost keys matter, so `instrumentationLibrarySpans`, Tempo's `batches` and the wrappers of query APIs
 * are read alike.
 */
import {
  contextOf,
  fieldsOf,
  objectsOf,
  textOf,
  toKind,
  toMicroseconds,
  toSpanId,
  toTraceId,
  type ExportedLog,
  type ExportedSpan,
  type Fields,
  type Format,
  type Resource,
} from "./format.js";
import type { Container } from "./scanner.js";

const START =
  /^[\s[]*\{\s*(?:"(?:result|trace)"\s*:\s*\{\s*)?"(?:resource_?(?:spans|logs|metrics)"\s*:\s*\[|batches"\s*:\s*\[\s*\{\s*"(?:resource|scope|instr))/i;

/** A span is in an array, in a scope, in an array, in the object that has its resource. */
const LEVELS_UP_TO_RESOURCE = 4;

/** Protobuf's JSON allows both `span_id` and `spanId`. */
function inCamelCase(fields: Fields): Fields {
  for (const key of Object.keys(fields))
    if (key.indexOf("_") > 0) fields[key.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase())] = fields[key];
  return fields;
}

/** An `AnyValue` is an object with one key, which names the type. */
function valueOf(any: unknown): unknown {
  const { arrayValue, kvlistValue, intValue, ...others } = inCamelCase(fieldsOf(any));
  if (arrayValue) return objectsOf(fieldsOf(arrayValue).values).map(valueOf);
  if (kvlistValue) return attributesOf(fieldsOf(kvlistValue).values);
  if (intValue !== undefined) return Number.isSafeInteger(Number(textOf(intValue))) ? Number(intValue) : intValue;
  return typeof any === "object" ? Object.values(others)[0] : any;
}

const attributesOf = (list: unknown): Fields =>
  Object.fromEntries(objectsOf(list).map(({ key, value }) => [textOf(key), valueOf(value)]));

/** From nanoseconds, of which 0 means that there is no time. */
function timeOf(value: unknown): number | undefined {
  const digits = textOf(value).trim();
  return toMicroseconds(/^\d+$/.test(digits) ? digits.slice(0, -3) : Number(digits) / 1000) || undefined;
}

function statusOf(status: unknown): ExportedSpan["status"] {
  const code = textOf(fieldsOf(status).code);
  return /^2$|error$/i.test(code) ? "error" : /^1$|ok$/i.test(code) ? "ok" : undefined;
}

function toSpan(fields: Fields, resource: Resource): ExportedSpan | string {
  const context = contextOf(fields, "traceId", "spanId");
  if (typeof context === "string") return context;
  const start = timeOf(fields.startTimeUnixNano);
  if (start === undefined) return 'a span has no valid "startTimeUnixNano"';
  return {
    entry: "span",
    ...context,
    resource,
    name: textOf(fields.name),
    kind: toKind(fields.kind),
    parentId: toSpanId(fields.parentSpanId),
    links: objectsOf(fields.links)
      .map((link) => contextOf(inCamelCase(link), "traceId", "spanId"))
      .filter((link) => typeof link !== "string"),
    start,
    end: timeOf(fields.endTimeUnixNano),
    status: statusOf(fields.status),
    attributes: attributesOf(fields.attributes),
    annotations: objectsOf(fields.events).map((event) => ({
      time: timeOf(inCamelCase(event).timeUnixNano) ?? start,
      text: textOf(event.name),
      attributes: attributesOf(event.attributes),
    })),
  };
}

function toLog(fields: Fields, resource: Resource): ExportedLog {
  return {
    entry: "log",
    traceId: toTraceId(fields.traceId),
    spanId: toSpanId(fields.spanId),
    resource,
    time: timeOf(fields.timeUnixNano) ?? timeOf(fields.observedTimeUnixNano),
    text: textOf(valueOf(fields.body) ?? fields.eventName),
    attributes: { level: fields.severityText, ...attributesOf(fields.attributes) },
  };
}

const resources = new WeakMap<Container, Resource>();

function resourceOf(owner: Container | undefined): Resource {
  const resource = (owner && resources.get(owner)) ?? { attributes: {} };
  if (owner) resources.set(owner, resource);
  return resource;
}

export const otlp: Format = {
  name: "OTLP JSON",
  recognises: (start) => START.test(start),
  keys: new Set(["resource", "spans", "logRecords", "log_records", "logs"]),
  read(fields, key, around) {
    if (key === "resource") {
      resourceOf(around.at(-1)).attributes = attributesOf(fields.attributes);
      return undefined;
    }
    const resource = resourceOf(around.at(-LEVELS_UP_TO_RESOURCE));
    return key === "spans" ? toSpan(inCamelCase(fields), resource) : toLog(inCamelCase(fields), resource);
  },
};
