/** The part of a node's log (log.ts) from which causal edges are found. Released layouts never change. */
import { Struct } from "../../support/struct.js";

export const ChannelType = { pipe: 1, stream: 2, datagram: 3, sequenced: 4 } as const;

/** Describes a pipe or socket. Followed by its local and its peer's socket address. */
export const ChannelChunk = new Struct({
  inode: "u64",
  /** Known for a socket pair, when it is made. */
  peerInode: "u64",
  type: "u32",
  peerPid: "u32",
  localSize: "u32",
  peerSize: "u32",
});

export const Flow = { none: 0, send: 1, receive: 2, peek: 3, connect: 4, accept: 5, bind: 6 } as const;

/**
 * Bytes that crossed a channel. Followed by the other end's address, if the call named one.
 * `partial` marks a receive that filled its buffer, so that `hash` may cover part of a datagram.
 */
export const TransferChunk = new Struct({ inode: "u64", length: "u32", hash: "u32", flow: "u32", partial: "u32" });
