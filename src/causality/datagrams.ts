/**
 * Matches each received datagram to its send, by addresses, length and payload hash.
 *
 * Equal datagrams cannot be told apart, so a receive takes the earliest send that no other receive has taken. If some
 * were lost, that is too early a send. The edge then orders less than it could, but never anything wrongly. A receive
 * that finds no such send is taken for a duplicate, made by the network, of the one before it. datagram-senders.ts
 * tells which of these matches are certain.
 */
import { posix } from "node:path";
import { firstWhere, groupBy, memo } from "../support/collections.js";
import {
  couldCause,
  formatAddress,
  isAbstract,
  isLoopback,
  isWildcard,
  endedAt,
  type Operation,
  type Address,
  type Channel,
  type OnMatch,
} from "./model.js";
import { openedAt, portOrPath, remoteOf, SendIndex, UNKNOWN_PORT } from "./send-index.js";

/** A port, or the base name of a Unix socket. The empty name stands for an unknown address. */
export type Endpoint = number | string;

export const payloadKey = ({ transfer }: Operation): number => transfer.length * 2 ** 32 + transfer.hash;

/** The address that a send names, or that a receive's socket is bound to. */
export const destinationOf = (operation: Operation): Address | undefined =>
  operation.transfer.flow === "send" ? remoteOf(operation) : operation.transfer.channel.local;

/** The port, or the whole path as it was written. */
export const spellingOf = (operation: Operation): number | string => portOrPath(destinationOf(operation));

/** Where a datagram goes. A send and a receive can match only if they have the same endpoint. */
export function endpointOf(operation: Operation): Endpoint {
  const address = destinationOf(operation);
  return address?.kind === "unix" && !isAbstract(address) ? posix.basename(address.path) : portOrPath(address);
}

/** How far a list of sends has been searched for one receiving socket and source address, and its last match. */
interface Cursor {
  sends: Operation[];
  at: number;
  last?: Operation;
}

/** The cursors of one receiving socket and source address, by `payloadKey`. `ANY` is for the list of all sends. */
type Reader = Map<number, Cursor>;
const ANY = -1;

/** Multicast, and broadcast as far as an address alone shows it. */
const reachesMany = (address: Address | undefined): boolean =>
  address?.kind === "ip" && /^(22[4-9]\.|23\d\.|ff)|\.255$/.test(address.ip);

/** Finds the sends for the receives of one port or path, which must come in order of time. */
export class Matcher {
  readonly byPayload: Map<number, Operation[]>;
  readonly taken = new Set<Operation>();
  /** By `payloadKey`, or `ANY`. */
  private readonly indexes = new Map<number, SendIndex>();
  private untaken: SendIndex | undefined;
  private readonly readers = new Map<string, Reader>();
  /** A cache of `readers` by process, channel and address object, which saves building a name for each receive. */
  private readonly readerCache: Map<Channel, Map<Address | undefined, Reader>>[] = [];

  constructor(
    readonly sends: Operation[],
    private readonly knownIps: Set<string>,
  ) {
    this.byPayload = groupBy(sends, payloadKey);
  }

  senderOf(receive: Operation): Operation | undefined {
    const whole = this.take(payloadKey(receive), receive);
    // A truncated datagram has another hash than its send, so only its source can identify it.
    return whole ?? (receive.transfer.partial && remoteOf(receive) ? this.take(ANY, receive) : undefined);
  }

  /** The sends that these receives may have got. They have one socket, source and payload, and are in order of time. */
  equalTo(receives: Operation[]): Operation[] {
    const list = this.indexOf(payloadKey(receives[0]!)).from(receives[0]!);
    const inTime = list.sends.slice(list.startFor(receives[0]!), list.endFor(receives));
    return inTime.filter((send) => this.fits(send, receives[0]!));
  }

  /**
   * The sends that fit a receive and that none has taken. It may leave out those that came after all of `until`. Call
   * it only when all receives have been matched.
   */
  leftFor(receive: Operation, { since = -Infinity, until }: { since?: number; until?: Operation[] }): Operation[] {
    const list = (this.untaken ??= new SendIndex(this.sends.filter((send) => !this.taken.has(send)))).from(receive);
    const start = firstWhere(list.startFor(receive), list.sends.length, (i) => list.sends[i]!.time >= since);
    return list.sends.slice(start, until && list.endFor(until)).filter((send) => this.fits(send, receive));
  }

