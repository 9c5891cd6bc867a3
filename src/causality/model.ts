/**
 * The input and output of causal ordering: processes, what they sent and received, and happens-before edges between
 * their events. Nothing here depends on where a run was read from. Times are in microseconds, and an event is named by
 * its index in its process's `times`.
 */

import type { Sequence } from "../support/collections.js";

export type Address = { kind: "ip"; ip: string; port: number } | { kind: "unix"; path: string };

export interface Process {
  pid: number;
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
   * The two inodes of each socket pair that it created, in both orders. Other processes may be the ones to use them.
   */
  socketPairs?: readonly [number, number][];
}

/** One process's end of a pipe or socket. */
export interface Channel {
  type: "pipe" | "stream" | "sequenced" | "datagram";
  inode: number;
  local?: Address;
  peer?: Address;
  peerPid?: number;
}

/** One use of a channel: bytes that were sent or received, or a connection that was opened. */
export interface Transfer {
  flow: "send" | "receive" | "peek" | "connect" | "accept";
  /**
   * The syscall's entry for a send or connect, and its exit otherwise. If a send counted at its exit, a large blocking
   * write could come after its own reply.
   */
  event: number;
  channel: Channel;
  length: number;
  /** The hash of a datagram's payload. */
  hash: number;
  /** The datagram may have been truncated to fit the buffer, in which case `hash` differs from the sender's. */
  partial: boolean;
  /** The other end, if the call named it. */
  address?: Address;
}

export interface EventId {
  process: number;
  event: number;
}

/** `from` happened before `to`. */
export interface Edge {
  kind: "message" | "connection" | "signal" | "process";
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
  time: number;
}

/** Is told of a send and a receive that got its data, or of a connect and its accept. */
export type OnMatch = (from: Operation, to: Operation) => void;
export const formatAddress = (address: Address): string =>
  address.kind === "unix"
    ? address.path
    : `${address.ip.includes(":") ? `[${address.ip}]` : address.ip}:${address.port}`;

export const isWildcard = (ip: string): boolean => ip === "0.0.0.0" || ip === "::";
export const isLoopback = (ip: string): boolean => ip.startsWith("127.") || ip === "::1" || isWildcard(ip);

/** Two times from one source may be out of order by this many microseconds, from rounding alone. */
const ROUNDING = 2;

/** Rules out a send that came after the receive. Across time sources there is no telling, as they may be skewed. */
export const couldCause = (send: Operation, receive: Operation): boolean =>
  send.processIndex === receive.processIndex
    ? send.transfer.event < receive.transfer.event
    : send.process.clock !== receive.process.clock || send.time <= receive.time + ROUNDING;
