/**
 * Matches sends to receives on a stream that several threads write or read at once.
 *
 * Calls that overlap in time may have taken effect in either order. This tries the orders, byte position by byte
 * position, and drops those in which a receive gets data that was sent after it returned, or a send's checksum does not
 * fit the bytes received. Orders that lead to the same state are merged. A match is certain if all that remain agree.
 * The search begins anew wherever the stream is drained, so giving up on one part does not cost the later ones.
 */
import { crc32 } from "node:zlib";
import { memo } from "../support/collections.js";
import { beganAt, couldCause, endedAt, precedes, UNKNOWN, type OnReceive, type Operation } from "./model.js";

export interface Interleaving {
  sends: Operation[];
  receives: Operation[];
  /** For a channel of whole messages: whether the receive can have got that one. A stream of bytes has none. */
  fits?: (send: Operation, receive: Operation) => boolean;
}

/** With more states than this at once, the search gives up. */
const MAX_STATES = 512;
/**
 * It also gives up if it has to follow more than so many states for each position, on average. It can save up for a
 * burst, and each part of a stream begins with at least some savings. Work that ends in certain matches is free.
 */
const BUDGET = { perPosition: 8, leastSaved: 64, mostSaved: 20_000 };
const NONE = -1;

/** How far one side has come. Its calls are numbered in the order in which they began. */
interface Side {
  /** The calls before `next` that have not had their turn. Each of them may be the next to have it. */
  waiting: number[];
  next: number;
  /** The call whose bytes are being matched, or `NONE`, and how many of them are done. */
  current: number;
  done: number;
}

interface State {
  position: number;
  sending: Side;
  receiving: Side;
  /** Of the current send's bytes so far, or `UNKNOWN`. */
  checksum: number;
  /** The ways to this state, each of which has passed some bytes from a send to a receive. */
  steps: { from: State; send: number; receive: number }[];
}

const keyOf = ({ waiting, next, current, done }: Side): string => `${waiting.join()} ${next} ${current} ${done}`;

/** Admits the calls that no waiting one precedes. */
function admit(calls: Operation[], waiting: number[], next: number): Side {
  const mayBeNext = (call: Operation): boolean => waiting.every((other) => !precedes(calls[other]!, call));
  for (; next < calls.length && mayBeNext(calls[next]!); next++) waiting.push(next);
  return { waiting, next, current: NONE, done: 0 };
}

/** The side once for each call that may have the next bytes. */
function choices(calls: Operation[], side: Side): Side[] {
  if (side.current !== NONE) return [side];
  return side.waiting.map((current) => {
    const others = side.waiting.filter((other) => other !== current);
    return { ...admit(calls, others, side.next), current };
  });
}

/** The calls that overlap another. */
function findOverlaps(calls: Operation[]): Operation[] {
  let longest: Operation | undefined;
  return calls.filter((call, i) => {
    const overlaps = (longest && !precedes(longest, call)) || (i + 1 < calls.length && !precedes(call, calls[i + 1]!));
    if (!longest || endedAt(call) >= endedAt(longest)) longest = call;
    return overlaps;
  });
}

const byStart = (a: Operation, b: Operation): number =>
  beganAt(a) - beganAt(b) || a.processIndex - b.processIndex || a.ordinal - b.ordinal;

class Search {
  /** Those of the part that is being searched. */
  private sends: Operation[] = [];
  private receives: Operation[] = [];
  private readonly overlapping = new Set<Operation>();
  private readonly payloads = new Map<number, Buffer | undefined>();
  /** For each receive that is not reported yet, and each send: the most bytes that it may have got, and from where. */
  private readonly shares = new Map<number, Map<number, { size: number; position: number }>>();
  private saved = BUDGET.mostSaved;

  constructor(
    private readonly fits: Interleaving["fits"],
    private readonly onReceive: OnReceive,
  ) {}

  run(stream: Interleaving): void {
    const sends = stream.sends.toSorted(byStart);
    const receives = stream.receives.toSorted(byStart);
    for (const calls of [sends, receives]) for (const call of findOverlaps(calls)) this.overlapping.add(call);
    for (const part of this.splitWhereDrained(sends, receives)) {
      this.sends = part.sends;
      this.receives = part.receives.sort(byStart);
      this.searchPart();
      this.shares.clear();
      this.payloads.clear();
    }
  }

  /** Splits before each send that began when all that was sent before it had been received. */
  private *splitWhereDrained(sends: Operation[], receives: Operation[]): Generator<Interleaving> {
    const byEnd = receives.toSorted((a, b) => endedAt(a) - endedAt(b));
    const start = { send: 0, receive: 0 };
    const isOneClock = [...sends, ...receives].every(({ process }) => process.clock === sends[0]?.process.clock);
    for (let i = 0, ended = 0, unread = 0; isOneClock && i < sends.length; unread += this.sizeOf(sends[i++]!)) {
      // As another process's, it is compared by time alone, so the same holds for all later sends.
      const byTime = { ...sends[i]!, processIndex: NONE };
      while (ended < byEnd.length && !couldCause(byTime, byEnd[ended]!)) unread -= this.sizeOf(byEnd[ended++]!);
      // More was received than sent, so positions mean nothing from here on.
      if (unread < 0) break;
      if (unread > 0 || i === 0) continue;
      yield { sends: sends.slice(start.send, i), receives: byEnd.slice(start.receive, ended) };
      start.send = i;
      start.receive = ended;
    }
    yield { sends: sends.slice(start.send), receives: byEnd.slice(start.receive) };
  }

