/** The JSON of Jaeger's query API and of its UI's download: `data[].spans[]`, with `data[].processes` after them. */
import { memo } from "../../../support/collections.js";
import {
  contextOf,
  endOf,
  fieldsOf,
  isObject,
  objectsOf,
  statusInTags,
  textOf,
  toKind,
  toMicroseconds,
  toSpanId,
  traceKey,
  type Annotation,
  type ExportedSpan,
  type Fields,
  type Format,
  type Resource,
} from "./format.js";
import type { Container } from "./scanner.js";

const START = /^[\s[]*\{\s*"(?:data|traceID|spans|processes|total|limit|offset|errors|warnings)"\s*:/;
const SPANS = /"spans"\s*:\s*\[\s*\{/;
const PROCESSES = /"processes"\s*:\s*\{\s*"[^"]*"\s*:\s*\{\s*"(?:serviceName|tags)"/;
/** What the API answers when it finds nothing. */
const NO_TRACES = /^\s*\{\s*"data"\s*:\s*(?:null|\[\s*\])\s*,\s*"total"/;

const tagsOf = (list: unknown): Fields =>
  Object.fromEntries(objectsOf(list).map(({ key, value }) => [textOf(key), value]));

const attributesOf = ({ serviceName, tags }: Fields): Fields => ({ ...tagsOf(tags), "service.name": serviceName });

function toAnnotation(log: Fields, start: number): Annotation {
  const attributes = tagsOf(log.fields);
  const text = textOf(attributes.message ?? attributes.event ?? attributes);
  return { time: toMicroseconds(log.timestamp) || start, text, attributes };
}

function toSpan(fields: Fields, resource: Resource): ExportedSpan | string {
  const context = contextOf(fields, "traceID", "spanID");
  if (typeof context === "string") return context;
  const start = toMicroseconds(fields.startTime);
  if (!start) return 'a span has no valid "startTime"';
  const references = objectsOf(fields.references).flatMap((reference) => {
    const target = contextOf(reference, "traceID", "spanID");
    return typeof target === "string" ? [] : [{ ...target, follows: reference.refType === "FOLLOWS_FROM" }];
  });
  // OpenTelemetry's links are among the references too.
  const inTrace = references.filter(({ traceId }) => traceKey(traceId) === traceKey(context.traceId));
  const parent = inTrace.find(({ follows }) => !follows) ?? inTrace[0];
  const attributes = tagsOf(fields.tags);
  return {
    entry: "span",
    ...context,
    resource,
    name: textOf(fields.operationName),
    kind: toKind(attributes["span.kind"]),
    parentId: parent?.spanId ?? toSpanId(fields.parentSpanID),
    follows: parent?.follows,
    adjusted: textOf(fields.warnings).includes("timestamps were adjusted"),
    links: references.filter((reference) => reference !== parent),
    start,
    end: endOf(start, fields.duration),
    status: statusInTags(attributes),
    attributes,
    annotations: objectsOf(fields.logs).map((log) => toAnnotation(log, start)),
  };
}

/** Each trace numbers its processes anew. */
const processes = new WeakMap<Container, Map<string, Resource>>();

function processOf(trace: Container | undefined, id: string): Resource {
  const known = (trace && processes.get(trace)) ?? new Map<string, Resource>();
  if (trace) processes.set(trace, known);
  return memo(known, id, () => ({}));
}

export const jaeger: Format = {
  name: "Jaeger JSON",
  recognises: (start) =>
    NO_TRACES.test(start) ||
    (START.test(start) && (PROCESSES.test(start) || (SPANS.test(start) && start.includes('"spanID"')))),
  keys: new Set(["spans", "processes"]),
  read(fields, key, around) {
    if (key === "processes") {
      for (const [id, process] of Object.entries(fields))
        processOf(around.at(-1), id).attributes = attributesOf(fieldsOf(process));
      return undefined;
    }
    const { process, processID } = fields;
    const resource = isObject(process)
      ? { attributes: attributesOf(process) }
      : processOf(around.at(-2), textOf(processID));
    return toSpan(fields, resource);
  },
};
