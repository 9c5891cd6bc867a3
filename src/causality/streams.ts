/**
 * Matches sends to receives on pipes and connections.
 *
 * A stream delivers its bytes in order, so once it is known which two sockets are the ends of one connection, counting
 * bytes tells which sends each receive got. The ends are paired by their addresses, and by time where the same
 * addresses were used again.
 */
import { memo, type Sequence } from "../support/collections.js";
import { Table, type Codec } from "../support/table.js";
import {
  couldCause,
  formatAddress,
  isLoopback,
  type Operation,
  type Channel,
  type OnMatch,
  type Process,
} from "./model.js";

/** Gives the inode at the other end of a socket pair. */
type PartnerOf = (process: Process, channel: Channel) => number | undefined;

/** One socket or pipe, and what was done on it. */
interface End {
  first: Operation;
  connect?: Operation;
  accept?: Operation;
  /** The processes that have used it. */
  users: number[];
  /** Collected only if its other end is known. */
  data?: { sends: Table<Operation>; receives: Table<Operation> };
}

/** A socket that keeps message boundaries is counted in messages, and any other in bytes. */
const sizeOf = ({ transfer }: Operation): number =>
  transfer.channel.type === "sequenced" || transfer.channel.type === "datagram"
    ? Math.sign(transfer.length)
    : transfer.length;

/** Links each send to every receive that got some of its bytes. A receive that `peeks` leaves them for the next. */
export function matchRanges<Call>(
  sends: Sequence<Call>,
  receives: Iterable<Call>,
  sizeOf: (call: Call) => number,
  peeks: (receive: Call) => boolean,
  onMatch: (send: Call, receive: Call) => void,
): void {
  let consumed = 0;
  // The first send that is not yet wholly consumed, and its offset in the stream.
  let first = 0;
  let firstStart = 0;
  for (const receive of receives) {
    const end = consumed + sizeOf(receive);
    const next = peeks(receive) ? consumed : end;
    for (let i = first, start = firstStart; i < sends.length && start < end && end > consumed; i++) {
      const send = sends.at(i)!;
      const size = sizeOf(send);
      if (size > 0) onMatch(send, receive);
      start += size;
      if (start <= next) {
        first = i + 1;
        firstStart = start;
      }
    }
    consumed = next;
  }
}

function matchBytes(writer: End, reader: End, onMatch: OnMatch): void {
  matchRanges(
    writer.data!.sends.sort(),
    reader.data!.receives.sort(),
    sizeOf,
    (receive) => receive.transfer.flow === "peek",
    (send, receive) => {
      if (couldCause(send, receive)) onMatch(send, receive);
    },
  );
}

/**
 * A key that both ends of a connection compute alike, and which of the two this end is. A Unix client has no address,
 * so its connection goes by its pid and the listener's path.
 */
function identify(
  { process, transfer }: Operation,
  partnerOf: PartnerOf,
): { connection: string; side: 0 | 1 } | undefined {
  const { local, peer, peerPid, inode } = transfer.channel;
  const partner = partnerOf(process, transfer.channel);
  if (partner) return { connection: `${process.kernel} ${Math.min(inode, partner)}`, side: inode < partner ? 0 : 1 };
  if (local?.kind === "ip" && peer?.kind === "ip") {
    const here = formatAddress(local);
    const there = formatAddress(peer);
    const scope = isLoopback(local.ip) ? process.network : "";
    return here < there
      ? { connection: `${scope} ${here} ${there}`, side: 0 }
      : { connection: `${scope} ${there} ${here}`, side: 1 };
  }
  if (transfer.flow === "connect" && peer)
    return { connection: `${process.kernel} ${process.pid} ${formatAddress(peer)}`, side: 0 };
  if (transfer.flow === "accept" && local)
    return { connection: `${process.kernel} ${peerPid} ${formatAddress(local)}`, side: 1 };
  return undefined;
}

/**
 * Pairs the uses that two sides made of the same addresses. Both lists are in order of time. Where one is longer, its
 * uses that are furthest in time from the other side's stay unpaired, or its last ones if `inOrder` holds for the
 * shorter list.
 */
export function* pairUp<Use>(
  a: Use[],
  b: Use[],
  timeOf: (use: Use) => number,
  inOrder: (use: Use) => boolean = () => false,
): Generator<[Use, Use]> {
  const [few, many] = a.length <= b.length ? [a, b] : [b, a];
  let next = 0;
  for (const [i, use] of few.entries()) {
    const distance = (j: number): number => Math.abs(timeOf(many[j]!) - timeOf(use));
    while (!inOrder(few[0]!) && many.length - next > few.length - i && distance(next + 1) < distance(next)) next++;
    const partner = many[next]!;
    next++;
    yield few === a ? [use, partner] : [partner, use];
  }
}

/** A Unix listener accepts in order. */
const isUnix = (end: End): boolean => end.first.transfer.channel.local?.kind !== "ip";

const earlier = (known: Operation | undefined, operation: Operation): Operation =>
  known && known.time <= operation.time ? known : operation;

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

  constructor(
    private readonly codec: Codec<Operation>,
    private readonly partnerOf: PartnerOf,
  ) {}

  noteEnd(operation: Operation): void {
    const end = this.endOf(operation);
    const { flow } = operation.transfer;
    end.first = earlier(end.first, operation);
    if (flow === "connect" || flow === "accept") end[flow] = earlier(end[flow], operation);
    if (end.users.at(-1) !== operation.processIndex) end.users.push(operation.processIndex);
  }

  /** Returns, in rising order, the processes that used a paired end. Only their operations need be collected. */
  pairEnds(): number[] {
    const connections = new Map<string, [End[], End[]]>();
    for (const end of [...this.ends.values()].sort((a, b) => a.first.time - b.first.time)) {
      if (end.first.transfer.channel.type === "pipe") this.directions.push([end, end]);
      const identity = identify(end.first, this.partnerOf);
      if (identity) memo(connections, identity.connection, (): [End[], End[]] => [[], []])[identity.side].push(end);
    }
    for (const sides of connections.values())
      for (const [a, b] of pairUp(...sides, (end) => end.first.time, isUnix)) this.directions.push([a, b], [b, a]);
    for (const [end] of this.directions) end.data = { sends: new Table(this.codec), receives: new Table(this.codec) };
    return [...new Set(this.directions.flatMap(([end]) => end.users))].sort((a, b) => a - b);
  }

  collect(operation: Operation): void {
    const { flow } = operation.transfer;
    if (flow !== "connect" && flow !== "accept")
      this.endOf(operation).data?.[flow === "send" ? "sends" : "receives"].push(operation);
  }

  match(onMatch: OnMatch): void {
    for (const [from, to] of this.directions) {
      if (from.connect && to.accept && couldCause(from.connect, to.accept)) onMatch(from.connect, to.accept);
      matchBytes(from, to, onMatch);
    }
  }

  private endOf(operation: Operation): End {
    const { channel } = operation.transfer;
    const cache = (this.endCache[operation.processIndex] ??= new Map<Channel, End>());
    return memo(cache, channel, () =>
      memo(this.ends, `${operation.process.kernel} ${channel.type} ${channel.inode}`, () => ({
        first: operation,
        users: [],
      })),
    );
  }
}
