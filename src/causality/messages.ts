/** Finds the sender of everything that was received. */
import { Table } from "../support/table.js";
import { memo } from "../support/collections.js";
import { doorOf, matchDatagrams } from "./datagrams.js";
import type { Act, Channel, Process, Transfer } from "./model.js";
import { StreamMatcher } from "./streams.js";
import { Edges, actCodec } from "./tables.js";

export interface Matching {
  edges: Edges;
  /** The number of receives that have a recorded sender, and of those that are outside input. */
  matched: number;
  outside: number;
}

export const carriesData = ({ flow, length, channel }: Transfer, wanted: Transfer["flow"] = "receive"): boolean =>
  flow === wanted && (length > 0 || channel.type === "datagram");

function forEachAct(process: Process, index: number, visit: (act: Act) => void): void {
  for (let ordinal = 0; ordinal < process.transfers.length; ordinal++) {
    const transfer = process.transfers.at(ordinal)!;
    visit({ index, process, ordinal, transfer, time: process.times.at(transfer.event)! });
  }
}

/** Only the datagrams for one port or path are in memory at a time. */
export function matchMessages(processes: readonly Process[]): Matching {
  const edges = new Edges();
  let receives = 0;
  let matched = 0;
  let lastMatched: Act | undefined;
  const link = (from: Act, to: Act): void => {
    if (to !== lastMatched && carriesData(to.transfer)) matched++;
    lastMatched = to;
    edges.add({
      kind: to.transfer.flow === "accept" ? "connection" : "message",
      from: { process: from.index, event: from.transfer.event },
      to: { process: to.index, event: to.transfer.event },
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
  // A socket pair loses and reorders nothing, so it is matched by counting.
  const isDatagram = ({ process, transfer: { channel } }: Act): boolean =>
    channel.type === "datagram" && (channel.local !== undefined || !partnerOf(process, channel));

  const codec = actCodec(processes);
  const streams = new StreamMatcher(codec, partnerOf);
  const doors = new Map<ReturnType<typeof doorOf>, { acts: Table<Act>; sends: number }>();
  for (const [index, process] of processes.entries())
    forEachAct(process, index, (act) => {
      if (carriesData(act.transfer)) receives++;
      if (!isDatagram(act)) return streams.survey(act);
      const door = memo(doors, doorOf(act), () => ({ acts: new Table(codec), sends: 0 }));
      door.acts.push(act);
      if (act.transfer.flow === "send") door.sends++;
    });
  for (const index of streams.pairEnds())
    forEachAct(processes[index]!, index, (act) => isDatagram(act) || streams.collect(act));
  streams.match(link);
  const knownIps = new Set(processes.flatMap((process) => process.interfaces));
  for (const { acts, sends } of doors.values())
    if (sends > 0 && sends < acts.length)
      matchDatagrams(
        [...acts].sort((a, b) => a.time - b.time),
        knownIps,
        link,
      );
  return { edges, matched, outside: receives - matched };
}
