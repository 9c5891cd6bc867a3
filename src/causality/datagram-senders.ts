/**
 * Tells for each datagram of a recording whether its sender is certain, and if not, which sends it may be.
 *
 * datagrams.ts finds one send that fits. That is the sender if no other has the same payload. Equal datagrams from one
 * socket to another are taken to arrive in order, if they do. So the nth receive got no send before the nth, and none
 * so late that a later receive would be left without one. Calls that overlap widen these bounds.
 */
import { crc32 } from "node:zlib";
import { firstWhere, groupBy, memo, type Range } from "../support/collections.js";
import { Matcher, payloadKey, spellingOf } from "./datagrams.js";
import {
  beganAt,
  couldCause,
  endedAt,
  formatAddress,
  precedes,
  UNKNOWN,
  type OnReceive,
  type Operation,
  type Transfer,
} from "./model.js";
import { remoteOf } from "./send-index.js";
import { groupBySocketPath } from "./socket-paths.js";

/** UDP_GRO joins at most this many datagrams. */
const MAX_JOINED = 64;
/** Of a longer list of candidates, only the first and the last ones are given. */
const MAX_CANDIDATES = 64;

/** The CRC-32 of two payloads in a row. It is linear, so zeros can stand in for the second. */
export function joinedHash(first: number, { length, hash }: Transfer): number {
  const zeros = Buffer.alloc(length);
  return (crc32(zeros, first) ^ crc32(zeros) ^ hash) >>> 0;
}

/**
 * Replaces each run of one socket's sends that arrived as one datagram by its last send, with the length and hash of
 * all. UDP_GRO joins datagrams, and tells a program so only if it asks. Older logs also have the parts of corked ones.
 */
function joinRuns(sends: Operation[], receives: Operation[]): Operation[] {
  const sent = new Set(sends.map(payloadKey));
  const unexplained = receives.filter((receive) => !sent.has(payloadKey(receive)));
  if (unexplained.length === 0) return sends;
  const lengths = new Set(unexplained.map(({ transfer }) => transfer.length));
  const wanted = new Set(unexplained.map(payloadKey));
  const received = new Set(receives.map(payloadKey));
  const joinFrom = (own: Operation[], start: number): [Operation, number] => {
    let { length } = own[start]!.transfer;
    for (let end = start + 1; end < Math.min(own.length, start + MAX_JOINED); end++) {
      length += own[end]!.transfer.length;
      if (received.has(payloadKey(own[end]!)) && received.has(payloadKey(own[start]!))) break;
      if (!lengths.has(length)) continue;
      const hash = own
        .slice(start + 1, end + 1)
        .reduce((sum, { transfer }) => joinedHash(sum, transfer), own[start]!.transfer.hash);
      const joined = { ...own[end]!, transfer: { ...own[end]!.transfer, length, hash } };
      if (wanted.has(payloadKey(joined))) return [joined, end + 1];
    }
    return [own[start]!, start + 1];
  };
  const result: Operation[] = [];
  for (const own of groupBy(sends, ({ process, transfer }) => `${process.kernel} ${transfer.channel.inode}`).values())
    for (let at = 0; at < own.length;) {
      const [send, next] = joinFrom(own, at);
      result.push(send);
      at = next;
    }
  return result.sort((a, b) => a.time - b.time);
}

/** For each place between calls, whether all before it precede all after it. */
function orderedAcross(calls: Operation[]): boolean[] {
  const firstToBegin: Operation[] = [];
  for (let i = calls.length - 1; i >= 0; i--)
    firstToBegin[i] =
      firstToBegin[i + 1] && beganAt(firstToBegin[i + 1]!) < beganAt(calls[i]!) ? firstToBegin[i + 1]! : calls[i]!;
  let lastToEnd: Operation | undefined;
  return calls.map((call, i) => {
    const isOrdered = !lastToEnd || precedes(lastToEnd, firstToBegin[i]!);
    if (!lastToEnd || endedAt(call) >= endedAt(lastToEnd)) lastToEnd = call;
    return isOrdered;
  });
}

/**
 * For each of so many calls, the group within which their order is open. `separates` is asked of each place between.
 */
function groupsOf(count: number, separates: (place: number) => boolean): Range[] {
  const groups: Range[] = [];
  for (let i = 0; i < count; i++) {
    groups.push(i === 0 || separates(i) ? { start: i, end: i } : groups[i - 1]!);
    groups[i]!.end++;
  }
  return groups;
}

/**
 * `sends` are all that cannot be told apart by `receives`, which are of one socket. Each has one that can be its own.
 */
