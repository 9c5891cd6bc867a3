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

/**
 * What a `synchronisation` chunk tells, by its first field. These chunks hold only what the logged arguments and
 * results of a call do not show.
 */
export const Synchronisation = { process: 1, descriptor: 2, lock: 3, semaphore: 4, value: 5, peer: 6 } as const;

/**
 * In the first exit of each program and child, and after each change of namespaces. Those are given by their inodes.
 */
export const ProcessChunk = new Struct({ kind: "u32", group: "u32", pidNamespace: "u64", ipcNamespace: "u64" });

export const FileType = { other: 0, pipe: 1, socket: 2, regular: 3, ptyMaster: 4, ptySlave: 5, eventfd: 6 } as const;

/**
 * What a descriptor refers to. `inode` is the number of a pty, or the id of an eventfd. `isPassed` marks one that the
 * call has got from another process. `access` is O_RDONLY, O_WRONLY or O_RDWR, and `capacity` is that of a pipe.
 * `isUnnamed` marks a pipe that is no FIFO.
 */
export const DescriptorChunk = new Struct({
  kind: "u32",
  fd: "u32",
  device: "u64",
  inode: "word",
  capacity: "u32",
  type: "u8",
  access: "u8",
  isPassed: "u8",
  closesOnExec: "u8",
  isUnnamed: "u8",
});

/** A record lock that `fcntl` has set. `type` is F_RDLCK, F_WRLCK or F_UNLCK, and `last` is the last byte. */
export const LockChunk = new Struct({ kind: "u32", type: "u32", first: "word", last: "word" });

/** `set` is by semctl. `unused` is the value that semget found, in a set on which there has been no semop. */
export const SemaphoreAction = { add: 1, addWithUndo: 2, set: 3, unused: 4 } as const;
export const SemaphoreChunk = new Struct({ kind: "u32", index: "u16", action: "u16", value: "i64" });

/**
 * One number, which depends on the call:
 *
 *   epoll_ctl        the data that epoll_wait will report
 *   signalfd         the mask
 *   rt_sigtimedwait  si_pid, and si_code in the upper half, if the program has not asked for them
 *   setsockopt       the value of SO_OOBINLINE or UDP_CORK
 *   a write          to an eventfd, the amount, unless it is 1. To a pty, how many bytes it gives the master to read.
 */
export const ValueChunk = new Struct({ kind: "u32", value: "word" });

/** The client's socket of an accepted Unix connection, if that was still open. */
export const PeerChunk = new Struct({ kind: "u32", inode: "u64", peerInode: "u64" });