  private indexOf(list: number): SendIndex {
    return memo(this.indexes, list, () => new SendIndex(list === ANY ? this.sends : (this.byPayload.get(list) ?? [])));
  }

  private readerOf(receive: Operation): Reader {
    const { channel } = receive.transfer;
    const source = remoteOf(receive);
    const sockets = (this.readerCache[receive.processIndex] ??= new Map<Channel, Map<Address | undefined, Reader>>());
    const name = (): string => `${receive.processIndex} ${channel.inode} ${source ? formatAddress(source) : ""}`;
    const sources = memo(sockets, channel, () => new Map<Address | undefined, Reader>());
    return memo(sources, source, () => memo(this.readers, name(), (): Reader => new Map()));
  }

  private take(list: number, receive: Operation): Operation | undefined {
    const all = list === ANY ? this.sends : this.byPayload.get(list);
    if (!all) return undefined;
    const source = remoteOf(receive);
    const cursor = memo(this.readerOf(receive), list, (): Cursor => {
      // Most payloads are sent once, and an index for each would cost much memory.
      const own = all.length > 1 ? this.indexOf(list).from(receive) : undefined;
      return { sends: own?.sends ?? all, at: own?.startFor(receive) ?? 0, last: undefined };
    });
    const { sends } = cursor;
    while (cursor.at < sends.length && (this.taken.has(sends[cursor.at]!) || !this.fits(sends[cursor.at]!, receive)))
      cursor.at++;
    const send = sends[cursor.at];
    if (!send || !couldCause(send, receive))
      return source && cursor.last && payloadKey(cursor.last) === payloadKey(receive) ? cursor.last : undefined;
    // A peek leaves the datagram in the queue.
    if (receive.transfer.flow !== "receive") return send;
    if (!reachesMany(remoteOf(send))) this.taken.add(send);
    cursor.at++;
    cursor.last = send;
    return send;
  }

  /** Whether the lengths, times and addresses allow this send to have reached this receive. */
  fits(send: Operation, receive: Operation): boolean {
    const { process } = receive;
    if (send.transfer.length < receive.transfer.length) return false;
    if (send.process.clock === process.clock && endedAt(send) < openedAt(receive)) return false;
    const target = remoteOf(send);
    const bound = receive.transfer.channel.local;
    const reportedSource = remoteOf(receive);
    const origin = send.transfer.channel.local;
    if (reportedSource && portOrPath(reportedSource) !== portOrPath(origin) && portOrPath(origin) !== UNKNOWN_PORT)
      return false;
    if (target?.kind === "unix" && isAbstract(target) && send.process.network !== process.network) return false;
    if (target?.kind !== "ip" || bound?.kind !== "ip") return send.process.kernel === process.kernel;
    if (
      reportedSource?.kind === "ip" &&
      origin?.kind === "ip" &&
      !this.canHaveAddress(send, origin.ip, reportedSource.ip)
    )
      return false;
    if (isLoopback(target.ip) && send.process.network !== process.network) return false;
    return reachesMany(target) || isWildcard(target.ip) || this.canHaveAddress(receive, bound.ip, target.ip);
  }

  /**
   * Whether a socket that is bound to `bound` can have the address `ip`. An address of no known host may be anyone's.
   */
  private canHaveAddress({ process }: Operation, bound: string, ip: string): boolean {
    if (!isWildcard(bound)) return bound === ip;
    return isLoopback(ip) || process.interfaces.includes(ip) || !this.knownIps.has(ip);
  }
}

/** `operations` all have the same endpoint, and are in order of time. `knownIps` are those of all recorded hosts. */
export function matchDatagrams(operations: Operation[], knownIps: Set<string>, onMatch: OnMatch): void {
  if (!operations[0] || endpointOf(operations[0]) === "") return;
  for (const own of groupBy(operations, spellingOf).values()) {
    const sends = own.filter(({ transfer }) => transfer.flow === "send");
    const matcher = new Matcher(sends, knownIps);
    for (const receive of own) {
      const { flow } = receive.transfer;
      const send = flow === "receive" || flow === "peek" ? matcher.senderOf(receive) : undefined;
      if (send) onMatch(send, receive);
    }
  }
}
