/** What ordering needs to know about a distributed run, whatever it was read from. Times are microseconds. */

import type { Sequence } from "../support/collections.js";

export type Address = { kind: "ip"; ip: string; port: number } | { kind: "unix"; path: string };

export interface Process {
  pid: number;
  /** Processes with the same `kernel` share pipes and Unix sockets. */
  kernel: string;
  /** Processes with the same `network` share a loopback interface. */
  network: string;
  /** The times of processes with the same `clock` can be compared exactly. */
  clock: string;
  interfaces: readonly string[];
  /** The time of each event, in program order. */
  times: Sequence<number>;
  transfers: Sequence<Transfer>;
  /** The inodes of the socket pairs that it made, each way round. Other processes may be the ones to use them. */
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

export interface Transfer {
  flow: "send" | "receive" | "peek" | "connect" | "accept";
  /** The call's entry for a send or connect, else its exit. */
  event: number;
  channel: Channel;
  length: number;
  /** Of a datagram's payload. */
  hash: number;
  /** The datagram may have been cut to fit, and then `hash` is no use. */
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
  /** For a message or a connection: what was done at each end, by `Act.ordinal`. One call may make several. */
  transfers?: [number, number];
}

/** A transfer, with the process that made it. */
export interface Act {
  index: number;
  process: Process;
  /** Its place among the transfers of that process. */
  ordinal: number;
  transfer: Transfer;
  time: number;
}

export const formatAddress = (address: Address): string =>
  address.kind === "unix"
    ? address.path
    : `${address.ip.includes(":") ? `[${address.ip}]` : address.ip}:${address.port}`;

export const isWildcard = (ip: string): boolean => ip === "0.0.0.0" || ip === "::";
export const isLoopback = (ip: string): boolean => ip.startsWith("127.") || ip === "::1" || isWildcard(ip);

/** Times on one clock are exact up to rounding. */
const ROUNDING = 2;

/** On one clock nothing is received before it is sent. A match that says so has the wrong sender. */
export const couldCause = (send: Act, receive: Act): boolean =>
  send.index === receive.index
    ? send.transfer.event < receive.transfer.event
    : send.process.clock !== receive.process.clock || send.time <= receive.time + ROUNDING;
