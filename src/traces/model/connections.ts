/**
 * Stream sockets and pipes: finds which events belong to which end of which connection, and adds the edges between the
 * two ends.
 *
 * Events are grouped by their pair of addresses, and then into its two sides. A send or receive says which side it is
 * on. Tracers disagree about `src` and `dst` on the other events, so those go with the thread or host that moved the
 * bytes. On each side, a CONNECT or ACCEPT begins a new end, as addresses are used again. The ends of the two sides are
 * paired by time, and their bytes are matched as in a recording (src/causality/streams.ts).
 */
import { isLoopback } from "../../causality/model.js";
import { matchRanges } from "../../causality/stream-data.js";
import { pairUp } from "../../causality/streams.js";
import { groupBy, memo } from "../../support/collections.js";
import { plural } from "../../support/text.js";
import { bytesMoved, hostOf, plainIp, type AddEdge, type TraceEvent } from "../events/event.js";
import type { Trace } from "../events/trace.js";

/** The events on one end of one connection, in order of time. */
export type End = number[];

/** Side 0 has the address that sorts first. */
type Side = 0 | 1;
const other = (side: Side): Side => (side ? 0 : 1);
const movesBytes = ({ type }: TraceEvent): boolean => type === "SND" || type === "RCV";
const opens = ({ type }: TraceEvent): boolean => type === "CONNECT" || type === "ACCEPT";

/** The connection's name, and the side that `src` is, which is unknown if there is only `socket`. */
function identify({ src, src_port, dst, dst_port, socket }: TraceEvent): [name: string, source: Side | undefined] {
  if (src === undefined || dst === undefined) return [socket!.split("-").map(plainIp).sort().join("-"), undefined];
  const from = `${plainIp(src)}:${src_port}`;
  const to = `${plainIp(dst)}:${dst_port}`;
  return from < to ? [`${from}-${to}`, 0] : [`${to}-${from}`, 1];
}

/** Splits the events on one pair of addresses by side. `sources` has the side of each event's `src`, or -1. */
function bySide({ events }: Trace, members: number[], sources: Int8Array): [number[], number[]] {
  const sides = new Map<number, Side>();
  const sideByFields = (v: number): Side => {
    const source = Math.max(sources[v]!, 0) as Side;
    return events[v]!.type === "RCV" || events[v]!.type === "ACCEPT" ? other(source) : source;
  };
  const unsure = members.filter((v) => !movesBytes(events[v]!));
  if (unsure.length > 0) {
    const users = [new Set<string>(), new Set<string>()] as const;
    for (const v of members) if (movesBytes(events[v]!)) users[sideByFields(v)].add(events[v]!.thread);
    const hosts = users.map((threads) => new Set([...threads].map(hostOf)));
    const only = (sets: readonly Set<string>[], name: string): Side | undefined =>
      sets[0]!.has(name) === sets[1]!.has(name) ? undefined : sets[0]!.has(name) ? 0 : 1;
    const byUse = (v: number): Side | undefined =>
      only(users, events[v]!.thread) ??
      (hosts.every(({ size }) => size > 0) ? only(hosts, hostOf(events[v]!.thread)) : undefined);
    const [connect, accept] = ["CONNECT", "ACCEPT"].map((type) => unsure.find((v) => events[v]!.type === type));
    const [connecting, accepting] = [connect, accept].map((v) => (v === undefined ? undefined : byUse(v)));
    const named = connect !== undefined && sources[connect]! >= 0 ? sideByFields(connect) : undefined;
    const client = named ?? connecting ?? other(accepting ?? (accept === undefined ? 1 : sideByFields(accept)));
    for (const v of unsure) {
      const { type } = events[v]!;
      sides.set(v, type === "CONNECT" ? client : type === "ACCEPT" ? other(client) : (byUse(v) ?? sideByFields(v)));
    }
  }
  const split: [number[], number[]] = [[], []];
  for (const v of members) split[sides.get(v) ?? sideByFields(v)].push(v);
  return split;
}

function splitIntoEnds(trace: Trace, members: number[]): End[] {
  const ends: End[] = [];
  let opened = false;
  for (const v of members) {
    const end = ends.at(-1);
    const opening = opens(trace.events[v]!);
    // Another thread's first read may have the same timestamp as the ACCEPT, and be sorted before it.
    if (end && !(opening && (opened || trace.timeOf(end[0]!) < trace.timeOf(v)))) end.push(v);
    else ends.push([v]);
    opened ||= opening;
  }
  return ends;
}

/**
 * A CONNECT that is repeated, as it failed or had not finished, is no connection of its own. Such ends are dropped only
 * while there are more than `wanted`.
 */