  private searchPart(): void {
    const sending = admit(this.sends, [], 0);
    let states: State[] = [{ position: 0, sending, receiving: admit(this.receives, [], 0), checksum: 0, steps: [] }];
    this.saved = Math.max(this.saved, BUDGET.leastSaved);
    let savedAtReport = this.saved;
    while (states.length > 0) {
      const { position, receiving } = states.reduce((a, b) => (b.position < a.position ? b : a));
      const isDone = receiving.current === NONE && receiving.waiting.length === 0;
      if (isDone || states.length === 1) {
        if (this.report(states, receiving.current)) this.saved = Math.max(this.saved, savedAtReport);
        savedAtReport = this.saved;
      }
      if (isDone) return;
      this.saved = Math.min(this.saved + BUDGET.perPosition, BUDGET.mostSaved);
      states = this.advanceFrom(position, states);
    }
  }

  /** Replaces the states at a position by their successors. Gives none if that is too much work. */
  private advanceFrom(position: number, states: State[]): State[] {
    const merged = new Map<string, State>();
    for (const from of states) {
      if (from.position === position && --this.saved < 0) return [];
      for (const state of from.position === position ? this.successors(from) : [from]) {
        const known = memo(merged, `${keyOf(state.sending)} ${keyOf(state.receiving)} ${state.checksum}`, () => state);
        if (known !== state) known.steps.push(...state.steps);
      }
      if (merged.size > MAX_STATES) return [];
    }
    return [...merged.values()];
  }

  private sizeOf(call: Operation): number {
    return this.fits ? 1 : call.transfer.length;
  }

  private successors(from: State): State[] {
    const { current, waiting } = from.receiving;
    const unserved = (current === NONE ? waiting : [current, ...waiting]).map((index) => this.receives[index]!);
    const writers = choices(this.sends, from.sending).filter((sending) =>
      unserved.every((receive) => couldCause(this.sends[sending.current]!, receive)),
    );
    const readers = writers.length > 0 ? choices(this.receives, from.receiving) : [];
    return writers.flatMap((sending) => readers.flatMap((receiving) => this.step(from, sending, receiving) ?? []));
  }

  /** Passes bytes until the send or the receive has no more. */
  private step(from: State, sending: Side, receiving: Side): State | undefined {
    const send = this.sends[sending.current]!;
    const receive = this.receives[receiving.current]!;
    if (this.fits?.(send, receive) === false) return undefined;
    const size = Math.min(this.sizeOf(send) - sending.done, this.sizeOf(receive) - receiving.done);
    const advance = (side: Side, call: Operation): Side =>
      side.done + size < this.sizeOf(call) ? { ...side, done: side.done + size } : { ...side, current: NONE, done: 0 };
    const isContested = this.overlapping.has(send) || this.overlapping.has(receive);
    const payload =
      !this.fits && isContested && from.checksum !== UNKNOWN && send.transfer.hash !== UNKNOWN
        ? memo(this.payloads, receiving.current, () => receive.process.payloadOf?.(receive.transfer))
        : undefined;
    const checksum = payload ? crc32(payload.subarray(receiving.done, receiving.done + size), from.checksum) : UNKNOWN;
    const isWhole = sending.done + size === this.sizeOf(send);
    if (isWhole && checksum !== UNKNOWN && checksum !== send.transfer.hash) return undefined;
    return {
      position: from.position + size,
      sending: advance(sending, send),
      receiving: advance(receiving, receive),
      checksum: isWhole ? 0 : checksum,
      steps: [{ from, send: sending.current, receive: receiving.current }],
    };
  }

  /** Reports the receives on the ways to these states, but for one that is unfinished. Says if all are certain. */
  private report(ends: State[], unfinished: number): boolean {
    const reached = new Set(ends);
    for (const state of reached)
      for (const { from, send, receive } of state.steps.splice(0)) {
        reached.add(from);
        const shares = memo(this.shares, receive, () => new Map<number, { size: number; position: number }>());
        const size = Math.max(shares.get(send)?.size ?? 0, state.position - from.position);
        shares.set(send, { size, position: from.position });
      }
    let areCertain = true;
    for (const [index, shares] of this.shares) {
      if (index === unfinished) continue;
      const receive = this.receives[index]!;
      const inOrder = [...shares].sort(([, a], [, b]) => a.position - b.position);
      const total = inOrder.reduce((sum, [, { size }]) => sum + size, 0);
      const sends = inOrder.map(([send]) => this.sends[send]!);
      const isCertain = total === this.sizeOf(receive);
      this.onReceive(receive, sends, isCertain);
      areCertain &&= isCertain;
      this.shares.delete(index);
      this.payloads.delete(index);
    }
    return areCertain;
  }
}

/**
 * Reports no receive from where there are too many orders, or none, as when long writes were mixed with each other,
 * until the stream is next drained.
 */
export function searchInterleavings(interleaving: Interleaving, onReceive: OnReceive): void {
  new Search(interleaving.fits, onReceive).run(interleaving);
}