function boundSenders(sends: Operation[], receives: Operation[], onReceive: OnReceive): void {
  const takes = receives.filter(({ transfer }) => transfer.flow === "receive");
  const sentBy = (receive: Operation): number => firstWhere(0, sends.length, (i) => !couldCause(sends[i]!, receive));
  const latest: number[] = [];
  for (let i = takes.length - 1, limit = sends.length; i >= 0; i--) {
    limit = Math.min(limit, sentBy(takes[i]!)) - 1;
    latest[i] = limit;
  }
  const isUnordered = sends.some(({ transfer }) => transfer.channel.overtakes);
  const sendsOrdered = orderedAcross(sends);
  const takesOrdered = orderedAcross(takes);
  // Where the receives have used up all sends so far, nothing can have crossed over.
  const isDrained = (place: number): boolean => place <= takes.length && sentBy(takes[place - 1]!) <= place;
  const sendGroups = groupsOf(sends.length, (place) => isDrained(place) || (!isUnordered && sendsOrdered[place]!));
  const takeGroups = groupsOf(takes.length, (place) => isDrained(place) || takesOrdered[place]!);
  // The network has duplicated some if there are too few.
  const hasDuplicates = (latest[0] ?? 0) < 0;
  let taken = 0;
  for (const receive of receives) {
    const possible = sentBy(receive);
    const places = hasDuplicates ? { start: 0, end: Infinity } : (takeGroups[taken] ?? { start: taken, end: Infinity });
    const last = Math.min(possible - 1, latest[places.end - 1] ?? Infinity);
    const first = sendGroups[Math.min(places.start, last)]!.start;
    const end = Math.min(possible, sendGroups[last]!.end);
    const candidates =
      end - first <= MAX_CANDIDATES
        ? sends.slice(first, end)
        : [...sends.slice(first, first + MAX_CANDIDATES / 2), ...sends.slice(end - MAX_CANDIDATES / 2, end)];
    onReceive(receive, candidates, candidates.length === 1);
    if (receive.transfer.flow === "receive") taken++;
  }
}

/**
 * Whether a send is too long for the buffer of a receive. One that has no hash has the length of the whole datagram.
 */
const exceeds = ({ transfer: sent }: Operation, { transfer: { length, hash } }: Operation): boolean =>
  sent.length > length || (sent.length === length && hash === UNKNOWN);

/** A peek that was truncated has seen what its process next receives from that socket. Gives them by that receive. */
function truncatedPeeks(receives: Operation[], matcher: Matcher): Map<Operation, Operation[]> {
  const before = new Map<Operation, Operation[]>();
  const waiting = new Map<number, Operation[]>();
  for (const each of receives) {
    const { flow, partial, channel } = each.transfer;
    if (flow === "peek" && partial && !matcher.byPayload.has(payloadKey(each)))
      memo(waiting, channel.inode, () => []).push(each);
    const peeks = flow === "receive" && waiting.get(channel.inode)?.splice(0);
    if (peeks && peeks.length > 0)
      before.set(
        each,
        peeks.filter(({ processIndex }) => processIndex === each.processIndex),
      );
  }
  return before;
}

/** `operations` are those of one port or path. Returns the matcher, which knows the sends that no receive has taken. */
function findSenders(operations: Operation[], knownIps: Set<string>, report: OnReceive): Matcher {
  const receives = operations.filter(({ transfer: { flow } }) => flow === "receive" || flow === "peek");
  const sends = joinRuns(
    operations.filter(({ transfer }) => transfer.flow === "send"),
    receives,
  );
  const matcher = new Matcher(sends, knownIps);
  const peeksBefore = truncatedPeeks(receives, matcher);
  const earlyPeeks = new Set([...peeksBefore.values()].flat());
  const onReceive: OnReceive = (receive, candidates, isCertain) => {
    for (const peek of peeksBefore.get(receive) ?? []) {
      const possible = candidates.filter((send) => couldCause(send, peek));
      if (possible.length > 0) report(peek, possible, isCertain);
    }
    report(receive, candidates, isCertain);
  };
  const alike: Operation[] = [];
  const truncated: Operation[] = [];
  for (const receive of receives) {
    const equal = matcher.byPayload.get(payloadKey(receive));
    const send = equal && matcher.senderOf(receive);
    if (send && equal.length === 1) onReceive(receive, [send], true);
    else if (send) alike.push(receive);
    else if (receive.transfer.partial && !earlyPeeks.has(receive)) truncated.push(receive);
  }
  const readerOf = (receive: Operation): string => {
    const source = remoteOf(receive);
    return `${receive.process.kernel} ${receive.transfer.channel.inode} ${source ? formatAddress(source) : ""}`;
  };
  for (const own of groupBy(alike, (receive) => `${readerOf(receive)} ${payloadKey(receive)}`).values())
    boundSenders(matcher.equalTo(own), own, onReceive);
  // A truncated datagram has another hash than its send, so it may be any that is left over and long enough.
  for (const own of groupBy(truncated, readerOf).values()) {
    const shortest = own.reduce((a, b) => (b.transfer.length < a.transfer.length ? b : a));
    const fitting = matcher.leftFor(shortest, { until: own }).filter((send) => exceeds(send, shortest));
    const possible = own.filter((receive) => fitting[0] && couldCause(fitting[0], receive));
    boundSenders(fitting, possible, (receive, candidates, isCertain) => {
      const longEnough = candidates.filter((send) => exceeds(send, receive));
      if (longEnough.length > 0) onReceive(receive, longEnough, isCertain || longEnough.length === 1);
    });
  }
  return matcher;
}

/** Gives the sends from a time on that no receive has taken, and that a peek at a socket may have seen. */
export type FindUnread = (peek: Operation, since: number) => Operation[];

/** `operations` all have the same endpoint, and are in order of time. `knownIps` are those of all recorded hosts. */
export function findDatagramSenders(operations: Operation[], knownIps: Set<string>, report: OnReceive): FindUnread {
  const matchers = new Map<number | string, Matcher>();
  for (const [path, own] of groupBySocketPath(operations)) matchers.set(path, findSenders(own, knownIps, report));
  return (peek, since) => {
    const path = spellingOf(peek);
    // Only a receive shows that another spelling names this socket.
    return (matchers.get(path)?.leftFor(peek, { since }) ?? []).filter((send) => spellingOf(send) === path);
  };
}
