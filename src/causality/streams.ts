/** Matches the two ends of each connection and pipe, and then sends to receives by their byte ranges. */
import { memo, type Sequence } from "../support/collections.js";
import { Table, type Codec } from "../support/table.js";
import { couldCause, formatAddress, isLoopback, type Act, type Channel, type Process } from "./model.js";

export type Link = (from: Act, to: Act) => void;

/** Gives the inode at the other end of a socket pair. */
type PartnerOf = (process: Process, channel: Channel) => number | undefined;

/** One socket or pipe, and what was done on it. */
interface End {
  first: Act;
  connect?: Act;
  accept?: Act;
  /** The processes that have used it. */
  users: number[];
  /** Only if its other end is known. */
  data?: { sends: Table<Act>; receives: Table<Act> };
}

const units = ({ transfer }: Act): number =>
  transfer.channel.type === "sequenced" || transfer.channel.type === "datagram"
    ? Math.sign(transfer.length)
    : transfer.length;

/** Links each send to every receive that got some of its bytes. A receive that `peeks` leaves them for the next. */
export function matchRanges<Call>(
  sends: Sequence<Call>,
  receives: Iterable<Call>,
  sizeOf: (call: Call) => number,
  peeks: (receive: Call) => boolean,
  link: (send: Call, receive: Call) => void,
): void {
  let consumed = 0;
  let first = 0;
  let firstStart = 0;
  for (const receive of receives) {
    const end = consumed + sizeOf(receive);
    const next = peeks(receive) ? consumed : end;
    for (let i = first, start = firstStart; i < sends.length && start < end && end > consumed; i++) {
      const send = sends.at(i)!;
      const size = sizeOf(send);
      if (size > 0) link(send, receive);
      start += size;
      if (start <= next) {
        first = i + 1;
        firstStart = start;
      }
    }
    consumed = next;
  }
}

function matchBytes(writer: End, reader: End, link: Link): void {
  matchRanges(
    writer.data!.sends.sort(),
    reader.data!.receives.sort(),
    units,
    (receive) => receive.transfer.flow === "peek",
    (send, receive) => couldCause(send, receive) && link(send, receive),
  );
}

/** The name that both ends give their connection, and which of the two this end is. */
function identify({ process, transfer }: Act, partnerOf: PartnerOf): { connection: string; side: 0 | 1 } | undefined {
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
 * A name may be used many times. Where one side has more uses of it, those furthest in time have no partner, or the
 * last ones if the side with fewer uses goes `inOrder`.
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
    yield few === a ? [use, many[next++]!] : [many[next++]!, use];
  }
}

/** A Unix listener accepts in order. */
const isUnix = (end: End): boolean => end.first.transfer.channel.local?.kind !== "ip";

const earlier = (known: Act | undefined, act: Act): Act => (known && known.time <= act.time ? known : act);

/** Is shown all acts twice: to find which ends belong together, and then to keep what was done on those. */
export class StreamMatcher {
  private readonly ends = new Map<string, End>();
  /** The same by process and channel, which is quicker. */
  private readonly known: Map<Channel, End>[] = [];
  /** Each has a writer and its reader. */
  private readonly directions: [End, End][] = [];

  constructor(
    private readonly codec: Codec<Act>,
    private readonly partnerOf: PartnerOf,
  ) {}

  survey(act: Act): void {
    const end = this.endOf(act);
    const { flow } = act.transfer;
    end.first = earlier(end.first, act);
    if (flow === "connect" || flow === "accept") end[flow] = earlier(end[flow], act);
    if (end.users.at(-1) !== act.index) end.users.push(act.index);
  }

  /** Gives the processes whose acts must be collected, in order. */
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

  collect(act: Act): void {
    const { flow } = act.transfer;
    if (flow !== "connect" && flow !== "accept")
      this.endOf(act).data?.[flow === "send" ? "sends" : "receives"].push(act);
  }

  match(link: Link): void {
    for (const [from, to] of this.directions) {
      if (from.connect && to.accept && couldCause(from.connect, to.accept)) link(from.connect, to.accept);
      matchBytes(from, to, link);
    }
  }

  private endOf(act: Act): End {
    const { channel } = act.transfer;
    return memo((this.known[act.index] ??= new Map<Channel, End>()), channel, () =>
      memo(this.ends, `${act.process.kernel} ${channel.type} ${channel.inode}`, () => ({ first: act, users: [] })),
    );
  }
}
