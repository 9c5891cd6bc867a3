/**
 * The input and output of causal ordering: processes, what they sent and received, and happens-before edges between
 * their events. Nothing here depends on where a run was read from. Times are in microseconds, and an event is named by
 * its index in its process's `times`.
 */

import type { Sequence } from "../support/collections.js";

export type Address = { kind: "ip"; ip: string; port: number } | { kind: "unix"; path: string };

export interface Process {
  pid: number;
  /** Processes with the same one know each other by `pid`. */
  pidNamespace?: string;
  /** Its pid in an enclosing namespace, if it has one of its own and that is known. */
  outerPid?: { pidNamespace: string; pid: number };
  /** Processes with the same `kernel` share pipes and Unix sockets. */
  kernel: string;
  /** Processes with the same `network` share a loopback interface. */
  network: string;
  /** Names the time source. Times can be compared exactly only between processes with the same one. */
  clock: string;
  /** The IP addresses of its host. */
  interfaces: readonly string[];
  /** The time of each event, in program order. */
  times: Sequence<number>;
  transfers: Sequence<Transfer>;
  /**
   * The two inodes of each socket pair that it created, and of each Unix connection that it accepted from a known
   * socket, in both orders. Other processes may be the ones to use them.
   */
  socketPairs?: readonly [number, number][];
  /** The bytes that a receive on a pipe or connection got, if they are known. */
  payloadOf?(receive: Transfer): Buffer | undefined;
}

/** One process's end of a pipe or socket. */
export interface Channel {
  type: "pipe" | "stream" | "sequenced" | "datagram";
  inode: number;
  /** The file system of a pipe. Two FIFOs may have one inode number. */
  device?: number;
  local?: Address;
  peer?: Address;
  peerPid?: number;
  /**
   * From when a datagram socket, or the listener of an accepted one, could be reached. It counts from the process's
   * first event, and is negative if the socket is inherited.
   */
  reachableAfter?: number;
  /** SO_OOBINLINE is set. */
  keepsUrgentInline?: boolean;
  /** What it sends may overtake what was sent before, as in a message queue with priorities. */
  overtakes?: boolean;
}

/** One use of a channel: bytes that were sent or received, or a connection that was opened. */
export interface Transfer {
  flow: "send" | "receive" | "peek" | "connect" | "accept";
  /**
   * The syscall's entry for a send or connect, and its exit otherwise. If a send counted at its exit, a large blocking
   * write could come after its own reply.
   */
  event: number;
  /** By how many events the syscall's exit follows its entry. */
  span?: number;
  channel: Channel;
  length: number;
  /**
   * The CRC-32 of the payload, or `UNKNOWN`. A receive on a pipe or connection has none, and keeps here what
   * `Process.payloadOf` needs to find its bytes.
   */
  hash: number;
  /** It is one byte of urgent data (MSG_OOB). */
  isUrgent?: boolean;
  /** The datagram may have been truncated to fit the buffer, in which case `hash` differs from the sender's. */
  partial: boolean;
  /** The other end, if the call named it. */
  address?: Address;
}

export const UNKNOWN = -1;

export interface EventId {
  process: number;
  event: number;
}

/** `from` happened before `to`. A `wake` is any other cause, such as the close that a reader saw as the end of file. */
export interface Edge {
  kind: "message" | "connection" | "signal" | "process" | "wake";
  from: EventId;
  to: EventId;
  /**
   * For a message or a connection: the index of the sender's and of the receiver's transfer in `Process.transfers`. The
   * events do not tell, as one syscall may make several transfers.
   */
  transfers?: [number, number];
}

/** An I/O operation: a transfer, together with the process that made it and the time. */
export interface Operation {
  processIndex: number;
  process: Process;
  /** The index of `transfer` in `process.transfers`. */
  ordinal: number;
  transfer: Transfer;
  /** That of `transfer.event`. */
  time: number;
  /** From the syscall's entry to its exit. */
  duration?: number;
}

/**
 * A syscall, which took effect at some moment from `began` to `ended`. `event` is the one at which its edges attach.
 */
export interface Interval extends EventId {
  began: number;
  ended: number;
}

export type AddWake = (from: EventId, to: EventId) => void;

const countsAtEntry = ({ flow }: Transfer): boolean => flow === "send" || flow === "connect";
export const entryOf = (transfer: Transfer): number =>
  transfer.event - (countsAtEntry(transfer) ? 0 : (transfer.span ?? 0));
export const exitOf = (transfer: Transfer): number => entryOf(transfer) + (transfer.span ?? 0);
export const beganAt = ({ transfer, time, duration = 0 }: Operation): number =>
  countsAtEntry(transfer) ? time : time - duration;
export const endedAt = (operation: Operation): number => beganAt(operation) + (operation.duration ?? 0);
export const eventOf = ({ processIndex, transfer }: Operation): EventId => ({
  process: processIndex,
  event: transfer.event,
});

/** Whether `a` has certainly taken effect before `b`. Both are sends, or both receives, of one kernel. */
export function precedes(a: Operation, b: Operation): boolean {
  if (a.processIndex !== b.processIndex) return endedAt(a) < beganAt(b);
  // One syscall may make several transfers.
  return a.transfer.event === b.transfer.event ? a.ordinal < b.ordinal : exitOf(a.transfer) < entryOf(b.transfer);
}

/** Names a pipe or socket among those of all processes. */
export const channelKey = ({ kernel }: Process, { type, inode, device = 0 }: Channel): string =>
  `${kernel} ${type === "pipe" ? device : "socket"} ${inode}`;

/** The time from which a channel could be reached, if that is known. */
export const reachableFrom = ({ process, transfer: { channel } }: Operation): number | undefined =>
  channel.reachableAfter === undefined ? undefined : process.times.at(0)! + channel.reachableAfter;

/** Is told of a send and a receive that got its data, or of a connect and its accept. */
export type OnMatch = (from: Operation, to: Operation) => void;
/**
 * Is told once of each receive that may have a recorded sender. If it `isCertain`, it got data of all these sends, in
 * this order. Otherwise it got data of some of them.
 */
export type OnReceive = (receive: Operation, sends: Operation[], isCertain: boolean) => void;

export const formatAddress = (address: Address): string =>
  address.kind === "unix"
    ? address.path
    : `${address.ip.includes(":") ? `[${address.ip}]` : address.ip}:${address.port}`;

/** The name of an abstract Unix socket belongs to a network namespace, and not to a file system. */
export const isAbstract = (address: Address): boolean => address.kind === "unix" && address.path.startsWith("@");
export const isWildcard = (ip: string): boolean => ip === "0.0.0.0" || ip === "::";
export const isLoopback = (ip: string): boolean => ip.startsWith("127.") || ip === "::1" || isWildcard(ip);

/** Two times from one source may be out of order by this many microseconds, from rounding alone. */
const ROUNDING = 2;

/** Rules out a send that came after the receive. Across time sources there is no telling, as they may be skewed. */
export const couldCause = (send: Operation, receive: Operation): boolean =>
  send.processIndex === receive.processIndex
    ? send.transfer.event < receive.transfer.event
    : send.process.clock !== receive.process.clock || send.time <= receive.time + ROUNDING;
