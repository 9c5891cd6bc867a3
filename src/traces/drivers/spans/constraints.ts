/**
 * The edges between the events of spans, each with the reason to believe it. A reason may be wrong: a clock was set,
 * or two machines go by one name. Then edges can form a cycle, and those with the weakest reason give way.
 */
import { Graph, components, longestPaths } from "../../../causality/graph.js";
import type { EdgeKind } from "../../events/event.js";

/** The strongest first. */
const REASONS = [
  /** A span's events are in order. */
  "span",
  /** An id was passed on: to a child, a link or a log line. */
  "id",
  /** One line of a log stands before another. */
  "log order",
  /** A client has waited for its server. */
  "reply",
  /** The times of one host. */
  "clock",
  /** A log line is taken to lie at this place in its span. */
  "log time",
  /** The times are too close for their resolution, and this is the usual order of such events. */
  "guess",
] as const;
export type Reason = (typeof REASONS)[number];

export interface Constraint {
  from: number;
  to: number;
  kind: EdgeKind;
  reason: Reason;
  /** It would have closed a cycle. */
  dropped: boolean;
}

export class Constraints {
  readonly all: Constraint[] = [];

  constructor(private readonly size: number) {}

  add(kind: EdgeKind, from: { event: number }, to: { event: number }, reason: Reason): Constraint {
    const constraint = { from: from.event, to: to.event, kind, reason, dropped: false };
    if (from.event !== to.event) this.all.push(constraint);
    return constraint;
  }

  /** Drops edges until no cycle is left, and returns clocks for the events that rise along all the others. */
  resolve(): Int32Array {
    const clocks = longestPaths(this.graphOf(this.all));
    if (clocks) return clocks;
    let kept: Constraint[] = [];
    for (const reason of REASONS) {
      const added = this.all.filter((constraint) => constraint.reason === reason);
      const componentOf = new Int32Array(this.size);
      for (const [i, members] of components(this.graphOf(kept.concat(added))).entries())
        for (const event of members) componentOf[event] = i + 1;
      for (const constraint of added)
        constraint.dropped =
          componentOf[constraint.from]! > 0 && componentOf[constraint.from] === componentOf[constraint.to];
      kept = kept.concat(added.filter(({ dropped }) => !dropped));
    }
    return longestPaths(this.graphOf(kept))!;
  }

  private graphOf(constraints: Constraint[]): Graph {
    const arcs: number[] = [];
    for (const { from, to } of constraints) arcs.push(from, to);
    return new Graph(this.size, [arcs]);
  }
}
