/**
 * Matches the sends and receives of one direction of a pipe or connection.
 *
 * A stream delivers its bytes in order, so mostly counting them tells which sends each receive got. That is not so for
 * urgent data, for a FIFO that has discarded bytes, and for calls that overlap (shared-streams.ts).
 */
import { crc32 } from "node:zlib";
import { firstWhere, itemsOf, type Sequence } from "../support/collections.js";
import { couldCause, precedes, UNKNOWN, type OnReceive, type Operation } from "./model.js";
import { hasOutsideWriter, matchByContent } from "./outside-writers.js";
import { matchSharedStream } from "./shared-streams.js";

/** The sends are in the order in which they began, and the receives in that in which they ended. */
export interface StreamData {
  sends: Sequence<Operation>;
  receives: Sequence<Operation>;
  /** The sends that may have been discarded, wholly or in part. */
  mayBeLost?: Set<Operation>;
}

/** A moment at which no recorded process may have had a FIFO open. If none had, its unread bytes were discarded. */
export interface Gap {
  time: number;
  isCertain: boolean;
}

/** Fewer bytes than this may be equal by chance. */
const MIN_EVIDENCE = 4;

const keepsBoundaries = ({ transfer: { channel } }: Operation): boolean =>
  channel.type === "sequenced" || channel.type === "datagram";
/** A socket that keeps message boundaries is counted in messages, and any other in bytes. */
export const sizeOf = (operation: Operation): number => (keepsBoundaries(operation) ? 1 : operation.transfer.length);
export const consumedBy = (receive: Operation): number => (receive.transfer.flow === "peek" ? 0 : sizeOf(receive));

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

/** Whether a receive's bytes begin with all of a send's. Undefined if the log does not tell. */
export function beginsWith({ process, transfer }: Operation, { transfer: sent }: Operation): boolean | undefined {
  if (sent.hash === UNKNOWN || transfer.length < sent.length) return undefined;
  const payload = process.payloadOf?.(transfer);
  return payload && crc32(payload.subarray(0, sent.length)) === sent.hash;
}

function isSameMessage(send: Operation, receive: Operation): boolean {
  const { length, partial, hash, channel } = receive.transfer;
  if (length !== send.transfer.length) return partial && length < send.transfer.length;
  if (channel.type === "datagram") return hash === send.transfer.hash || hash === UNKNOWN;
  return beginsWith(receive, send) !== false;
}

function isInOrder(calls: Sequence<Operation>): boolean {
  let last: Operation | undefined;
  for (const call of itemsOf(calls)) {
    if (last && !precedes(last, call)) return false;
    last = call;
  }
  return true;
}

/** `mayOverlap` is false if it is known that no two sends overlap, and no two receives. */
export function matchStream(data: StreamData, mayOverlap: boolean, onReceive: OnReceive): void {
  const { sends, receives, mayBeLost } = data;
  if (sends.length === 0 || receives.length === 0) return;
  const isPipe = sends.at(0)!.transfer.channel.type === "pipe";
  if (isPipe && hasOutsideWriter(sends, receives) && matchByContent(sends, receives, onReceive)) return;
  if (mayBeLost?.size || (mayOverlap && !(isInOrder(sends) && isInOrder(receives)))) {
    const fits = keepsBoundaries(sends.at(0)!) ? isSameMessage : undefined;
    matchSharedStream({ sends: [...itemsOf(sends)], receives: [...itemsOf(receives)], mayBeLost, fits }, onReceive);
    return;
  }
  let last: { receive: Operation; got: Operation[] } | undefined;
  const peeks = ({ transfer }: Operation): boolean => transfer.flow === "peek";
  matchRanges(sends, itemsOf(receives), sizeOf, peeks, (send, receive) => {
    if (!couldCause(send, receive)) return;
    if (last?.receive === receive) return void last.got.push(send);
    if (last) onReceive(last.receive, last.got, true);
    last = { receive, got: [send] };
  });
  if (last) onReceive(last.receive, last.got, true);
}

