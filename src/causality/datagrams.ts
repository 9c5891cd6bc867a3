/**
 * Matches datagrams by addresses, length and payload hash.
 *
 * Equal datagrams cannot be told apart, so a receive takes the earliest send that is still free. If some were
 * lost that is too early a send, which orders less than it could but never anything wrongly. A receive that finds
 * none free is a duplicate of the last.
 */
import { groupBy, memo } from "../support/collections.js";
import { couldCause, formatAddress, isLoopback, isWildcard, type Act, type Address, type Channel } from "./model.js";
import type { Link } from "./streams.js";

const remote = ({ transfer }: Act): Address | undefined => transfer.address ?? transfer.channel.peer;
type Door = number | string;
const door = (address: Address | undefined): Door => (address?.kind === "ip" ? address.port : (address?.path ?? ""));
const payload = ({ transfer }: Act): number => transfer.length * 2 ** 32 + transfer.hash;

/** The port or path that a datagram goes to. A send and a receive can match only if they have the same. */
export const doorOf = (act: Act): Door => door(act.transfer.flow === "send" ? remote(act) : act.transfer.channel.local);

/** How far a list of sends has been searched for one socket and source. */
interface Cursor {
  at: number;
  last?: Act;
}

/** A socket's cursors for one source, by the payload of the list, or ANY for the list of all sends. */
type Reader = Map<number, Cursor>;
const ANY = -1;

/** Multicast, and broadcast as far as an address alone shows it. */
const reachesMany = (address: Address | undefined): boolean =>
  address?.kind === "ip" && /^(22[4-9]\.|23\d\.|ff)|\.255$/.test(address.ip);

/** For the datagrams of one door. */
class Matcher {
  private readonly byPayload: Map<number, Act[]>;
  private readonly taken = new Set<Act>();
  private readonly readers = new Map<string, Reader>();
  /** The same by the objects that describe them, which is quicker. */
  private readonly known: Map<Channel, Map<Address | undefined, Reader>>[] = [];

  constructor(
    private readonly sends: Act[],
    private readonly knownIps: Set<string>,
  ) {
    this.byPayload = groupBy(sends, payload);
  }

  senderOf(receive: Act): Act | undefined {
    const whole = this.take(payload(receive), receive);
    return whole ?? (receive.transfer.partial && remote(receive) ? this.take(ANY, receive) : undefined);
  }

  private readerOf(receive: Act): Reader {
    const { channel } = receive.transfer;
    const source = remote(receive);
    const sockets = (this.known[receive.index] ??= new Map<Channel, Map<Address | undefined, Reader>>());
    const name = (): string => `${receive.index} ${channel.inode} ${source ? formatAddress(source) : ""}`;
    const sources = memo(sockets, channel, () => new Map<Address | undefined, Reader>());
    return memo(sources, source, () => memo(this.readers, name(), (): Reader => new Map()));
  }

  private take(list: number, receive: Act): Act | undefined {
    const sends = list === ANY ? this.sends : this.byPayload.get(list);
    if (!sends) return undefined;
    const source = remote(receive);
    const cursor = memo(this.readerOf(receive), list, (): Cursor => ({ at: 0, last: undefined }));
    while (cursor.at < sends.length && (this.taken.has(sends[cursor.at]!) || !this.fits(sends[cursor.at]!, receive)))
      cursor.at++;
    const send = sends[cursor.at];
    if (!send || !couldCause(send, receive))
      return source && cursor.last && payload(cursor.last) === payload(receive) ? cursor.last : undefined;
    if (receive.transfer.flow !== "receive") return send;
    if (!reachesMany(remote(send))) this.taken.add(send);
    cursor.at++;
    return (cursor.last = send);
  }

  private fits(send: Act, receive: Act): boolean {
    const { process } = receive;
    if (send.transfer.length < receive.transfer.length) return false;
    if (send.process.clock === process.clock && send.time < process.times.at(0)!) return false;
    const target = remote(send);
    const bound = receive.transfer.channel.local;
    const claimed = remote(receive);
    const origin = send.transfer.channel.local;
    // Port 0 is that of a socket whose port the trace does not show.
    if (claimed && door(claimed) !== door(origin) && door(origin) !== 0) return false;
    if (target?.kind !== "ip" || bound?.kind !== "ip") return send.process.kernel === process.kernel;
    if (claimed?.kind === "ip" && origin?.kind === "ip" && !this.owns(send, origin.ip, claimed.ip)) return false;
    if (isLoopback(target.ip) && send.process.network !== process.network) return false;
    return reachesMany(target) || isWildcard(target.ip) || this.owns(receive, bound.ip, target.ip);
  }

  /** Whether a socket that is bound to `bound` can go by the address `ip`. */
  private owns({ process }: Act, bound: string, ip: string): boolean {
    if (!isWildcard(bound)) return bound === ip;
    return isLoopback(ip) || process.interfaces.includes(ip) || !this.knownIps.has(ip);
  }
}

/** `acts` are in order of time. `knownIps` are the addresses of all recorded hosts. */
export function matchDatagrams(acts: Act[], knownIps: Set<string>, link: Link): void {
  for (const [here, own] of groupBy(acts, doorOf)) {
    if (here === "") continue;
    const matcher = new Matcher(
      own.filter((act) => act.transfer.flow === "send"),
      knownIps,
    );
    for (const receive of own) {
      const { flow } = receive.transfer;
      const send = flow === "receive" || flow === "peek" ? matcher.senderOf(receive) : undefined;
      if (send) link(send, receive);
    }
  }
}
