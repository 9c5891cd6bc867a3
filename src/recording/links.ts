/** The causal edges of a recording, between the slices of its nodes. */
import { carriesData } from "../causality/messages.js";
import type { Edge, Process } from "../causality/model.js";
import { firstWhere } from "../support/collections.js";
import type { RecordedNode } from "./recording.js";

/** Slice `slice` of `to` begins only when `from` has finished `after` slices. A node's end counts as one more slice. */
export interface Link {
  kind: Edge["kind"];
  from: RecordedNode;
  after: number;
  to: RecordedNode;
  slice: number;
}

export interface Traffic {
  /** The links into the node, in the order of its slices. */
  causes: Link[];
  /** The slices that begin with a message having come, and those that end by sending one. */
  receives: Uint32Array;
  sends: Uint32Array;
}

export const noTraffic = (): Traffic => ({ causes: [], receives: new Uint32Array(), sends: new Uint32Array() });

/** `moments` has, for each node, the event that begins each slice. */
export function linkNodes(nodes: RecordedNode[], moments: number[][], processes: Process[], edges: Edge[]): void {
  const begunBy = (index: number, event: number): number =>
    firstWhere(0, moments[index]!.length, (slice) => moments[index]![slice]! > event);
  for (const { kind, from, to } of edges)
    nodes[to.process]!.traffic.causes.push({
      kind,
      from: nodes[from.process]!,
      after: begunBy(from.process, from.event),
      to: nodes[to.process]!,
      slice: begunBy(to.process, to.event - 1),
    });
  for (const [index, { traffic }] of nodes.entries()) {
    const { transfers } = processes[index]!;
    const slicesOf = (chosen: typeof transfers): Uint32Array =>
      Uint32Array.from(chosen, ({ event }) => begunBy(index, event) - 1).sort();
    traffic.causes.sort((a, b) => a.slice - b.slice);
    traffic.receives = slicesOf(transfers.filter((transfer) => carriesData(transfer)));
    traffic.sends = slicesOf(transfers.filter((transfer) => carriesData(transfer, "send")));
  }
}
