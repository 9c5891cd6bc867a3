/** The order as a log that ShiViz opens: its regular expression, an empty delimiter, and two lines for each event. */
import { Graph } from "../../causality/graph.js";
import { printable } from "../../support/text.js";
import { summarise } from "../events/event.js";
import type { Order } from "../order/order.js";

type VectorClock = Map<number, number>;

const CLOCK_FIRST = String.raw`(?<host>\S*) (?<clock>{.*})\n(?<event>.*)`;

export function* toShiviz({ trace: { events, threads, threadOf }, sequence, edges }: Order): Generator<string> {
  const causes = new Graph(events.length, Object.values(edges), "backward");
  const names = [...threads.keys()].map((name) => name.replace(/[\s%\p{Cc}]/gu, encodeURIComponent));
  const keys = names.map((name) => JSON.stringify(name));
  const current = names.map((): VectorClock => new Map());
  // An event's clock is kept only until all that depend on it have been written.
  const dependants = causes.inDegrees();
  const kept = new Map<number, VectorClock>();
  yield `${CLOCK_FIRST}\n\n`;
  for (const v of sequence) {
    const event = events[v]!;
    const thread = threadOf[v]!;
    const clock = current[thread]!;
    clock.set(thread, (clock.get(thread) ?? 0) + 1);
    for (const cause of causes.successors(v)) {
      for (const [other, count] of kept.get(cause)!) if (count > (clock.get(other) ?? 0)) clock.set(other, count);
      dependants[cause]!--;
      if (dependants[cause] === 0) kept.delete(cause);
    }
    if (dependants[v]! > 0) kept.set(v, new Map(clock));
    const text = event.type === "LOG" ? (event.message ?? "") : summarise(event);
    const entries = Array.from(clock, ([other, count]) => `${keys[other]}:${count}`);
    const line = printable(`${event.type}: ${text}`).replace(/[\n\u2028\u2029]/g, "\\n");
    yield `${names[thread]} {${entries.join(",")}}\n${line.trimEnd()}\n`;
  }
}
