/** The order as one TAZ array, with the fields that Falcon adds. */
import { stringify } from "lossless-json";
import { Graph } from "../../causality/graph.js";
import { escapeControls } from "../../support/text.js";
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

/** In pieces, one event to a line. `dependency` is the latest of an event's `dependencies`. */
export function* toTaz({ trace: { events }, clocks, sequence, edges }: Order): Generator<string> {
  const causes = new Graph(events.length, Object.values({ ...edges, turn: [] }), "backward");
  const toJson = jsonWriter();
  let separator = "[\n";
  for (const v of sequence) {
    const event = events[v]!;
    const own = causes.starts[v] === causes.starts[v + 1] ? [] : [...new Set(causes.successors(v))];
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
