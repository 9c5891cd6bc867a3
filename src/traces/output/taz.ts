/** The order as one TAZ array, with the fields that Falcon adds. */
import { stringify } from "lossless-json";
import { Graph } from "../../causality/graph.js";
import { escapeControls } from "../../support/text.js";
import type { Timestamp, TraceEvent } from "../events/event.js";
import { unparsedData } from "../events/json-data.js";
import type { Order } from "../order/order.js";

/**
 * Writes JSON with control characters escaped, so that a terminal does not act on them. Integers above 2^53 keep their
 * digits: from the first one on, it uses the slower lossless serialiser.
 */
export function jsonWriter(): (value: object) => string {
  let hasBigInts = false;
  const plain = (value: object): string => {
    try {
      if (!hasBigInts) return JSON.stringify(value);
    } catch {
      hasBigInts = true;
    }
    return stringify(value)!;
  };
  return (value) => escapeControls(plain(value));
}

/** Text that is its own JSON when it is put in quotes. */
const NEEDS_NO_ESCAPE = /^[ !#-[\]-~]*$/;
const quoted = (text: string): string =>
  NEEDS_NO_ESCAPE.test(text) ? `"${text}"` : escapeControls(JSON.stringify(text));

/** V8 prints two small integers much faster than one large one. */
function digitsOf(time: Timestamp): string {
  if (typeof time === "bigint" || time < 1e9 || !Number.isSafeInteger(time)) return String(time);
  const low = time % 1e8;
  return `${(time - low) / 1e8}${String(1e8 + low).slice(1)}`;
}

/** type, thread, timestamp, message, loc, id and data. */
const FIELDS_OF_A_LOG_LINE = 7;

/** What `toTaz` gives for a line of a JSON log, in less than half the time. Undefined for an event that is more than that. */
function jsonLogLine(event: TraceEvent, order: number): string | undefined {
  const data = unparsedData(event);
  if (data === undefined || event.timestamp === undefined || Object.keys(event).length > FIELDS_OF_A_LOG_LINE)
    return undefined;
  const { id, timestamp, type, thread, loc = "", message = "" } = event;
  return (
    `{"order":${order},"id":${id},"timestamp":"${digitsOf(timestamp)}","type":"${type}","thread":${quoted(thread)},"loc":${quoted(loc)},` +
    `"dependency":null,"dependencies":[],"message":${quoted(message)},"data":${escapeControls(data)}}`
  );
}

/** In pieces, one event to a line. `dependency` is the latest of an event's `dependencies`. */
export function* toTaz({ trace: { events }, clocks, sequence, edges }: Order): Generator<string> {
  const causes = new Graph(events.length, Object.values({ ...edges, turn: [] }), "backward");
  const toJson = jsonWriter();
  let separator = "[\n";
  for (const v of sequence) {
    const event = events[v]!;
    const hasCauses = causes.starts[v] !== causes.starts[v + 1];
    const line = hasCauses ? undefined : jsonLogLine(event, clocks[v]!);
    if (line !== undefined) {
      yield separator + line;
      separator = ",\n";
      continue;
    }
    const own = hasCauses ? [...new Set(causes.successors(v))] : [];
    const dependencies = own.sort((a, b) => clocks[a]! - clocks[b]! || a - b).map((cause) => String(events[cause]!.id));
    const { id, type, thread, loc = "" } = event;
    // This fixes the order of the keys. The event's own fields follow, but do not override the computed ones.
    const record = {
      order: clocks[v],
      id,
      timestamp: "" as string | undefined,
      type,
      thread,
      loc,
      dependency: null as string | null,
      dependencies,
    };
    Object.assign(record, event);
    record.order = clocks[v];
    record.timestamp = event.timestamp?.toString();
    record.loc = loc;
    record.dependency = dependencies.at(-1) ?? null;
    record.dependencies = dependencies;
    yield separator + toJson(record);
    separator = ",\n";
  }
  yield "\n]\n";
}
