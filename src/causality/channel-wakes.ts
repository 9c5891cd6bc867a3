/**
 * The edges on pipes and sockets that are no messages: to a poll that found data or room, to a write that needed room
 * in a pipe, and to a call that found the other end closed.
 */
import { firstWhere, groupBy, itemsOf, viewOf, type Sequence } from "../support/collections.js";
import { Table } from "../support/table.js";
import { CounterEdges, firstOf, type Amount } from "./counters.js";
import type { FindUnread } from "./datagram-senders.js";
import { endpointOf, type Endpoint } from "./datagrams.js";
import { Closes, gapsBetween, linkOpens, type Hold } from "./holds.js";
import {
  beganAt,
  channelKey,
  couldCause,
  endedAt,
  entryOf,
  exitOf,
  type AddWake,
  type Interval,
  type Operation,
} from "./model.js";
import { consumedBy, sizeOf, type Gap, type StreamData } from "./stream-data.js";
import type { Stream } from "./streams.js";

/**
 * What a call found. `ended` is the end of file, or a poll's report of that. `broken` is EPIPE or a reset. `failed` is
 * a poll's report that a connection has failed, which may be a timeout too. The `event` is the call's exit.
 */
export interface Observation extends Interval {
  found: (typeof FINDINGS)[number];
}

export const FINDINGS = ["readable", "writable", "ended", "broken", "failed"] as const;

/** It sorts by the time at which each call ended. */
export const observationTable = (): Table<Observation> =>
  new Table({
    width: 4,
    encode: ({ ended, began, event, process, found }) => [
      ended,
      began,
      event,
      process * FINDINGS.length + FINDINGS.indexOf(found),
    ],
    decode: (cell) => ({
      ended: cell(0),
      began: cell(1),
      event: cell(2),
      process: Math.floor(cell(3) / FINDINGS.length),
      found: FINDINGS[cell(3) % FINDINGS.length]!,
    }),
  });

export interface Shutdown extends Interval {
  reads: boolean;
  writes: boolean;
}

/** What was done with one pipe or socket, apart from its transfers. */
export interface ChannelUse {
  holds: Hold[];
  shutdowns: Shutdown[];
  /** In the order in which they ended. */
  observations: Sequence<Observation>;
  /** For a pipe: the most that it can hold, and whether it has any transfers. */
  pipe?: { capacity: number; isUsed: boolean };
  /** For a datagram socket that was polled: a peek at it, of no bytes. */
  peek?: Operation;
}

const UNUSED: ChannelUse = { holds: [], shutdowns: [], observations: [] };

const isSure = ({ found }: Observation): boolean => found === "ended" || found === "broken";

const asAmount = (call: Operation, event: number, amount: number): Amount => ({
  process: call.processIndex,
  event,
  began: beganAt(call),
  ended: endedAt(call),
  amount,
});
const asPost = (call: Operation, amount: number): Amount => asAmount(call, entryOf(call.transfer), amount);
const asTake = (call: Operation, amount: number): Amount => asAmount(call, exitOf(call.transfer), amount);

function inOrder(calls: Sequence<Operation>, timeOf: (call: Operation) => number): Sequence<Operation> {
  let last = -Infinity;
  for (const call of itemsOf(calls)) {
    if (timeOf(call) < last) return [...itemsOf(calls)].sort((a, b) => timeOf(a) - timeOf(b));
    last = timeOf(call);
  }
  return calls;
}

export class ChannelWakes {
  /**
   * For the stream or endpoint that is being matched: its uncertain receives, and a send that came before each receive.
   */
  private readonly uncertain = new Set<string>();
  private causes: Map<Operation, Operation> | undefined;

  constructor(
    private readonly uses: Map<string, ChannelUse>,
    private readonly addWake: AddWake,
  ) {
    // A pipe that nothing has crossed is no stream.
    for (const use of uses.values()) {
      if (!use.pipe || use.pipe.isUsed) continue;
      const linkEnd = this.pipeEnds(use);
      for (const call of itemsOf(use.observations)) if (call.found !== "writable") linkEnd(call);
    }
  }

  gapsOf(pipe: string): Gap[] {
    return gapsBetween((this.uses.get(pipe) ?? UNUSED).holds);
  }

  noteReceive(receive: Operation, cause: Operation | undefined, isCertain: boolean): void {
    if (!isCertain) this.uncertain.add(`${receive.processIndex} ${receive.transfer.event}`);
    if (cause) this.causes?.set(receive, cause);
  }

  linkStream(stream: Stream): void {
    const { writer, reader, parts } = stream;
    const isRemote = writer.process.clock !== reader.process.clock;
    const use = this.useOf(reader);
    const observations = itemsOf(use.observations);
    const linkEnd = writer === reader ? this.pipeEnds(use) : this.socketEnds(use, this.useOf(writer), isRemote);
    let next = observations.next();
    for (const [i, part] of (parts.length > 0 ? parts : [{ sends: [], receives: [] }]).entries()) {
      const later = parts[i + 1];
      const until = later
        ? Math.min(later.sends.at(0)?.time ?? Infinity, later.receives.at(0)?.time ?? Infinity)
        : Infinity;
      let data: CounterEdges | undefined;
      const dataOf = (): CounterEdges => (data ??= this.countData(part, isRemote));
      const room = writer === reader ? this.countRoom(part, use.pipe?.capacity) : undefined;
      // If bytes were lost, the real cause is a later send, which may be another process's.
      if (this.uncertain.size > 0 && !part.mayBeLost?.size)
        dataOf().linkTakes(({ process, event }) => this.uncertain.has(`${process} ${event}`));
      room?.linkTakes();
      for (; !next.done && next.value.ended < until; next = observations.next()) {
        const call = next.value;
        // `select` reports one end as ready also when the other has gone.
        if (call.found === "readable" && (part.mayBeLost?.size || dataOf().linkPeek(call))) continue;
        if (call.found === "writable" && (room?.linkPeek(call) ?? true)) continue;
        linkEnd(call);
      }
    }
    this.uncertain.clear();
  }

