/**
 * Finds which sockets are the two ends of a connection, and has the data of each direction, and of each pipe, matched
 * (stream-data.ts). The ends are paired by their inodes where the log has both. Otherwise it goes by their addresses,
 * and by time where the same addresses were used again.
 */
import { memo } from "../support/collections.js";
import { Table, type Codec } from "../support/table.js";
import {
  channelKey,
  couldCause,
  formatAddress,
  isLoopback,
  precedes,
  type Operation,
  type Channel,
  type OnReceive,
  type Process,
} from "./model.js";
import { matchStream, splitAtGaps, withoutUrgent, type Gap, type StreamData } from "./stream-data.js";
import { pairUnixConnections, type Socket } from "./unix-connections.js";

/** Gives the inode at the other end of a socket, if that is known. */
type PartnerOf = (process: Process, channel: Channel) => number | undefined;

/** One direction of a connection, or a pipe. Its `parts` are in order of time. Only a FIFO has more than one. */
export interface Stream {
  /** The first operation on each end. A pipe has one for both. */
  writer: Operation;
  reader: Operation;
  parts: StreamData[];
}

/** The sends or the receives of one end. */
interface Calls {
  table: Table<Operation>;
  last?: Operation;
  mayOverlap: boolean;
}

/** One socket or pipe, and what was done on it. */
interface End extends Socket {
  first: Operation;
  /** The processes that have used it. */
  users: number[];
  sendsUrgent?: boolean;
  keepsUrgentInline?: boolean;
  /** Collected only if its other end is known. */
  data?: { sends: Calls; receives: Calls };
}

/** A key that both ends of a connection compute alike, and which of the two this end is. */
function identify(
  { process, transfer }: Operation,
  partnerOf: PartnerOf,
): { connection: string; side: 0 | 1 } | undefined {
  const { local, peer, inode } = transfer.channel;
  const partner = partnerOf(process, transfer.channel);
  if (partner) return { connection: `${process.kernel} ${Math.min(inode, partner)}`, side: inode < partner ? 0 : 1 };
  if (local?.kind !== "ip" || peer?.kind !== "ip") return undefined;
  const here = formatAddress(local);
  const there = formatAddress(peer);
  const scope = isLoopback(local.ip) ? process.network : "";
  return here < there
    ? { connection: `${scope} ${here} ${there}`, side: 0 }
    : { connection: `${scope} ${there} ${here}`, side: 1 };
}

/**
 * Pairs the uses that two sides made of the same addresses. Both lists are in order of time. Where one is longer, its
 * uses that are furthest in time from the other side's stay unpaired.
 */
export function* pairUp<Use>(a: Use[], b: Use[], timeOf: (use: Use) => number): Generator<[Use, Use]> {
  const [few, many] = a.length <= b.length ? [a, b] : [b, a];
  let next = 0;
  for (const [i, use] of few.entries()) {
    const distance = (j: number): number => Math.abs(timeOf(many[j]!) - timeOf(use));
    while (many.length - next > few.length - i && distance(next + 1) < distance(next)) next++;
    const partner = many[next]!;
    next++;
    yield few === a ? [use, partner] : [partner, use];
  }
}

const earlier = (known: Operation | undefined, operation: Operation): Operation =>
  known && known.time <= operation.time ? known : operation;

/** An empty read is the end of a stream, and an empty write does nothing. */
const movesData = ({ transfer }: Operation): boolean => transfer.length > 0 || transfer.channel.type === "datagram";

/**
 * Works in two passes over the operations, so that it stores only those that can have a partner. Call `noteEnd` for
 * each, then `pairEnds`, then `collect` for each again, and last `match`.
 */
export class StreamMatcher {
  private readonly ends = new Map<string, End>();
  /** A cache of `ends` by process and channel object, which saves building a key for each operation. */
  private readonly endCache: Map<Channel, End>[] = [];
  /** Each direction of each paired connection or pipe, as its writer and its reader. */
  private readonly directions: [End, End][] = [];
  /** For each end whose partner is uncertain, those that it may be. */
  private readonly possiblePartners = new Map<End, End[]>();

  constructor(
    private readonly codec: Codec<Operation>,
    private readonly partnerOf: PartnerOf,
  ) {}

  noteEnd(operation: Operation): void {
    const end = this.endOf(operation);
    const { flow, channel, isUrgent } = operation.transfer;
    end.first = earlier(end.first, operation);
    const isUnixData = flow !== "peek" && channel.local?.kind !== "ip" && movesData(operation);
    if (flow === "connect" || flow === "accept" || isUnixData) end[flow] = earlier(end[flow], operation);
    if (isUrgent && flow === "send") end.sendsUrgent = true;
    if (channel.keepsUrgentInline) end.keepsUrgentInline = true;
    if (end.users.at(-1) !== operation.processIndex) end.users.push(operation.processIndex);
  }

