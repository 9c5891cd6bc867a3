/**
 * A tracer learns a client's own port only from a later call on the socket. If it saw none, the CONNECT has just the
 * server's address, and cannot be matched as in connections.ts.
 */
import { forEachArc } from "../../causality/graph.js";
import { isLoopback } from "../../causality/model.js";
import { groupBy } from "../../support/collections.js";
import { plural } from "../../support/text.js";
import { hostOf, plainIp, type AddEdge } from "../events/event.js";
import type { Trace } from "../events/trace.js";

/**
 * Pairs such CONNECTs with the ACCEPTs at that address that have no partner, where only one pairing is possible: there
 * are as many of each, and each side is one thread, so that the listening queue keeps their order.
 */
export function linkHalfKnownConnections(trace: Trace, link: AddEdge): void {
  const { events, threadOf } = trace;
  const isHalfKnown = (v: number): boolean => {
    const { type, socket_type: transport, src_port: own, dst_port: peer } = events[v]!;
    return type === "CONNECT" && transport === "TCP" && own === undefined && peer !== undefined && !trace.settled[v];
  };
  const connects: number[] = [];
  for (let v = 0; v < events.length; v++) if (isHalfKnown(v)) connects.push(v);
  if (connects.length === 0) return;

  const linked = new Set<number>();
  forEachArc(trace.edges.connect, (from, to) => linked.add(from).add(to));
  const serverOf = (v: number): string => `${plainIp(events[v]!.dst ?? "")}:${events[v]!.dst_port}`;
  const accepts = groupBy(
    [...events.keys()].filter((v) => events[v]!.type === "ACCEPT" && !linked.has(v)),
    serverOf,
  );
  const isOneThread = (all: number[]): boolean => all.every((v) => threadOf[v] === threadOf[all[0]!]);
  for (const [server, own] of groupBy(
    connects.filter((v) => !linked.has(v)),
    serverOf,
  )) {
    const all = accepts.get(server) ?? [];
    // Each host has its own loopback, but a traced client and server on one machine may be two files.
    const onSameHost = all.filter((v) => hostOf(events[v]!.thread) === hostOf(events[own[0]!]!.thread));
    const candidates = isLoopback(plainIp(events[own[0]!]!.dst ?? "")) && onSameHost.length > 0 ? onSameHost : all;
    if (candidates.length === 0) continue;
    const isCertain = candidates.length === own.length && isOneThread(own) && isOneThread(candidates);
    if (isCertain) for (const [i, connect] of own.entries()) link("connect", connect, candidates[i]!);
    const outcome = isCertain
      ? "It is matched by the server's address alone, as if no other client had connected"
      : `It cannot be matched with ${plural(candidates.length, "accept")} there`;
    trace.notes.add(
      `${trace.whereIs(own[0]!)}: the client's port of ${plural(own.length, "connection")} to ${server} is not in the trace. ${outcome}. Trace read, write and close too.`,
    );
  }
}
