/** One recorded node as trace events. A node is the host of its threads, and timestamps follow the replay's clocks. */
import { formatAddress, type Address, type Transfer } from "../../../causality/model.js";
import type { ScannedNode } from "../../../recording/scan-recording.js";
import { countUpTo, groupBy, type Sequence } from "../../../support/collections.js";
import { addressing, type Endpoint, type TraceEvent } from "../../events/event.js";
import { readThreads, type ThreadHistory } from "./threads.js";

/** A trace event, with the index in `Scanner.times` of the log event at which it happened. */
export interface NodeEvent {
  at: number;
  event: TraceEvent;
}

const TYPES = { send: "SND", receive: "RCV", peek: "RCV", connect: "CONNECT", accept: "ACCEPT" };

const asEndpoint = (address: Address | undefined): Endpoint | undefined =>
  address?.kind === "ip" ? address : undefined;

function transferFields({ flow, channel, length, partial, address }: Transfer): Partial<TraceEvent> {
  const { type, inode, local } = channel;
  const peer = type === "datagram" ? (address ?? channel.peer) : (channel.peer ?? address);
  const moved = flow === "connect" || flow === "accept" ? {} : { size: length, peek: flow === "peek" || undefined };
  if (type === "pipe") return { socket_type: "PIPE", socket: `pipe:${inode}`, ...moved };
  if ((local ?? peer)?.kind !== "ip") {
    const name = peer ?? local;
    return {
      socket_type: type === "stream" ? "UNIX" : "UNIX-DGRAM",
      socket: name ? formatAddress(name) : `unix:${inode}`,
      ...moved,
    };
  }
  const here = asEndpoint(local);
  const there = asEndpoint(peer);
  const route = flow === "send" || flow === "connect" ? addressing(here, there) : addressing(there, here);
  return type === "datagram"
    ? { socket_type: "UDP", ...route, ...moved, truncated: partial || undefined }
    : { socket_type: "TCP", ...route, ...moved };
}

export class NodeEvents {
  readonly events: NodeEvent[] = [];
  readonly byTransfer: NodeEvent[] = [];
  /** The last event of its first thread, which stands for the end of the process. */
  end: NodeEvent | undefined;
  private readonly history: ThreadHistory;

  /** `origin` is the Unix time of clock 0. */
  constructor(
    private readonly id: number,
    private readonly node: ScannedNode,
    readonly clocks: Sequence<number>,
    private readonly origin: number,
  ) {
    this.history = readThreads(node);
    for (const { type, event, child } of this.history.changes)
      this.add(event, type, child === undefined ? {} : { child: this.threadName(child) });
    for (const transfer of node.log.collector.transfers)
      this.byTransfer.push(this.add(transfer.event, TYPES[transfer.flow], transferFields(transfer)));
  }

  get lastEvent(): number {
    return this.clocks.length - 1;
  }

  threadName(thread = this.node.log.pid): string {
    return `${thread}@${this.node.name.replaceAll("@", "_")}`;
  }

  /** Adds a trace event at the log event `at`. Its `position` is the slice that the log event begins, or else ends. */
  add(at: number, type: string, fields: Partial<TraceEvent>): NodeEvent {
    const { slices } = this.node.log;
    const slice = Math.max(Math.min(countUpTo(slices, at), slices.length - 1) - 1, 0);
    const thread = this.threadName(this.history.threadOf[at]);
    const clock = this.clocks.at(at)!;
    const place = { timestamp: this.origin + clock, position: `${this.id}:${slice}`, replay_clock: clock };
    const nodeEvent = { at, event: { type, thread, ...place, ...fields } };
    this.events.push(nodeEvent);
    return nodeEvent;
  }

  /** The event that begins a slice, or the node's end. */
  startOf(slice: number): number {
    return this.node.log.slices.at(slice) ?? this.lastEvent;
  }

  /** The entry of the call whose exit begins the slice. */
  callBefore(slice: number): number {
    return this.history.entryOf[this.startOf(slice)]!;
  }
}

/**
 * The events on pipes whose other end was not recorded, such as one to a pager. They order nothing, so they are left
 * out.
 */
export function oneWayPipes(nodes: NodeEvents[]): Set<NodeEvent> {
  const all = nodes.flatMap(({ events }) => events.filter(({ event }) => event.socket_type === "PIPE"));
  const pipes = groupBy(
    all.filter(({ event }) => event.size !== 0),
    ({ event }) => event.socket,
  );
  const used = new Set(
    [...pipes.values()].filter((own) => own.some(({ event }) => event.type !== own[0]!.event.type)).flat(),
  );
  return new Set(all.filter((nodeEvent) => !used.has(nodeEvent)));
}
