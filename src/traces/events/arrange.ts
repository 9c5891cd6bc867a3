/** Gives events their ids, and sorts them by timestamp and id, which is also each thread's program order. */
import type { Collector, Source } from "./collector.js";
import type { Timestamp } from "./event.js";

/** Beside a time this large, 0 is no time but a blank. */
const REAL_TIME = 1e9;

/** An id that is not given is the event's position. If two are then equal, all are numbered anew, input by input. */
function assignIds(collector: Collector): void {
  const { events, origins } = collector;
  let given = false;
  events.forEach((event, position) => (event.id === undefined ? (event.id = position) : (given = true)));
  if (
    !given ||
    Float64Array.from(events, ({ id }) => id!)
      .sort()
      .every((id, i, all) => id !== all[i - 1])
  )
    return;
  const ranks = new Map<Source, number>([...collector.sources.values()].map((source, rank) => [source, rank]));
  [...events.keys()]
    .sort((a, b) => ranks.get(origins[a]!)! - ranks.get(origins[b]!)! || events[a]!.id! - events[b]!.id!)
    .forEach((position, id) => (events[position]!.id = id));
  collector.note("Some ids are used twice, so all events have new ones.");
}

export interface Arrangement {
  /** The events' positions, in sorted order. */
  sorted: number[];
  /** By position: 1 if its timestamp is a real one. */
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
