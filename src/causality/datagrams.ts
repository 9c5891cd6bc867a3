/**
 * Matches datagrams by addresses, length and payload hash.
 *
 * Equal datagrams cannot be told apart, so a receive takes the earliest send that is still free. If some were
 * lost that is too early a send, which orders less than it could but never anything wrongly. A receive that finds
 * none free is a duplicate of the last.
 */
import { groupBy, memo } from "../support/collections.js";
import { couldCause, formatAddress, isLoopback, isWildcard, type Act, type Address } from "./model.js";
import type { Link } from "./streams.js";

const remote = ({ transfer }: Act): Address | undefined => transfer.address ?? transfer.channel.peer;
const door = (address: Address | undefined): string =>
  address?.kind === "ip" ? `:${address.port}` : (address?.path ?? "");
const payload = ({ transfer }: Act): string => `${transfer.length} ${transfer.hash}`;

/** Multicast, and broadcast as far as an address alone shows it. */
const reachesMany = (address: Address | undefined): boolean =>
  address?.kind === "ip" && /^(22[4-9]\.|23\d\.|ff)|\.255$/.test(address.ip);

class Matcher {
  private readonly byPayload: Map<string, Act[]>;
  private readonly byDoor: Map<string, Act[]>;
  private readonly taken = new Set<Act>();
  /** How far each list of sends has been searched for each socket and source. */
  private readonly cursors = new Map<Act[], Map<string, { at: number; last?: Act }>>();

  constructor(
    sends: Act[],
    private readonly knownIps: Set<string>,
  ) {
    this.byPayload = groupBy(sends, (send) => `${door(remote(send))} ${payload(send)}`);
    this.byDoor = groupBy(sends, (send) => door(remote(send)));
  }

  senderOf(receive: Act): Act | undefined {
    const here = door(receive.transfer.channel.local);
    if (!here) return undefined;
    const whole = this.take(this.byPayload.get(`${here} ${payload(receive)}`), receive);
    return (
      whole ?? (receive.transfer.partial && remote(receive) ? this.take(this.byDoor.get(here), receive) : undefined)
    );
  }

  private take(sends: Act[] | undefined, receive: Act): Act | undefined {
    if (!sends) return undefined;
    const source = remote(receive);
    const key = `${receive.index} ${receive.transfer.channel.inode} ${source ? formatAddress(source) : ""}`;
    const cursor = memo(
      memo(this.cursors, sends, () => new Map()),
      key,
      () => ({ at: 0 }),
    ) as { at: number; last?: Act };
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
    if (send.process.clock === process.clock && send.time < process.times[0]!) return false;
    const [target, bound] = [remote(send), receive.transfer.channel.local];
    const [claimed, origin] = [remote(receive), send.transfer.channel.local];
    // Port 0 is that of a socket whose port the trace does not show.
    if (claimed && door(claimed) !== door(origin) && door(origin) !== ":0") return false;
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
  const matcher = new Matcher(
    acts.filter((act) => act.transfer.flow === "send"),
    knownIps,
  );
  for (const receive of acts) {
    const send =
      receive.transfer.flow === "receive" || receive.transfer.flow === "peek" ? matcher.senderOf(receive) : undefined;
    if (send) link(send, receive);
  }
}