  /** The datagram sockets that were polled, by their endpoints. */
  polledSockets(isDatagram: (operation: Operation) => boolean): Map<Endpoint, ChannelUse[]> {
    const polled = [...this.uses.values()].filter(({ peek }) => peek && isDatagram(peek));
    return groupBy(polled, ({ peek }) => endpointOf(peek!));
  }

  /** A poll has found the datagram that is received next, or if none is, the first that is never received. */
  linkDatagrams(polled: ChannelUse[], operations: Operation[], match: () => FindUnread): void {
    const causes = new Map<Operation, Operation>();
    this.causes = polled.length > 0 ? causes : undefined;
    const findUnread = match();
    this.causes = undefined;
    this.uncertain.clear();
    if (polled.length === 0) return;
    const taken = operations.filter(({ transfer }) => transfer.flow === "receive");
    const bySocket = groupBy(taken, ({ process, transfer }) => channelKey(process, transfer.channel));
    for (const { peek, observations } of polled) {
      const { process, transfer } = peek!;
      const receives = bySocket.get(channelKey(process, transfer.channel)) ?? [];
      const lastSent = receives.length > 0 ? (causes.get(receives.at(-1)!)?.time ?? Infinity) : -Infinity;
      const unread = findUnread(peek!, lastSent);
      const firstUnread = unread[0] && firstOf(unread.map((send) => asPost(send, 1))) && unread[0];
      for (const call of itemsOf(observations)) {
        if (call.found !== "readable") continue;
        const receive = receives[firstWhere(0, receives.length, (i) => receives[i]!.time > call.began)];
        const send = receive ? causes.get(receive) : firstUnread;
        const poll = {
          ...peek!,
          processIndex: call.process,
          time: call.ended,
          transfer: { ...transfer, event: call.event },
        };
        // Across hosts, only its receive shows that a datagram has arrived at all.
        if (send && (receive ?? send.process.clock === process.clock) && couldCause(send, poll))
          this.addWake(asPost(send, 1), call);
      }
    }
  }

  private useOf({ process, transfer }: Operation): ChannelUse {
    return this.uses.get(channelKey(process, transfer.channel)) ?? UNUSED;
  }

  private countData({ sends, receives }: StreamData, isRemote: boolean): CounterEdges {
    const posts = viewOf(sends, (send) => asPost(send, sizeOf(send)));
    const takes = viewOf(receives, (receive) => asTake(receive, consumedBy(receive)));
    return new CounterEdges({ initial: 0, posts, takes, isRemote }, this.addWake);
  }

  /** Each read makes room in a pipe, and each write takes some. Gives nothing for a pipe that is never full. */
  private countRoom({ sends, receives }: StreamData, capacity = Infinity): CounterEdges | undefined {
    let total = 0;
    for (let i = 0; i < sends.length && total < capacity; i++) total += sizeOf(sends.at(i)!);
    if (total < capacity) return undefined;
    const posts = viewOf(inOrder(receives, beganAt), (receive) => asPost(receive, consumedBy(receive)));
    const takes = viewOf(inOrder(sends, endedAt), (send) => asTake(send, sizeOf(send)));
    return new CounterEdges({ initial: capacity, posts, takes }, this.addWake);
  }

  /** Links the opens of a FIFO. Gives a function that links a call which found the other end closed. */
  private pipeEnds({ holds }: ChannelUse): (call: Observation) => void {
    linkOpens(holds, this.addWake);
    const gaps = gapsBetween(holds);
    const [readers, writers] = (["reads", "writes"] as const).map(
      (side) =>
        new Closes(
          holds.filter((hold) => hold[side]),
          this.addWake,
        ),
    );
    return (call) => {
      // Those who had a FIFO open before the last time that anyone had are no cause.
      const since = gaps[firstWhere(0, gaps.length, (i) => gaps[i]!.time >= call.began) - 2]?.time;
      (call.found === "ended" || call.found === "readable" ? writers : readers)!.link(call, {
        isSure: isSure(call),
        since,
      });
    };
  }

  /** Gives a function that links a call on `own` that found no more data, or found the connection broken. */
  private socketEnds(own: ChannelUse, peer: ChannelUse, isRemote: boolean): (call: Observation) => void {
    const closes = new Closes(peer.holds, this.addWake, isRemote);
    const told = new Set<string>();
    return (call) => {
      const isBroken = call.found === "broken" || call.found === "failed";
      const key = `${call.process} ${isBroken}`;
      // On another host, a timeout or the network may have been the cause.
      if (told.has(key) || (isRemote && call.found !== "ended")) return;
      const isBefore = ({ began }: Shutdown): boolean => began <= call.ended;
      const local = own.shutdowns.filter((each) => isBefore(each) && (isBroken ? each.writes : each.reads));
      const remote = peer.shutdowns.filter(
        (each) => (isRemote || isBefore(each)) && (isBroken ? each.reads : each.writes),
      );
      const shutdowns = isRemote && local.length > 0 ? local : [...local, ...remote];
      const cause = firstOf(shutdowns);
      if (cause) this.addWake(cause, call);
      if (shutdowns.length > 0 || closes.link(call, { isSure: isSure(call) })) told.add(key);
    };
  }
}
