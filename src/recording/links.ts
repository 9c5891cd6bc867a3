/**
 * Translates a recording's causal edges, which are between events, into links between slices. It does so on demand, as
 * a long recording has millions.
 */
import { carriesData } from "../causality/messages.js";
import type { Transfer } from "../causality/model.js";
import type { Edges } from "../causality/tables.js";
import { countUpTo, itemsOf, viewOf, type Sequence } from "../support/collections.js";
import { Table } from "../support/table.js";
import type { Link, NodeLinks, RecordedNode } from "./recorded-node.js";
import type { Scanner } from "./scanner.js";

export type { Link };
/** `nodes` and `logs` are indexed like the processes in `edges`. */
export interface CausalGraph {
  nodes: RecordedNode[];
  logs: Scanner[];
  edges: Edges;
  candidates: Edges;
}

export class LazyLinks implements NodeLinks {
  private readonly slices: Partial<Record<Transfer["flow"], Sequence<number>>> = {};

  constructor(
    private readonly graph: CausalGraph,
    private readonly index: number,
  ) {}

  get causes(): Sequence<Link> {
    return this.linksOf(this.graph.edges);
  }

  get candidates(): Sequence<Link> {
    return this.linksOf(this.graph.candidates);
  }

  private linksOf(edges: Edges): Sequence<Link> {
    const { nodes } = this.graph;
    return viewOf(edges.into(this.index), ({ kind, from, to }) => ({
      kind,
      from: nodes[from.process]!,
      after: this.begunBy(from.process, from.event),
      to: nodes[to.process]!,
      slice: this.begunBy(to.process, to.event - 1),
    }));
  }

  slicesThat(flow: "receive" | "send"): Sequence<number> {
    if (this.slices[flow]) return this.slices[flow];
    const events = new Table<number>({ width: 1, encode: (event) => [event], decode: (cell) => cell(0) });
    for (const transfer of itemsOf(this.graph.logs[this.index]!.collector.transfers))
      if (carriesData(transfer, flow)) events.push(transfer.event);
    this.slices[flow] = viewOf(events.sort(), (event) => this.begunBy(this.index, event) - 1);
    return this.slices[flow];
  }

  /** How many of a node's slices begin at or before this event. */
  private begunBy(index: number, event: number): number {
    return countUpTo(this.graph.logs[index]!.slices, event);
  }
}
