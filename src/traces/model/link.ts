/**
 * Adds the edges that follow from the events' fields, whichever driver made them: those of threads, connections, pipes
 * and datagrams. Locks and waits leave a choice, and go to the solver (synchronisation.ts).
 */
import { forEachArc } from "../../causality/graph.js";
import type { Packet } from "../events/driver.js";
import { EDGE_KINDS, SOCKET_TYPES, bytesMoved, type AddEdge, type TraceEvent } from "../events/event.js";
import type { Trace } from "../events/trace.js";
import { linkConnections, linkPipes } from "./connections.js";
import { linkByAddress, linkByMessageId } from "./datagrams.js";
import { addPayloads } from "./payloads.js";
import { linkThreads } from "./threads.js";

type Method = "connection" | "pipe" | "id" | "address";

/** How the other end of a socket event can be found, if at all. */
function methodFor(event: TraceEvent): Method | undefined {
  const { type, socket_type: transport, src, dst, socket, message } = event;
  if (!SOCKET_TYPES.has(type) || transport === "SIGNAL") return undefined;
  const isDatagram = transport === "UDP" || transport === "UNIX-DGRAM";
  const hasEnds = src !== undefined && dst !== undefined;
  if (type !== "SND" && type !== "RCV") return !isDatagram && (hasEnds || socket) ? "connection" : undefined;
  if (transport === "PIPE") return "pipe";
  const countable = hasEnds && !isDatagram && bytesMoved(event) !== undefined;
  if (message && !(countable && transport)) return "id";
  return countable ? "connection" : isDatagram && event.dst_port !== undefined ? "address" : undefined;
}

export function linkEvents(trace: Trace, packets: Packet[]): void {
  const { events, edges } = trace;
  const key = (from: number, to: number): number => from * events.length + to;
  const stated = new Set<number>();
  for (const kind of EDGE_KINDS) if (kind !== "turn") forEachArc(edges[kind], (from, to) => stated.add(key(from, to)));
  const link: AddEdge = (kind, from, to) => {
    if (from !== to && !(stated.size > 0 && stated.has(key(from, to)))) edges[kind].push(from, to);
  };

  const by: Record<Method, number[]> = { connection: [], pipe: [], id: [], address: [] };
  events.forEach((event, v) => {
    const method = methodFor(event);
    if (method) by[method].push(v);
  });
  const unsettled = (members: number[]): number[] => members.filter((v) => !trace.settled[v]);
  linkThreads(trace, link);
  const ends = linkConnections(trace, by.connection, link);
  linkPipes(trace, unsettled(by.pipe), link);
  linkByMessageId(trace, unsettled(by.id), link);
  if (packets.length > 0) addPayloads(trace, ends, by.id.concat(by.address), packets);
  linkByAddress(trace, unsettled(by.address), link);
}