function withoutRetries({ events }: Trace, ends: End[], wanted: number): End[] {
  const retries = ends.filter((end, i) => end.length === 1 && events[end[0]!]!.type === "CONNECT" && ends[i + 1]);
  const dropped = new Set(retries.slice(0, Math.max(ends.length - wanted, 0)));
  return ends.filter((end) => !dropped.has(end));
}

function linkBytes({ events }: Trace, writer: number[], reader: number[], link: AddEdge): void {
  matchRanges(
    writer.filter((v) => events[v]!.type === "SND"),
    reader.filter((v) => events[v]!.type === "RCV"),
    (v) => Math.max(bytesMoved(events[v]!) ?? 0, 0),
    (v) => events[v]!.peek === true,
    (send, receive) => link("message", send, receive),
  );
}

/** A receive of nothing is the end of the stream, which the writer caused, unless the reader had shut its own side. */
function linkClosing({ events }: Trace, writer: End, reader: End, link: AddEdge): void {
  const shutsDown = (v: number, unlessOnly: string): boolean =>
    events[v]!.type === "SHUTDOWN" && events[v]!.how !== unlessOnly;
  const cause = writer.find((v) => shutsDown(v, "RD")) ?? writer.findLast((v) => events[v]!.type === "CLOSE");
  const end = reader.find((v) => (events[v]!.type === "RCV" && bytesMoved(events[v]!) === 0) || shutsDown(v, "WR"));
  if (cause !== undefined && end !== undefined && events[end]!.type === "RCV") link("close", cause, end);
}

/**
 * Every host has its own loopback, so the sides are split by host. But what TAZ calls a host may be a process, so the
 * events of hosts that have only one side stay together.
 */
function byLoopback(trace: Trace, sides: [number[], number[]]): [number[], number[]][] {
  const [left, right] = sides.map((side) => groupBy(side, (v) => hostOf(trace.events[v]!.thread)));
  const whole = new Set([...left!.keys()].filter((host) => right!.has(host)));
  const lone = (side: number[]): number[] => side.filter((v) => !whole.has(hostOf(trace.events[v]!.thread)));
  return [
    ...[...whole].map((host): [number[], number[]] => [left!.get(host)!, right!.get(host)!]),
    [lone(sides[0]), lone(sides[1])],
  ];
}

/** Returns all ends, with or without a partner. */
export function linkConnections(trace: Trace, candidates: number[], link: AddEdge): End[] {
  const { events } = trace;
  const sources = new Int8Array(events.length);
  const connections = new Map<string, number[]>();
  for (const v of candidates) {
    const [name, source] = identify(events[v]!);
    sources[v] = source ?? -1;
    memo(connections, name, () => []).push(v);
  }

  const all: End[] = [];
  let unopened = 0;
  for (const [name, members] of connections) {
    const both = bySide(trace, members, sources);
    const isLocal = name.startsWith("unix:") || isLoopback(name.replace(/:\d+-.*/, ""));
    for (const sides of isLocal ? byLoopback(trace, both) : [both]) {
      const [left, right] = sides.map((side) => splitIntoEnds(trace, side)) as [End[], End[]];
      for (const end of left.concat(right)) all.push(end);
      const open = (ends: End[], opposite: End[]): End[] =>
        withoutRetries(trace, ends, opposite.length).filter((end) => !end.some((v) => trace.settled[v]));
      for (const [a, b] of pairUp(open(left, right), open(right, left), (end) => trace.timeOf(end[0]!))) {
        const openings = a.concat(b).filter((v) => opens(events[v]!));
        const [connect, accept] = ["CONNECT", "ACCEPT"].map((type) => openings.find((v) => events[v]!.type === type));
        if (connect !== undefined && accept !== undefined) link("connect", connect, accept);
        if (openings.length === 0 && !name.startsWith("unix:")) unopened++;
        for (const [writer, reader] of [
          [a, b],
          [b, a],
        ] as const) {
          linkBytes(trace, writer, reader, link);
          linkClosing(trace, writer, reader, link);
        }
      }
    }
  }
  if (unopened > 0)
    trace.notes.add(
      `The opening of ${plural(unopened, "connection")} is not in the trace. Both ends are taken to begin at the same byte.`,
    );
  return all;
}

export function linkPipes(trace: Trace, candidates: number[], link: AddEdge): void {
  const nameOf = (v: number): string => `${hostOf(trace.events[v]!.thread)} ${trace.events[v]!.socket}`;
  for (const members of groupBy(candidates, nameOf).values()) linkBytes(trace, members, members, link);
}
