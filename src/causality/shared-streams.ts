/**
 * Matches sends to receives where counting bytes is not enough: calls overlap, or some bytes may never have arrived.
 *
 * interleavings.ts decides what it can. For the rest, each call has a range of the stream in which its bytes must lie,
 * and a receive may have got any send whose range meets its own.
 */
import { countUpTo, firstWhere } from "../support/collections.js";
import { searchInterleavings, type Interleaving } from "./interleavings.js";
import { beganAt, couldCause, endedAt, precedes, type OnReceive, type Operation } from "./model.js";

export interface SharedStream extends Interleaving {
  /** The sends that may have been discarded, wholly or in part. */
  mayBeLost?: Set<Operation>;
}

/** A list of candidates is cut short after this many. It is in order of time, so the earliest are kept. */
const MAX_CANDIDATES = 1000;

type SizeOf = (call: Operation) => number;

function runningTotals(calls: Operation[], sizeOf: SizeOf): number[] {
  const totals = [0];
  for (const call of calls) totals.push(totals.at(-1)! + sizeOf(call));
  return totals;
}

/** Gives the earliest position at which a call's bytes can begin, and the latest at which they can end. */
function rangesAmong(calls: Operation[], least: SizeOf, most: SizeOf): (call: Operation) => [number, number] {
  const byEnd = calls.toSorted((a, b) => endedAt(a) - endedAt(b));
  const byStart = calls.toSorted((a, b) => beganAt(a) - beganAt(b));
  const before = runningTotals(byEnd, least);
  const notAfter = runningTotals(byStart, most);
  return (call) => [
    before[firstWhere(0, calls.length, (i) => !precedes(byEnd[i]!, call))]!,
    notAfter[firstWhere(0, calls.length, (i) => precedes(call, byStart[i]!))]!,
  ];
}

const isPeek = ({ transfer }: Operation): boolean => transfer.flow === "peek";

function matchByRanges(stream: SharedStream, wanted: Operation[], onReceive: OnReceive): void {
  const { sends, receives, fits, mayBeLost } = stream;
  const sizeOf: SizeOf = ({ transfer }) => (fits ? 1 : transfer.length);
  const consumed: SizeOf = (receive) => (isPeek(receive) ? 0 : sizeOf(receive));
  const rangeOf = rangesAmong(receives, consumed, consumed);
  const sent = sends.map(rangesAmong(sends, (send) => (mayBeLost?.has(send) ? 0 : sizeOf(send)), sizeOf));
  const reach: number[] = [];
  for (const [, end] of sent) reach.push(Math.max(end, reach.at(-1) ?? 0));
  for (const receive of wanted) {
    const [start, consumedBy] = rangeOf(receive);
    const end = consumedBy + sizeOf(receive) - consumed(receive);
    const candidates: Operation[] = [];
    let isExact = end - start === sizeOf(receive);
    for (let i = countUpTo(reach, start); i < sends.length && candidates.length < MAX_CANDIDATES; i++) {
      const [from, to] = sent[i]!;
      if (from >= end || !couldCause(sends[i]!, receive)) break;
      if (to <= start || fits?.(sends[i]!, receive) === false) continue;
      candidates.push(sends[i]!);
      isExact &&= (to - from === sizeOf(sends[i]!) || (from >= start && to <= end)) && !mayBeLost?.has(sends[i]!);
    }
    if (candidates.length > 0) onReceive(receive, candidates, isExact || candidates.length === 1);
  }
}

/** The sends are in the order in which they began, and the receives in that in which they ended. None is empty. */
export function matchSharedStream(stream: SharedStream, onReceive: OnReceive): void {
  const { receives, mayBeLost } = stream;
  const open = new Set(receives);
  // A peek has seen what the receive right after it gets.
  const peeksBefore = new Map<Operation, Operation>();
  for (const [i, peek] of receives.entries()) {
    const last = receives[i - 1];
    const next = receives[i + 1];
    const later = receives[i + 2];
    const isAlone =
      next && precedes(peek, next) && (!last || precedes(last, peek)) && (!later || precedes(next, later));
    if (isPeek(peek) && isAlone && next.transfer.length === peek.transfer.length) peeksBefore.set(next, peek);
  }
  if (!mayBeLost?.size)
    searchInterleavings(
      { ...stream, receives: receives.filter((each) => !isPeek(each)) },
      (receive, sends, isCertain) => {
        for (let each: Operation | undefined = receive; each; each = peeksBefore.get(each)) {
          open.delete(each);
          onReceive(each, sends, isCertain);
        }
      },
    );
  if (open.size > 0) matchByRanges(stream, [...open], onReceive);
}