  /** Makes sure that a socket has an end, even if it has no operations. */
  noteSocket(processIndex: number, process: Process, inode: number): void {
    const channel = { type: "stream", inode } as const;
    const transfer = { flow: "peek", event: 0, channel, length: 0, hash: 0, partial: true } as const;
    this.endOf({ processIndex, process, ordinal: -1, transfer, time: 0 });
  }

  /** Returns, in rising order, the processes that used a paired end. Only their operations need be collected. */
  pairEnds(): number[] {
    const connections = new Map<string, [End[], End[]]>();
    const unnamed: End[] = [];
    for (const end of [...this.ends.values()].sort((a, b) => a.first.time - b.first.time)) {
      const identity = identify(end.first, this.partnerOf);
      if (identity) memo(connections, identity.connection, (): [End[], End[]] => [[], []])[identity.side].push(end);
      else if (end.first.transfer.channel.type === "pipe") this.directions.push([end, end]);
      else if (end.connect ?? end.accept) unnamed.push(end);
    }
    for (const sides of connections.values())
      for (const [a, b] of pairUp(...sides, (end) => end.first.time)) this.directions.push([a, b], [b, a]);
    pairUnixConnections(unnamed, (server, clients, isCertain) => {
      if (isCertain) return void this.directions.push([clients[0]!, server], [server, clients[0]!]);
      this.possiblePartners.set(server, clients);
      for (const client of clients) memo(this.possiblePartners, client, () => []).push(server);
    });
    const paired = [...this.directions.map(([end]) => end), ...this.possiblePartners.keys()];
    const noCalls = (): Calls => ({ table: new Table(this.codec), mayOverlap: false });
    for (const end of paired) end.data = { sends: noCalls(), receives: noCalls() };
    return [...new Set(paired.flatMap((end) => end.users))].sort((a, b) => a - b);
  }

  collect(operation: Operation): void {
    const { flow } = operation.transfer;
    if (flow === "connect" || flow === "accept" || !movesData(operation)) return;
    const calls = this.endOf(operation).data?.[flow === "send" ? "sends" : "receives"];
    if (!calls) return;
    if (calls.last && !precedes(calls.last, operation)) calls.mayOverlap = true;
    calls.last = operation;
    calls.table.push(operation);
  }

  /** `onReceive` is also told of each accept. `onStream` is told of each stream once its receives are matched. */
  match(gapsOf: (pipe: string) => Gap[], onReceive: OnReceive, onStream: (stream: Stream) => void): void {
    for (const [from, to] of this.directions) {
      if (from.connect && to.accept && couldCause(from.connect, to.accept)) onReceive(to.accept, [from.connect], true);
      const gaps = from === to ? gapsOf(channelKey(from.first.process, from.first.transfer.channel)) : [];
      onStream({ writer: from.first, reader: to.first, parts: this.matchData(from, to, gaps, onReceive) });
    }
    for (const [to, partners] of this.possiblePartners) {
      const connects = partners.flatMap(({ connect }) => connect ?? []);
      if (to.accept) onReceive(to.accept, connects, false);
      const candidates = new Map<string, [Operation, Operation[]]>();
      for (const from of partners)
        this.matchData(from, to, [], (receive, sends) => {
          const key = `${receive.processIndex} ${receive.ordinal}`;
          memo(candidates, key, (): [Operation, Operation[]] => [receive, []])[1].push(...sends);
        });
      for (const [receive, sends] of candidates.values()) onReceive(receive, sends, false);
    }
  }

  private matchData(from: End, to: End, gaps: Gap[], onReceive: OnReceive): StreamData[] {
    const { sends } = from.data!;
    const { receives } = to.data!;
    const all = { sends: sends.table.sort(), receives: receives.table.sort() };
    const parts = splitAtGaps(from.sendsUrgent && !to.keepsUrgentInline ? withoutUrgent(all, onReceive) : all, gaps);
    for (const part of parts) matchStream(part, sends.mayOverlap || receives.mayOverlap, onReceive);
    return parts;
  }

  private endOf(operation: Operation): End {
    const { channel } = operation.transfer;
    const cache = (this.endCache[operation.processIndex] ??= new Map<Channel, End>());
    return memo(cache, channel, () =>
      memo(this.ends, channelKey(operation.process, channel), () => ({ first: operation, users: [] })),
    );
  }
}
