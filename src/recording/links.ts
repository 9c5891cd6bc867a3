/** The causal edges of a recording, between the slices of its nodes. Nothing is worked out before it is asked for. */
import { carriesData } from "../causality/messages.js";
import type { Edge, Transfer } from "../causality/model.js";
import type { Edges } from "../causality/tables.js";
import { countUpTo, itemsOf, viewOf, type Sequence } from "../support/collections.js";
import { Table } from "../support/table.js";
import type { RecordedNode } from "./recording.js";
import type { Scanner } from "./scanner.js";

/** Slice `slice` of `to` begins only when `from` has finished `after` slices. A node's end counts as one more slice. */
export interface Link {
  kind: Edge["kind"];
  from: RecordedNode;
  after: number;
  to: RecordedNode;
  slice: number;
}

/** The lists go by node. */
export interface Network {
  nodes: RecordedNode[];
  logs: Scanner[];
  edges: Edges;
}

export class Traffic {
  private readonly slices: Partial<Record<Transfer["flow"], Sequence<number>>> = {};

  constructor(
    private readonly network: Network,
    private readonly index: number,
  ) {}

  /** The links into the node, in the order of its slices. */
  get causes(): Sequence<Link> {
    const { nodes, edges } = this.network;
    return viewOf(edges.into(this.index), ({ kind, from, to }) => ({
      kind,
      from: nodes[from.process]!,
      after: this.begunBy(from.process, from.event),
      to: nodes[to.process]!,
      slice: this.begunBy(to.process, to.event - 1),
    }));
  }

  /** In order, the slices that begin with a message having come, or those that end by sending one. */
  slicesThat(flow: "receive" | "send"): Sequence<number> {
    if (this.slices[flow]) return this.slices[flow];
    const events = new Table<number>({ width: 1, encode: (event) => [event], decode: (cell) => cell(0) });
    for (const transfer of itemsOf(this.network.logs[this.index]!.collector.transfers))
      if (carriesData(transfer, flow)) events.push(transfer.event);
    return (this.slices[flow] = viewOf(events.sort(), (event) => this.begunBy(this.index, event) - 1));
  }

  private begunBy(index: number, event: number): number {
    return countUpTo(this.network.logs[index]!.slices, event);
  }
}