/**
 * Matches the urgent bytes (MSG_OOB), and gives the stream without them. Only one byte is urgent at a time. If the next
 * comes before the reader has passed it, the kernel may leave it in the stream.
 */
export function withoutUrgent(data: StreamData, onReceive: OnReceive): StreamData {
  const isUrgent = ({ transfer }: Operation): boolean => transfer.isUrgent === true;
  const sends = [...itemsOf(data.sends)];
  const urgent = sends.filter(isUrgent);
  const receives: Operation[] = [];
  const consumed = [0];
  let unread = 0;
  for (const receive of itemsOf(data.receives)) {
    if (!isUrgent(receive)) {
      receives.push(receive);
      consumed.push(consumed.at(-1)! + consumedBy(receive));
      continue;
    }
    const candidates = urgent.slice(unread).filter((send) => couldCause(send, receive));
    const fitting = candidates.filter((send) => beginsWith(receive, send) !== false);
    if (fitting.length > 0) onReceive(receive, fitting, fitting.length === 1);
    if (fitting.length > 0 && consumedBy(receive) > 0) unread = urgent.indexOf(fitting[0]!, unread) + 1;
  }
  const mayBeLost = new Set<Operation>();
  let position = 0;
  let passed = 0;
  const kept = sends.filter((send) => {
    if (isUrgent(send)) {
      const next = urgent[++passed];
      if (!next || consumed[firstWhere(0, receives.length, (i) => couldCause(next, receives[i]!))]! > position)
        return false;
      mayBeLost.add(send);
    }
    position += sizeOf(send);
    return true;
  });
  return { sends: kept, receives, mayBeLost };
}

/** Whether the bytes that were unread at a gap were discarded, by the calls that follow it. Undefined if in doubt. */
function wasEmptied(gap: Gap, unread: Operation, send?: Operation, receive?: Operation): boolean | undefined {
  if (!receive) return true;
  if (!send || !couldCause(send, receive)) return gap.isCertain && !send ? undefined : false;
  const isNew = beginsWith(receive, send);
  // A process that was not recorded may have kept the FIFO open.
  if (isNew === false) return false;
  const isEvident = isNew && send.transfer.length >= MIN_EVIDENCE && send.transfer.hash !== unread.transfer.hash;
  return gap.isCertain || isEvident ? true : undefined;
}

/** Cuts a FIFO's calls into the parts between which it was emptied. */
export function splitAtGaps(data: StreamData, gaps: Gap[]): StreamData[] {
  if (gaps.length === 0) return [data];
  const fresh = (): { sends: Operation[]; receives: Operation[]; mayBeLost: Set<Operation> } => ({
    sends: [],
    receives: [],
    mayBeLost: new Set(),
  });
  let part = fresh();
  const parts = [part];
  let sent = 0;
  let received = 0;
  let backlog = 0;
  for (const gap of [...gaps, { time: Infinity, isCertain: true }]) {
    for (let send; (send = data.sends.at(sent)) && send.time <= gap.time; sent++) {
      part.sends.push(send);
      backlog += sizeOf(send);
    }
    for (let receive; (receive = data.receives.at(received)) && receive.time <= gap.time; received++) {
      part.receives.push(receive);
      backlog -= consumedBy(receive);
    }
    let firstUnread = part.sends.length;
    for (let left = backlog; left > 0; left -= sizeOf(part.sends[firstUnread]!)) firstUnread--;
    const emptied =
      backlog <= 0 || wasEmptied(gap, part.sends[firstUnread]!, data.sends.at(sent), data.receives.at(received));
    if (emptied === undefined) for (const send of part.sends.slice(firstUnread)) part.mayBeLost.add(send);
    if (!emptied) continue;
    part = fresh();
    parts.push(part);
    backlog = 0;
  }
  return parts.filter(({ sends, receives }) => sends.length + receives.length > 0);
}
