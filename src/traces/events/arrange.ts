/** Gives events their ids, and sorts them by timestamp and id, which is also each thread's program order. */
import type { Collector, Source } from "./collector.js";
import type { Timestamp } from "./event.js";

/** After a timestamp this large in its thread, a timestamp of 0 means that there is none. */
const REAL_TIME = 1e9;

/**
 * An event without an id gets its position in the collector. If two ids are then equal, all events get new ones, input
 * by input.
 */
function assignIds(collector: Collector): void {
  const { events, origins } = collector;
  const someAreGiven = events.some(({ id }) => id !== undefined);
  events.forEach((event, position) => {
    if (event.id === undefined) event.id = position;
  });
  if (!someAreGiven) return;
  const ids = Float64Array.from(events, ({ id }) => id!).sort();
  if (ids.every((id, i) => id !== ids[i - 1])) return;
  const ranks = new Map<Source, number>([...collector.sources.values()].map((source, rank) => [source, rank]));
  const positions = [...events.keys()].sort(
    (a, b) => ranks.get(origins[a]!)! - ranks.get(origins[b]!)! || events[a]!.id! - events[b]!.id!,
  );
  for (const [id, position] of positions.entries()) events[position]!.id = id;
  collector.note("Some ids are used twice, so all events have new ones.");
}

export interface Arrangement {
  /** The events' positions in the collector, in sorted order. */
  sorted: number[];
  /** By position: 1 if the event has a timestamp of its own. */
  timed: Uint8Array;
}

/** An event without a time stays right after the one before it in its thread. */
export function arrange(collector: Collector): Arrangement {
  assignIds(collector);
  const { events } = collector;
  const timed = new Uint8Array(events.length);
  const latest = new Map<string, Timestamp>();
  const times = events.map(({ thread, timestamp }, position) => {
    if (timestamp === undefined || (timestamp === 0 && (latest.get(thread) ?? 0) >= REAL_TIME))
      return latest.get(thread) ?? 0;
    timed[position] = 1;
    latest.set(thread, timestamp);
    return timestamp;
  });
  const sorted = [...events.keys()].sort((a, b) =>
    times[a]! < times[b]! ? -1 : times[a]! > times[b]! ? 1 : events[a]!.id! - events[b]!.id!,
  );
  return { sorted, timed };
}
