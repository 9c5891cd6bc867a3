/** Finds the sender of everything that was received. */
import { matchDatagrams } from "./datagrams.js";
import type { Act, Edge, Process, Transfer } from "./model.js";
import { matchStreams } from "./streams.js";

export interface Matching {
  edges: Edge[];
  /** The number of receives that have a recorded sender, and of those that are outside input. */
  matched: number;
  outside: number;
}

export const carriesData = ({ flow, length, channel }: Transfer, wanted: Transfer["flow"] = "receive"): boolean =>
  flow === wanted && (length > 0 || channel.type === "datagram");

export function matchMessages(processes: readonly Process[]): Matching {
  const acts = processes
    .flatMap((process, index) =>
      process.transfers.map((transfer) => ({ index, process, transfer, time: process.times[transfer.event]! })),
    )
    .sort((a, b) => a.time - b.time);
  const edges: Edge[] = [];
  const matched = new Set<Transfer>();
  const link = (from: Act, to: Act): void => {
    if (carriesData(to.transfer)) matched.add(to.transfer);
    edges.push({
      kind: to.transfer.flow === "accept" ? "connection" : "message",
      from: { process: from.index, event: from.transfer.event },
      to: { process: to.index, event: to.transfer.event },
      transfers: [from.transfer, to.transfer],
    });
  };
  const partners = new Map(
    processes.flatMap(({ kernel, socketPairs = [] }) =>
      socketPairs.map(([inode, other]) => [`${kernel} ${inode}`, other]),
    ),
  );
  const partnerOf = ({ process, transfer: { channel } }: Act): number | undefined =>
    channel.type === "pipe" ? undefined : partners.get(`${process.kernel} ${channel.inode}`);
  // A socket pair loses and reorders nothing, so it is matched by counting.
  const isDatagram = (act: Act): boolean =>
    act.transfer.channel.type === "datagram" && (act.transfer.channel.local !== undefined || !partnerOf(act));
  matchStreams(
    acts.filter((act) => !isDatagram(act)),
    partnerOf,
    link,
  );
  matchDatagrams(acts.filter(isDatagram), new Set(processes.flatMap((process) => process.interfaces)), link);
  const receives = acts.filter((act) => carriesData(act.transfer)).length;
  return { edges, matched: matched.size, outside: receives - matched.size };
}
