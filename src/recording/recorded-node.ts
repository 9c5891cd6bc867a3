/**
 * One recorded process, as replay sees it.
 *
 * A node's run is divided into slices. A slice is one thread's code from a syscall's exit to the next one's entry, or
 * to where the thread gives up its turn. Slices are numbered from 0, and the node's end counts as one more.
 */
import type { Edge } from "../causality/model.js";
import type { Sequence } from "../support/collections.js";
import type { ReplayCost } from "./replay-cost.js";
import type { NodeMetadata } from "./folder.js";
import type { Epoch } from "./images.js";
import type { Refusals } from "./refusals.js";
import type { Ending } from "./scan-log.js";

export interface RecordedNode {
  /** The number by which the user names it, from 1. */
  id: number;
  name: string;
  metadata: NodeMetadata;
  /** The log that is replayed: its schedule if it has one, and else its `events` file. */
  eventsPath: string;
  /** How many bytes of that file the agent can replay. */
  validSize: number;
  /** Only a node whose threads ran in parallel has this. Without a schedule it cannot be replayed. */
  schedule: "missing" | "partial" | "whole" | undefined;
  eventCount: number;
  /** How many threads it has over its whole run. */
  threadCount: number;
  /** How often a computation was preempted, and how often only a sample of its memory was hashed there. */
  preemptions: { count: number; sampled: number };
  refusals: Refusals["all"];
  /** The counts of finished slices at which it gains or loses a thread. */
  threadChanges: Set<number>;
  /** The addresses that it bound sockets to. */
  addresses: string[];
  /** One for each program that it ran. */
  epochs: Epoch[];
  ending: Ending;
  /** It is forked from `node` once that has run `slice` slices. */
  origin: { node: RecordedNode; slice: number } | undefined;
  /** The nodes that share writable memory with it, and that took the turn from it or passed the turn to it. */
  sharers: Set<RecordedNode>;
  links: NodeLinks;
  /** The Lamport clock of each slice, and last of the node's end. Empty if nothing of the node can be replayed. */
  clocks: Sequence<number>;
  /** The node's own Unix time at the same moments. */
  realTimes: Sequence<number>;
  replayCost: ReplayCost;
}

/** A happens-before edge between slices: slice `slice` of `to` begins only when `from` has finished `after` slices. */
export interface Link {
  kind: Edge["kind"];
  from: RecordedNode;
  after: number;
  to: RecordedNode;
  slice: number;
}

/** How a node's slices depend on other nodes, and where it sends and receives. */
export interface NodeLinks {
  /** The links into the node, in the order of its slices. */
  readonly causes: Sequence<Link>;
  /** In the same order, the sends that each receive with an uncertain sender may have got. They order nothing. */
  readonly candidates: Sequence<Link>;
  /** In order, the slices that begin by receiving a message, or those that end by sending one. */
  slicesThat(flow: "receive" | "send"): Sequence<number>;
}
