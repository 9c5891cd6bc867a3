/**
 * Finds the sender of everything that was received. Pipes and connections go to streams.ts, and datagrams to
 * datagrams.ts.
 *
 * A long recording has too many transfers to hold as objects. So they are sorted into compact tables first, and only
 * the datagrams of one endpoint are objects at a time.
 */
import { Table } from "../support/table.js";
import { memo } from "../support/collections.js";
import { ChannelWakes, type ChannelUse } from "./channel-wakes.js";
import { findDatagramSenders } from "./datagram-senders.js";
import { endpointOf, type Endpoint } from "./datagrams.js";
import {
  entryOf,
  eventOf,
  exitOf,
  type Operation,
  type Channel,
  type Edge,
  type OnReceive,
  type Process,
  type Transfer,
} from "./model.js";
import { StreamMatcher } from "./streams.js";
import { Edges, operationCodec } from "./tables.js";

export interface Matching {
  edges: Edges;
  /** From the sends that each uncertain receive may have got, in order of time. These order nothing. */
  candidates: Edges;
  /** The number of receives that have a recorded sender, and of those that are outside input. */
  matched: number;
  outside: number;
  /** Of the matched ones, those that may have got any of several sends. */
  uncertain: number;
}

/** A receive that has more candidates keeps the earliest and the latest, and one more to show that. */
export const MAX_CANDIDATES = 8;

/** An empty datagram is a message, but an empty read of a stream is only its end. */
export const carriesData = ({ flow, length, channel }: Transfer, wanted: Transfer["flow"] = "receive"): boolean =>
  flow === wanted && (length > 0 || channel.type === "datagram");

function forEachOperation(process: Process, index: number, visit: (operation: Operation) => void): void {
  for (let ordinal = 0; ordinal < process.transfers.length; ordinal++) {
    const transfer = process.transfers.at(ordinal)!;
    const duration = process.times.at(exitOf(transfer))! - process.times.at(entryOf(transfer))!;
    visit({ processIndex: index, process, ordinal, transfer, time: process.times.at(transfer.event)!, duration });
  }
}

const isSameCall = (a: Operation, b: Operation): boolean =>
  a.processIndex === b.processIndex && a.transfer.event === b.transfer.event;

const edgeBetween = (from: Operation, to: Operation): Edge => ({
  kind: to.transfer.flow === "accept" ? "connection" : "message",
  from: eventOf(from),
  to: eventOf(to),
  transfers: [from.ordinal, to.ordinal],
});

/** `uses` has what else was done with each pipe and socket, by `channelKey`. It gives edges that are no messages. */
export function matchMessages(processes: readonly Process[], uses = new Map<string, ChannelUse>()): Matching {
  const edges = new Edges();
  const candidates = new Edges();
  const wakes = new ChannelWakes(uses, edges.addWake);
  let receives = 0;
  let matched = 0;
  let uncertain = 0;
  const link = (receive: Operation, sends: Operation[]): void => {
    for (const send of sends) edges.add(edgeBetween(send, receive));
    wakes.noteReceive(receive, sends[0], true);
  };
  const onReceive: OnReceive = (receive, sends, isCertain) => {
    if (carriesData(receive.transfer)) matched++;
    if (isCertain) return link(receive, sends);
    // It is clear enough who sent a datagram if all that are like it are from one call.
    if (sends.length > 1 && sends.every((send) => isSameCall(send, sends[0]!))) return link(receive, sends.slice(0, 1));
    if (carriesData(receive.transfer)) uncertain++;
    const inOrder = sends.toSorted((a, b) => a.time - b.time);
    // Whichever of one process's sends it was, the earliest has been made.
    const cause = inOrder.every(({ processIndex }) => processIndex === sends[0]!.processIndex) ? inOrder[0] : undefined;
    if (cause) edges.add(edgeBetween(cause, receive));
    wakes.noteReceive(receive, cause, false);
    inOrder.splice(MAX_CANDIDATES / 2, inOrder.length - MAX_CANDIDATES - 1);
    for (const send of inOrder) candidates.add(edgeBetween(send, receive));
  };
  const partners = new Map(
    processes.flatMap(({ kernel, socketPairs = [] }) =>
      socketPairs.map(([inode, other]) => [`${kernel} ${inode}`, other]),
    ),
  );
  const partnerOf = ({ kernel }: Process, { type, inode }: Channel): number | undefined =>
    type === "pipe" ? undefined : partners.get(`${kernel} ${inode}`);
  // A datagram socket pair loses and reorders nothing, so it is matched as a stream.
  const isDatagram = ({ process, transfer: { channel } }: Operation): boolean =>
    channel.type === "datagram" && (channel.local !== undefined || !partnerOf(process, channel));

  const codec = operationCodec(processes);
  const streams = new StreamMatcher(codec, partnerOf);
  const byEndpoint = new Map<Endpoint, { operations: Table<Operation>; sends: number }>();
  for (const [index, process] of processes.entries())
    forEachOperation(process, index, (operation) => {
      if (carriesData(operation.transfer)) receives++;
      if (!isDatagram(operation)) return streams.noteEnd(operation);
      const group = memo(byEndpoint, endpointOf(operation), () => ({ operations: new Table(codec), sends: 0 }));
      group.operations.push(operation);
      if (operation.transfer.flow === "send") group.sends++;
    });
  // One end of a pair may only be polled or closed.
  for (const [index, process] of processes.entries())
    for (const [inode] of process.socketPairs ?? []) streams.noteSocket(index, process, inode);
  for (const index of streams.pairEnds())
    forEachOperation(processes[index]!, index, (operation) => {
      if (!isDatagram(operation)) streams.collect(operation);
    });
  streams.match(
    (pipe) => wakes.gapsOf(pipe),
    onReceive,
    (stream) => wakes.linkStream(stream),
  );
  const knownIps = new Set(processes.flatMap((process) => process.interfaces));
  const polled = wakes.polledSockets(isDatagram);
  for (const [endpoint, { operations, sends }] of byEndpoint)
    if (endpoint !== "" && sends > 0 && (sends < operations.length || polled.has(endpoint))) {
      const inOrder = [...operations].sort((a, b) => a.time - b.time);
      wakes.linkDatagrams(polled.get(endpoint) ?? [], inOrder, () => findDatagramSenders(inOrder, knownIps, onReceive));
    }
  return { edges, candidates, matched, outside: receives - matched, uncertain };
}
