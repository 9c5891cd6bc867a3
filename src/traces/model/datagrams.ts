/** Messages that arrive whole: matched by their id if they have one, else as replay matches them. */
import { crc32 } from "node:zlib";
import { matchDatagrams } from "../../causality/datagrams.js";
import { isLoopback, type Act, type Address, type Process } from "../../causality/model.js";
import { groupBy, memo } from "../../support/collections.js";
import { bytesMoved, hostOf, payloadOf, plainIp } from "../events/event.js";
import type { Trace } from "../events/trace.js";
import type { Link } from "./link.js";

/** If an id is sent again, each receiver's first copy is from the first send, and so on: at worst too early a send. */
export function linkByMessageId({ events }: Trace, candidates: number[], link: Link): void {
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

function toActs(trace: Trace, candidates: number[]): Act[] {
  const { events } = trace;
  // Tracers keep different amounts of a payload. Only as much can be compared as all have.
  const known = new Map<string, number>();
  const peers = (v: number): string => `${events[v]!.dst_port} ${bytesMoved(events[v]!)}`;
  for (const v of candidates)
    known.set(peers(v), Math.min(known.get(peers(v)) ?? Infinity, payloadOf(events[v]!)?.length ?? 0));
  const hosts = new Map<string, Process>();
  return candidates.map((v): Act => {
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
      index: trace.threadOf[v]!,
      process,
      ordinal: v,
      time: trace.timeOf(v),
      transfer: {
        flow: isSend ? "send" : event.peek ? "peek" : "receive",
        event: v,
        channel: { type: "datagram", inode: 0, local: isSend ? (source ?? address(undefined, 0)) : target },
        length: bytesMoved(event) ?? 0,
        hash: crc32(payloadOf(event)?.subarray(0, known.get(peers(v))) ?? ""),
        partial: event.truncated === true,
        address: isSend ? target : source,
      },
    };
  });
}

/** What is sent over a loopback is first offered to the sender's own host. */
export function linkByAddress(trace: Trace, candidates: number[], link: Link): void {
  const acts = toActs(trace, candidates);
  const matched = new Set<Act>();
  const match = (among: Act[]): void =>
    matchDatagrams(among, new Set(), (send, receive) => {
      const from = send.transfer.event;
      const to = receive.transfer.event;
      // Within one recording, the hashes of whole payloads have decided already.
      if (trace.events[to]!.position !== undefined && trace.sourceOf(from) === trace.sourceOf(to)) return;
      matched.add(send).add(receive);
      link("message", from, to);
    });
  const isLocal = ({ transfer: { address } }: Act): boolean =>
    address?.kind !== "ip" || address.ip === "unix" || isLoopback(address.ip);
  for (const onHost of groupBy(acts.filter(isLocal), ({ process }) => process).values()) match(onHost);
  match(acts.filter((act) => !matched.has(act)));
}
