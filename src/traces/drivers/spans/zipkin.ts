/** Zipkin's JSON, version 2: spans in an array, in an array of traces, or one to a line. */
import {
  contextOf,
  endOf,
  fieldsOf,
  objectsOf,
  statusInTags,
  textOf,
  toKind,
  toMicroseconds,
  toSpanId,
  type Format,
} from "./format.js";

const hasKeys = (text: string, ...keys: string[]): boolean =>
  keys.every((key) => new RegExp(`"${key}"\\s*:`).test(text));

export const zipkin: Format = {
  name: "Zipkin JSON",
  recognises(start) {
    if (!/^[\s[\]]*\{/.test(start) || !hasKeys(start, "traceId", "id")) return false;
    // A JSON log may have a trace's id too, but it is no array.
    const isArray = start.trimStart().startsWith("[");
    return (
      hasKeys(start, "localEndpoint") ||
      (isArray && (hasKeys(start, "binaryAnnotations") || hasKeys(start, "name", "timestamp", "duration")))
    );
  },
  keys: new Set([""]),
  read(fields) {
    if (fields.binaryAnnotations) return "it is in Zipkin's version 1. Export from /api/v2";
    const context = contextOf(fields, "traceId", "id");
    if (typeof context === "string") return context;
    const start = toMicroseconds(fields.timestamp);
    if (!start) return 'a span has no valid "timestamp"';
    const attributes = fieldsOf(fields.tags);
    const { serviceName, ipv4, ipv6 } = fieldsOf(fields.localEndpoint);
    return {
      entry: "span",
      ...context,
      // OpenTelemetry's exporters put the resource's attributes among the tags.
      resource: { attributes: { ...attributes, "service.name": serviceName, ip: ipv4 ?? ipv6 } },
      name: textOf(fields.name),
      kind: toKind(fields.kind),
      parentId: toSpanId(fields.parentId),
      shared: fields.shared === true,
      links: [],
      start,
      end: endOf(start, fields.duration),
      status: statusInTags(attributes),
      attributes,
      annotations: objectsOf(fields.annotations).map(({ timestamp, value }) => ({
        time: toMicroseconds(timestamp) || start,
        text: textOf(value),
      })),
    };
  },
};
