/**
 * Messages that arrive whole. They are matched by their id if they have one, and else by addresses and payload, as in a
 * recording (src/causality/datagrams.ts).
 */
import { crc32 } from "node:zlib";
import { endpointOf, matchDatagrams } from "../../causality/datagrams.js";
import { isLoopback, type Operation, type Address, type OnMatch, type Process } from "../../causality/model.js";
import { groupBy, memo } from "../../support/collections.js";
import { bytesMoved, hostOf, payloadOf, plainIp, type AddEdge } from "../events/event.js";
import type { Trace } from "../events/trace.js";

/**
 * If an id is sent several times, each receiver's first copy is taken to be from the first send, and so on. At worst
 * that is too early a send, which orders less but nothing wrongly.
 */
export function linkByMessageId({ events }: Trace, candidates: number[], link: AddEdge): void {
  for (const members of groupBy(candidates, (v) => events[v]!.message).values()) {
    const sends = members.filter((v) => events[v]!.type === "SND");
    const receives = members.filter((v) => events[v]!.type === "RCV");
    if (sends.length === 1) for (const receive of receives) link("message", sends[0]!, receive);
    if (sends.length <= 1) continue;
    const sender = (v: number): string => `${events[v]!.src}:${events[v]!.src_port}`;
    const route = (v: number): string => `${sender(v)} ${events[v]!.dst}:${events[v]!.dst_port}`;
    const byRoute = groupBy(sends, route);
    const bySender = groupBy(sends, sender);
    const oneSender = sends.every((v) => events[v]!.thread === events[sends[0]!]!.thread);
    for (const copies of groupBy(receives, route).values()) {
      const own = byRoute.get(route(copies[0]!));
      const earliest = bySender.get(sender(copies[0]!))?.[0] ?? (oneSender ? sends[0] : undefined);
      copies.forEach((receive, i) => {
        const send = own ? own[Math.min(i, own.length - 1)] : earliest;
        if (send !== undefined) link("message", send, receive);
      });
    }
  }
}

const address = (ip: string | undefined, port: number | undefined): Address | undefined =>
  port === undefined ? undefined : { kind: "ip", ip: plainIp(ip ?? "0.0.0.0"), port };

/**
 * Presents events as the operations of a recording. Each host stands for a process, and each event keeps its number.
 */
function toOperations(trace: Trace, candidates: number[]): Operation[] {
  const { events } = trace;
  // Tracers keep different amounts of a payload. Only as much can be compared as all have.
  const comparableLength = new Map<string, number>();
  const portAndSize = (v: number): string => `${events[v]!.dst_port} ${bytesMoved(events[v]!)}`;
  for (const v of candidates)
    comparableLength.set(
      portAndSize(v),
      Math.min(comparableLength.get(portAndSize(v)) ?? Infinity, payloadOf(events[v]!)?.length ?? 0),
    );
  const hosts = new Map<string, Process>();
  return candidates.map((v): Operation => {
    const event = events[v]!;
    const clock = hostOf(event.thread);
    const process = memo(hosts, clock, () => ({
      pid: 0,
      kernel: "",
      network: "",
      clock,
      interfaces: [],
      times: [-Infinity],
      transfers: [],
    }));
    const source = address(event.src, event.src_port);
    const target = address(event.dst, event.dst_port);
    const isSend = event.type === "SND";
    return {
      processIndex: trace.threadOf[v]!,
      process,
      ordinal: v,
      time: trace.timeOf(v),
      transfer: {
        flow: isSend ? "send" : event.peek ? "peek" : "receive",
        event: v,
        channel: { type: "datagram", inode: 0, local: isSend ? (source ?? address(undefined, 0)) : target },
        length: bytesMoved(event) ?? 0,
        hash: crc32(payloadOf(event)?.subarray(0, comparableLength.get(portAndSize(v))) ?? ""),
        partial: event.truncated === true,
        address: isSend ? target : source,
      },
    };
  });
}

/** What is sent over a loopback is first offered to the sender's own host. */
export function linkByAddress(trace: Trace, candidates: number[], link: AddEdge): void {
  const operations = toOperations(trace, candidates);
  const matched = new Set<Operation>();
  const onMatch: OnMatch = (send, receive) => {
    const from = send.transfer.event;
    const to = receive.transfer.event;
    // Within one recording, the hashes of whole payloads have decided already.
    if (trace.events[to]!.position !== undefined && trace.sourceOf(from) === trace.sourceOf(to)) return;
    matched.add(send).add(receive);
    link("message", from, to);
  };
  const match = (among: Operation[]): void => {
    for (const toEndpoint of groupBy(among, endpointOf).values()) matchDatagrams(toEndpoint, new Set(), onMatch);
  };
  const isLocal = ({ transfer: { address } }: Operation): boolean =>
    address?.kind !== "ip" || address.ip === "unix" || isLoopback(address.ip);
  for (const onHost of groupBy(operations.filter(isLocal), ({ process }) => process).values()) match(onHost);
  match(operations.filter((operation) => !matched.has(operation)));
}
