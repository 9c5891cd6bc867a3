/**
 * Follows a process's descriptors through its log: what each refers to, and from when until when it was open. A forked
 * child begins with a copy of its parent's table, so the two share their open files, as in the kernel.
 */
import { FileType, type DescriptorChunk } from "../agent/abi/log.js";
import type { Hold } from "../causality/holds.js";
import type { Channel } from "../causality/model.js";
import type { Read } from "../support/struct.js";
import type { Call } from "./calls.js";

/** What is known of a file. That may be learnt late, or from the log of another process that has it too. */
export interface FileFacts {
  type: keyof typeof FileType | "unknown" | "signalfd" | "pidfd" | "epoll";
  device?: number;
  inode?: bigint;
  /** The latest description of a pipe or socket. */
  channel?: Channel;
  /** Of a pipe. One into which pages are spliced may hold more, as those may be larger. */
  capacity?: number;
  isSpliced?: boolean;
  /** The first value of an eventfd, the pid of a pidfd, or the mask of a signalfd. */
  value?: number | bigint;
  /** When it was made, bound, or began to listen. An accepted socket has its listener's. */
  since?: number;
  listens?: boolean;
  isConnecting?: boolean;
  /** A socket has reported an error, after which its end of file need not be the peer's doing. */
  hasFailed?: boolean;
  keepsUrgentInline?: boolean;
  isCorked?: boolean;
}

/** The result of one `open` or its like, which `dup` and `fork` share. */
export interface OpenFile {
  facts: FileFacts;
  reads: boolean;
  writes: boolean;
  /** It is locked, or another process has it too, so it matters when it was closed. */
  isShared?: boolean;
}

/** One descriptor. Events are numbered as in `Scanner.times`. */
export interface Descriptor {
  file: OpenFile;
  closesOnExec: boolean;
  /** The entry and the exit of the call that gave it. Both are 0 if it is inherited. */
  entry: number;
  exit: number;
  opening?: Hold["opening"];
  /** The entry of the call that closed it. None if it was open until the process ended. */
  closedBy?: number;
}

/** The descriptors that an epoll watches, by their numbers and by the data that it reports for them. */
export interface Interest {
  byFd: Map<number, { file: OpenFile; data: number | bigint }>;
  byData: Map<number | bigint, number[]>;
}

/** What a child inherits. */
export interface TableCopy {
  open: [fd: number, descriptor: Descriptor][];
  interests: Map<OpenFile, Interest>;
}

const FILE_TYPES = Object.keys(FileType) as (keyof typeof FileType)[];
export const ACCESS_MODE = 3;
const O_RDONLY = 0;
const O_WRONLY = 1;

export const openFile = (facts: FileFacts, access?: number): OpenFile => ({
  facts,
  reads: access !== O_WRONLY,
  writes: access !== O_RDONLY,
});

/** What a pipe could hold before it was used does not matter. */
export function resize(facts: FileFacts, capacity: number): void {
  facts.capacity = facts.channel ? Math.max(facts.capacity ?? 0, capacity) : capacity;
}

export class DescriptorTable {
  /** Those that have been closed, unless nothing can depend on that. */
  private readonly closed: Descriptor[] = [];
  private readonly open = new Map<number, Descriptor>();
  interests = new Map<OpenFile, Interest>();

  /** All that the process has had, unless nothing can depend on them. */
  get all(): Descriptor[] {
    return [...this.closed, ...this.open.values()];
  }

  /** A descriptor that no logged call has made was inherited from outside, or is of a kind that wakes nobody. */
  at(fd: number): Descriptor {
    let descriptor = this.open.get(fd);
    if (!descriptor) {
      descriptor = { file: openFile({ type: "unknown" }), closesOnExec: false, entry: 0, exit: 0 };
      this.open.set(fd, descriptor);
    }
    return descriptor;
  }

  fileAt(fd: number): OpenFile | undefined {
    return this.open.get(fd)?.file;
  }

  add(fd: number, file: OpenFile, call: Call, closesOnExec: boolean): Descriptor {
    const descriptor = { file, closesOnExec, entry: call.event, exit: call.exit };
    this.open.set(fd, descriptor);
    return descriptor;
  }

  /** `event` is the entry of the call that does it. */
  close(fd: number, event: number): Descriptor | undefined {
    const descriptor = this.open.get(fd);
    if (!descriptor) return undefined;
    this.open.delete(fd);
    descriptor.closedBy = event;
    const { facts, isShared } = descriptor.file;
    if (isShared ?? (facts.type !== "regular" && facts.type !== "other")) this.closed.push(descriptor);
    return descriptor;
  }

  numbers(test: (fd: number, descriptor: Descriptor) => boolean): number[] {
    return [...this.open].filter(([fd, descriptor]) => test(fd, descriptor)).map(([fd]) => fd);
  }

  identify(chunk: Read<typeof DescriptorChunk>, call: Call): void {
    const { fd, type, device, inode, capacity, access, isPassed, closesOnExec, isUnnamed } = chunk;
    if (isPassed) this.add(fd, openFile({ type: "unknown", since: -Infinity }), call, closesOnExec !== 0);
    const descriptor = this.at(fd);
    const { file } = descriptor;
    Object.assign(file.facts, { device, inode });
    if (type !== FileType.other) file.facts.type = FILE_TYPES[type]!;
    if (type !== FileType.pipe) return;
    // Unlike a FIFO, a pipe that is opened through /dev/fd does not wait for its other end.
    if (isUnnamed && descriptor.opening) descriptor.opening = "at once";
    Object.assign(file, openFile(file.facts, access));
    resize(file.facts, capacity);
  }

  copy(): TableCopy {
    for (const { file } of this.open.values()) file.isShared = true;
    const interests = [...this.interests].map(([epoll, { byFd, byData }]): [OpenFile, Interest] => [
      epoll,
      { byFd: new Map(byFd), byData: new Map(byData) },
    ]);
    return { open: [...this.open].map(([fd, each]) => [fd, { ...each }]), interests: new Map(interests) };
  }

  inherit({ open, interests }: TableCopy): void {
    for (const [fd, { file, closesOnExec }] of open) this.open.set(fd, { file, closesOnExec, entry: 0, exit: 0 });
    this.interests = interests;
  }
}
