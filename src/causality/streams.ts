/** Matches the two ends of each connection and pipe, and then sends to receives by their byte ranges. */
import { groupBy, memo } from "../support/collections.js";
import { couldCause, formatAddress, isLoopback, type Act } from "./model.js";

export type Link = (from: Act, to: Act) => void;

/** All that was done on one socket or pipe, in order of time. */
type End = Act[];

const having = (end: End, ...flows: string[]): Act[] => end.filter((act) => flows.includes(act.transfer.flow));
const units = ({ transfer }: Act): number =>
  transfer.channel.type === "sequenced" || transfer.channel.type === "datagram"
    ? Math.sign(transfer.length)
    : transfer.length;

/** Links each send to every receive that got some of its bytes. A receive that `peeks` leaves them for the next. */
export function matchRanges<Call>(
  allSends: Call[],
  receives: Call[],
  sizeOf: (call: Call) => number,
  peeks: (receive: Call) => boolean,
  link: (send: Call, receive: Call) => void,
): void {
  const sends = allSends.filter((send) => sizeOf(send) > 0);
  let consumed = 0;
  let first = 0;
  let firstStart = 0;
  for (const receive of receives) {
    const end = consumed + sizeOf(receive);
    for (; first < sends.length && firstStart + sizeOf(sends[first]!) <= consumed; first++)
      firstStart += sizeOf(sends[first]!);
    for (
      let i = first, start = firstStart;
      i < sends.length && start < end && end > consumed;
      start += sizeOf(sends[i++]!)
    )
      link(sends[i]!, receive);
    if (!peeks(receive)) consumed = end;
  }
}

function matchBytes(writer: End, reader: End, link: Link): void {
  matchRanges(
    having(writer, "send"),
    having(reader, "receive", "peek"),
    units,
    (receive) => receive.transfer.flow === "peek",
    (send, receive) => couldCause(send, receive) && link(send, receive),
  );
}

/** The name that both ends give their connection, and which of the two this end is. */
function identify(
  end: End,
  partnerOf: (act: Act) => number | undefined,
): { connection: string; side: 0 | 1 } | undefined {
  const { process, transfer } = end[0]!;
  const { local, peer, peerPid, inode } = transfer.channel;
  const partner = partnerOf(end[0]!);
  if (partner) return { connection: `${process.kernel} ${Math.min(inode, partner)}`, side: inode < partner ? 0 : 1 };
  if (local?.kind === "ip" && peer?.kind === "ip") {
    const [here, there] = [formatAddress(local), formatAddress(peer)];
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
const isUnix = (end: End): boolean => end[0]!.transfer.channel.local?.kind !== "ip";

/** `acts` are in order of time. `partnerOf` gives the inode at the other end of a socket pair. */
export function matchStreams(acts: Act[], partnerOf: (act: Act) => number | undefined, link: Link): void {
  const connections = new Map<string, [End[], End[]]>();
  const byInode = groupBy(
    acts,
    ({ process, transfer: { channel } }) => `${process.kernel} ${channel.type} ${channel.inode}`,
  );
  for (const end of byInode.values()) {
    if (end[0]!.transfer.channel.type === "pipe") matchBytes(end, end, link);
    const identity = identify(end, partnerOf);
    if (identity) memo(connections, identity.connection, (): [End[], End[]] => [[], []])[identity.side].push(end);
  }
  for (const sides of connections.values())
    for (const [a, b] of pairUp(...sides, (end) => end[0]!.time, isUnix))
      for (const [from, to] of [
        [a, b],
        [b, a],
      ] as const) {
        const [connect] = having(from, "connect");
        const [accept] = having(to, "accept");
        if (connect && accept && couldCause(connect, accept)) link(connect, accept);
        matchBytes(from, to, link);
      }
}
