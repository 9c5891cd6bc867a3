/**
 * Finds the sender of everything that was received. Pipes and connections go to streams.ts, and datagrams to
 * datagrams.ts.
 *
 * A long recording has too many transfers to hold as objects. So they are sorted into compact tables first, and only
 * the datagrams of one endpoint are objects at a time.
 */
import { Table } from "../support/table.js";
import { memo } from "../support/collections.js";
import { endpointOf, matchDatagrams, type Endpoint } from "./datagrams.js";
import type { Operation, Channel, Process, Transfer } from "./model.js";
import { StreamMatcher } from "./streams.js";
import { Edges, operationCodec } from "./tables.js";

export interface Matching {
  edges: Edges;
  /** The number of receives that have a recorded sender, and of those that are outside input. */
  matched: number;
  outside: number;
}

/** An empty datagram is a message, but an empty read of a stream is only its end. */
export const carriesData = ({ flow, length, channel }: Transfer, wanted: Transfer["flow"] = "receive"): boolean =>
  flow === wanted && (length > 0 || channel.type === "datagram");

function forEachOperation(process: Process, index: number, visit: (operation: Operation) => void): void {
  for (let ordinal = 0; ordinal < process.transfers.length; ordinal++) {
    const transfer = process.transfers.at(ordinal)!;
    visit({ processIndex: index, process, ordinal, transfer, time: process.times.at(transfer.event)! });
  }
}

export function matchMessages(processes: readonly Process[]): Matching {
  const edges = new Edges();
  let receives = 0;
  let matched = 0;
  let lastMatched: Operation | undefined;
  const addEdge = (from: Operation, to: Operation): void => {
    // A receive that got bytes of several sends counts once.
    if (to !== lastMatched && carriesData(to.transfer)) matched++;
    lastMatched = to;
    edges.add({
      kind: to.transfer.flow === "accept" ? "connection" : "message",
      from: { process: from.processIndex, event: from.transfer.event },
      to: { process: to.processIndex, event: to.transfer.event },
      transfers: [from.ordinal, to.ordinal],
    });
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
  for (const index of streams.pairEnds())
    forEachOperation(processes[index]!, index, (operation) => {
      if (!isDatagram(operation)) streams.collect(operation);
    });
  streams.match(addEdge);
  const knownIps = new Set(processes.flatMap((process) => process.interfaces));
  for (const { operations, sends } of byEndpoint.values())
    if (sends > 0 && sends < operations.length)
      matchDatagrams(
        [...operations].sort((a, b) => a.time - b.time),
        knownIps,
        addEdge,
      );
  return { edges, matched, outside: receives - matched };
}
