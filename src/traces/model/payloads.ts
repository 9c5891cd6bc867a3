/** Gives sends and receives their bytes from a packet capture, wherever it is certain which bytes those are. */
import { isWildcard } from "../../causality/model.js";
import { pairUp } from "../../causality/streams.js";
import { firstWhere, groupBy } from "../../support/collections.js";
import { plural } from "../../support/text.js";
import type { Packet } from "../events/driver.js";
import { MAX_PAYLOAD, bytesMoved, payloadOf, plainIp, setPayload, type TraceEvent } from "../events/event.js";
import type { Trace } from "../events/trace.js";
import type { End } from "./connections.js";

/** Past this many different datagrams of one size, none is identified by its first bytes. */
const MAX_CANDIDATES = 1000;

const sizeOf = (event: TraceEvent): number => Math.max(bytesMoved(event) ?? 0, 0);

/** Whether what the tracer saw of the payload is how these bytes begin. */
function agrees(event: TraceEvent, bytes: Buffer): boolean {
  const seen = payloadOf(event)?.subarray(0, bytes.length);
  return !seen || seen.equals(bytes.subarray(0, seen.length));
}

/** One direction of a captured connection. Segments may be repeated, out of order or missing. */
class Stream {
  readonly time: number;
  /** The capture has its SYN, so offsets count from the true start of the stream. */
  readonly opened: boolean;
  readonly start: number;
  readonly size: number;
  private readonly segments: Packet[] = [];

  constructor(packets: Packet[]) {
    this.time = packets[0]!.time;
    this.opened = packets.some(({ opens }) => opens);
    const carrying = packets.filter(({ size }) => size > 0).sort((a, b) => a.offset - b.offset);
    this.start = this.opened ? 0 : (carrying[0]?.offset ?? 0);
    this.size = carrying.reduce((end, { offset, size }) => Math.max(end, offset + size), this.start) - this.start;
    let reached = -Infinity;
    for (const segment of carrying) {
      if (segment.offset + segment.bytes.length > reached) this.segments.push(segment);
      reached = Math.max(reached, segment.offset + segment.bytes.length);
    }
  }

  /** Up to the first byte that was not captured. */
  read(from: number, size: number): Buffer {
    const { segments } = this;
    const parts: Buffer[] = [];
    let at = this.start + from;
    const end = at + size;
    let i = firstWhere(0, segments.length, (j) => segments[j]!.offset + segments[j]!.bytes.length > at);
    for (; at < end && segments[i] && segments[i]!.offset <= at; i++) {
      const { bytes, offset } = segments[i]!;
      const part = bytes.subarray(at - offset, end - offset);
      parts.push(part);
      at += part.length;
    }
    return Buffer.concat(parts);
  }
}

/** The sends, or the receives, on one end of a traced connection. */
interface Flow {
  time: number;
  opened: boolean;
  calls: TraceEvent[];
}

function* streamPayloads(trace: Trace, ends: End[], packets: Packet[]): Generator<[TraceEvent, Buffer]> {
  const route = ({ src, dst }: Packet): string => `${src.ip} ${src.port} ${dst.ip} ${dst.port}`;
  const captured = groupBy(packets, route);
  for (const type of ["SND", "RCV"]) {
    const flows = ends.map((end): Flow => {
      const all = end.map((v) => trace.events[v]!);
      const opened = all.some((event) => event.type === "CONNECT" || event.type === "ACCEPT");
      return { time: trace.timeOf(end[0]!), opened, calls: all.filter((event) => event.type === type) };
    });
    const routeOf = ({ calls: [first] }: Flow): string =>
      first ? `${plainIp(first.src!)} ${first.src_port} ${plainIp(first.dst!)} ${first.dst_port}` : "";
    for (const [name, uses] of groupBy(flows, routeOf)) {
      const streams = [...groupBy(captured.get(name) ?? [], ({ connection }) => connection).values()]
        .map((own) => new Stream(own))
        .filter(({ size }) => size > 0);
      for (const pair of pairUp<Flow | Stream>(uses, streams, ({ time }) => time)) {
        const [{ calls, opened }, stream] = pair as [Flow, Stream];
        const total = calls.reduce((sum, call) => sum + (call.peek ? 0 : sizeOf(call)), 0);
        // The offsets agree only if both saw the connection open, or both saw the same number of bytes.
        if (!(opened && stream.opened) && total !== stream.size) continue;
        let offset = 0;
        const found = calls.map((call): [TraceEvent, Buffer] => {
          const bytes = stream.read(offset, Math.min(sizeOf(call), MAX_PAYLOAD));
          if (!call.peek) offset += sizeOf(call);
          return [call, bytes];
        });
        if (found.every(([call, bytes]) => agrees(call, bytes))) yield* found;
      }
    }
  }
}

/**
 * Calls and packets are paired in order if there are equally many and all agree. Otherwise a call gets a payload only
 * if no other fits it.
 */
function* datagramPayloads(all: TraceEvent[], packets: Packet[]): Generator<[TraceEvent, Buffer]> {
  const captured = groupBy(packets, ({ dst, size }) => `${dst.port} ${size}`);
  const groups = groupBy(all, (e) => `${e.type} ${e.src} ${e.src_port} ${e.dst} ${e.dst_port} ${sizeOf(e)}`);
  const isAt = (ip: string | undefined, seen: string): boolean => !ip || isWildcard(ip) || plainIp(ip) === seen;
  for (const calls of groups.values()) {
    const { src, src_port: port, dst, dst_port: dstPort } = calls[0]!;
    const fitting = (captured.get(`${dstPort} ${sizeOf(calls[0]!)}`) ?? []).filter(
      (packet) => isAt(src, packet.src.ip) && isAt(dst, packet.dst.ip) && (!port || port === packet.src.port),
    );
    if (fitting.length === calls.length && calls.every((call, i) => !call.peek && agrees(call, fitting[i]!.bytes))) {
      for (const [i, call] of calls.entries()) yield [call, fitting[i]!.bytes];
      continue;
    }
    const distinct = [...new Map(fitting.map(({ bytes }) => [bytes.toString("latin1"), bytes])).values()];
    for (const call of distinct.length > MAX_CANDIDATES || fitting.length < calls.length ? [] : calls) {
      const [only, another] = distinct.filter((bytes) => agrees(call, bytes));
      if (only && !another) yield [call, only];
    }
  }
}

export function addPayloads(trace: Trace, ends: End[], datagrams: number[], packets: Packet[]): void {
  const by = groupBy(packets, ({ transport }) => transport);
  const udp = datagrams.map((v) => trace.events[v]!).filter((event) => event.socket_type === "UDP");
  let added = 0;
  for (const found of [streamPayloads(trace, ends, by.get("TCP") ?? []), datagramPayloads(udp, by.get("UDP") ?? [])])
    for (const [event, bytes] of found) {
      if (bytes.length === 0) continue;
      if (bytes.length > (payloadOf(event)?.length ?? 0)) setPayload(event, bytes);
      added++;
    }
  const wanted = trace.events.filter(
    (event) => /^(SND|RCV) (TCP|UDP)$/.test(`${event.type} ${event.socket_type}`) && sizeOf(event) > 0,
  );
  trace.notes.add(
    `The ${plural(packets.length, "captured packet")} hold the payloads of ${added} of ${wanted.length} sends and receives.`,
  );
}
