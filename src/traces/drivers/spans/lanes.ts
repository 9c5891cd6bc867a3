/**
 * Gives spans their threads, here called lanes. Exports do not say which thread ran a span, and a thread for each span
 * would make a diagram thousands of lanes wide. So a host has as many lanes as it had spans running side by side:
 * a child runs in its parent's lane if nothing else happens there meanwhile, and any other span takes the first lane
 * that is free. Events in one lane are therefore in order by the host's clock, and concurrent ones never share a lane.
 */
import { groupBy } from "../../../support/collections.js";
import { MinHeap } from "../../../support/heap.js";
import { isRemote } from "./calls.js";
import type { Constraint, Constraints } from "./constraints.js";
import { byStart, forEachSuccession, hasEndedBefore } from "./nesting.js";
import { hasEnded, type Span } from "./store.js";

interface Occupant {
  span: Span;
  /** The edge from the span before it in the lane. */
  edge: Constraint | undefined;
}

/** `spans` are those of one host, by start. */
function pack(spans: Span[], constraints: Constraints): Occupant[][] {
  const lanes: Occupant[][] = [];
  const lastIn = (lane: number): Span => lanes[lane]!.at(-1)!.span;
  const busy = new MinHeap((a, b) => lastIn(a).end.latest - lastIn(b).end.latest || byStart(lastIn(a), lastIn(b)));
  const free = new MinHeap();
  for (const span of spans) {
    let next = busy.pop();
    for (; next !== undefined && hasEndedBefore(lastIn(next), span); next = busy.pop()) free.push(next);
    if (next !== undefined) busy.push(next);
    const reused = free.pop();
    const edge = reused === undefined ? undefined : constraints.add("turn", lastIn(reused).end, span.start, "clock");
    const lane = reused ?? lanes.push([]) - 1;
    lanes[lane]!.push({ span, edge });
    if (hasEnded(span)) busy.push(lane);
  }
  return lanes;
}

const hasLocalParent = (span: Span): boolean => span.parent !== undefined && !isRemote(span, span.parent);

export class Lanes {
  private readonly planned: Occupant[][] = [];

  /** Adds the edges that the lanes need, and those that keep a host's spans in order from one lane to another. */
  constructor(
    spans: Span[],
    private readonly nested: Map<Span, Constraint[]>,
    constraints: Constraints,
  ) {
    const outermost = spans.filter((span) => !nested.has(span)).sort(byStart);
    for (const ofHost of groupBy(outermost, ({ origin }) => origin.host).values()) {
      for (const lane of pack(ofHost, constraints)) this.planned.push(lane);
      forEachSuccession(
        ofHost.filter((span) => !hasLocalParent(span)),
        (earlier, later, reason) => {
          // Within a trace one may have called the other, and the calls say more than a guess.
          if (reason === "clock" || earlier.exported.traceId !== later.exported.traceId)
            constraints.add("turn", earlier.end, later.start, reason);
        },
      );
    }
  }

  /** Call when the constraints are resolved. A span whose place rested on a dropped edge begins a new lane. */
  assign(): Map<Span, string> {
    const threads = new Map<Span, string>();
    const counts = new Map<string, number>();
    const newLane = ({ origin: { host } }: Span): string => {
      counts.set(host, (counts.get(host) ?? 0) + 1);
      return `lane-${counts.get(host)}@${host}`;
    };
    for (const lane of this.planned) {
      let thread = "";
      for (const { span, edge } of lane) {
        if (!edge || edge.dropped) thread = newLane(span);
        threads.set(span, thread);
      }
    }
    const callees = groupBy(this.nested.keys(), ({ parent }) => parent!);
    // The loop also visits the spans that it adds.
    for (const [parent, thread] of threads)
      for (const child of callees.get(parent) ?? [])
        threads.set(child, this.nested.get(child)!.some(({ dropped }) => dropped) ? newLane(child) : thread);
    // What is left are spans that are their own ancestors.
    for (const span of this.nested.keys()) if (!threads.has(span)) threads.set(span, newLane(span));
    return threads;
  }
}
