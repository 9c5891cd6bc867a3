/** The event that every driver makes and every output shows. Its fields are those of TAZ, Falcon's format. */
import { isUtf8 } from "node:buffer";

/** In the order of TAZ's enum, whose numbers begin at 1. */
// prettier-ignore
export const EVENT_TYPES = [
  "CREATE", "START", "END", "JOIN", "LOG", "R", "W", "SND", "RCV", "CLOSE", "CONNECT", "ACCEPT", "SHUTDOWN",
  "HANDLERBEGIN", "HANDLEREND", "LOCK", "UNLOCK", "WAIT", "NOTIFY", "NOTIFYALL",
] as const;

/** An event of any other type is ordered only within its thread. */
export type EventType = (typeof EVENT_TYPES)[number] | (string & {});

export const SOCKET_TYPES: ReadonlySet<string> = new Set(["SND", "RCV", "CLOSE", "CONNECT", "ACCEPT", "SHUTDOWN"]);

export type Timestamp = number | bigint;

export interface TraceEvent {
  type: EventType;
  /** As `name@host`. */
  thread: string;
  timestamp?: Timestamp;
  id?: number;
  child?: string;
  socket?: string;
  /** TCP and UNIX are streams with two ends, PIPE is one stream, and UDP and UNIX-DGRAM carry datagrams. */
  socket_type?: string;
  /** Where the bytes come from and go to. For CONNECT and ACCEPT, `src` is the client. */
  src?: string;
  src_port?: number;
  dst?: string;
  dst_port?: number;
  size?: number;
  /** The bytes that were moved, where `size` is only the buffer's. */
  returned_value?: number;
  /** A receive that leaves its bytes to be received again. */
  peek?: boolean;
  /** What a SHUTDOWN ends: RD, WR or RDWR. */
  how?: string;
  /** The first bytes that were moved: as text if they are text, else in hex. */
  payload?: string;
  payload_hex?: string;
  /** A LOG's text, or the id of a message. */
  message?: string;
  variable?: string;
  loc?: string;
  /** In a recording, as NODE:SLICE. */
  position?: string;
  /** Its clock in the replay, in microseconds. */
  replay_clock?: number;
  /** For a LOG that was made from a `Mark`: `hit`, `violation` or `now`. */
  mark?: string;
  data?: unknown;
  [other: string]: unknown;
}

/**
 * A `turn` edge says that two threads ran one after the other: those of a recording that share memory, or the lanes of
 * one host's spans. Like program order, it orders events but is not listed among their `dependencies`.
 */
export const EDGE_KINDS = ["message", "connect", "close", "fork", "join", "signal", "lock", "notify", "turn"] as const;
export type EdgeKind = (typeof EDGE_KINDS)[number];

/** For each kind, a flat list of event numbers: from, to, from, to. */
export type Edges = Record<EdgeKind, number[]>;
/** Adds an edge: the event `from` happened before the event `to`. */
export type AddEdge = (kind: EdgeKind, from: number, to: number) => void;

export const noEdges = (): Edges => Object.fromEntries(EDGE_KINDS.map((kind) => [kind, []])) as unknown as Edges;

/** The part after the last `@`. A thread name without one is its own host. */
export const hostOf = (thread: string): string => thread.slice(thread.lastIndexOf("@") + 1);

export const bytesMoved = (event: TraceEvent): number | undefined => event.returned_value ?? event.size;

export const MAX_PAYLOAD = 4096;

export function payloadOf({ payload, payload_hex: hex }: TraceEvent): Buffer | undefined {
  if (typeof payload === "string") return Buffer.from(payload);
  return typeof hex === "string" ? Buffer.from(hex, "hex") : undefined;
}

export function setPayload(event: TraceEvent, all: Buffer): void {
  const bytes = all.subarray(0, MAX_PAYLOAD);
  const text = isUtf8(bytes) ? bytes.toString() : undefined;
  const readable = text !== undefined && !/[^\P{Cc}\t\r\n]/u.test(text);
  event.payload = readable ? text : undefined;
  event.payload_hex = readable ? undefined : bytes.toString("hex");
}

export interface Endpoint {
  ip: string;
  port: number;
}

/** An IPv4-mapped address becomes the IPv4 address that the other end sees. */
export const plainIp = (ip: string): string => (ip.startsWith("::ffff:") && ip.includes(".") ? ip.slice(7) : ip);

/** The fields that say who talks to whom. */
export function addressing(src: Endpoint | undefined, dst: Endpoint | undefined): Partial<TraceEvent> {
  const socket = src && dst && [`${src.ip}:${src.port}`, `${dst.ip}:${dst.port}`].sort().join("-");
  return { socket, src: src?.ip, src_port: src?.port, dst: dst?.ip, dst_port: dst?.port };
}

/** One line that says what happened, without the type. */
export function summarise(event: TraceEvent): string {
  const { type, socket_type: transport } = event;
  if (!SOCKET_TYPES.has(type)) {
    const subject = event.child ?? event.variable ?? event.message ?? event.filename ?? event.loc ?? "";
    return String(subject).trimStart().split("\n", 1)[0]!;
  }
  if (transport === "SIGNAL") return String(event.signal ?? "signal");
  const [ip, port] = type === "RCV" || type === "ACCEPT" ? [event.src, event.src_port] : [event.dst, event.dst_port];
  const peer = ip === undefined ? (event.socket ?? "") : port === undefined ? ip : `${ip}:${port}`;
  if (type === "CLOSE" || type === "SHUTDOWN") return event.socket ?? peer;
  const size = type === "SND" || type === "RCV" ? bytesMoved(event) : undefined;
  const direction = ip === undefined ? "on" : type === "RCV" || type === "ACCEPT" ? "from" : "to";
  return [size !== undefined && `${size} B`, peer && `${direction} ${peer}`].filter(Boolean).join(" ");
}
