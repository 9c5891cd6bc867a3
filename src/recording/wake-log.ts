/**
 * What one log says about the calls by which processes wake each other, apart from messages and signals. wake-calls.ts
 * fills it, and file-uses.ts joins the logs up. Events are numbered as in `Scanner.times`.
 */
import { FINDINGS } from "../causality/channel-wakes.js";
import { Numbering, Table } from "../support/table.js";
import type { Call } from "./calls.js";
import { DescriptorTable, type FileFacts, type OpenFile } from "./descriptor-table.js";

/**
 * A `post` or a `take` is a write or a read of an eventfd or a pty, and an
 * `echo` is what a write to a pty's master gives it to read. The `amount` of a shutdown is its second argument, and a
 * socket is `connected` when the process has learnt that.
 */
const ACTIONS = [
  ...FINDINGS,
  ...(["post", "take", "echo", "shutdown", "listen", "accept", "connect", "connected"] as const),
];
export type Action = (typeof ACTIONS)[number];

export interface Span {
  entry: number;
  exit: number;
}

export interface FileCall extends Span {
  facts: FileFacts;
  action: Action;
  amount: number;
}

export interface FileLock extends Span {
  /** A record lock belongs to the process. The others belong to the open file. */
  family: "flock" | "open file" | "record";
  file: OpenFile;
  type: "shared" | "exclusive" | "unlock";
  first: bigint;
  last: bigint;
}

export interface SemaphoreChange extends Span {
  /** Names the semaphore among those of one kernel. */
  key: string;
  /** One of `SemaphoreAction`. */
  action: number;
  value: number;
}

export const WHOLE_FILE = { first: 0n, last: 2n ** 63n - 1n };

function fileCallTable(): Table<FileCall> {
  const files = new Numbering<FileFacts>();
  return new Table({
    width: 4,
    encode: ({ exit, entry, facts, action, amount }) => [
      exit,
      entry,
      files.of(facts) * ACTIONS.length + ACTIONS.indexOf(action),
      amount,
    ],
    decode: (cell) => ({
      exit: cell(0),
      entry: cell(1),
      facts: files.values[Math.floor(cell(2) / ACTIONS.length)]!,
      action: ACTIONS[cell(2) % ACTIONS.length]!,
      amount: cell(3),
    }),
  });
}

export class WakeLog {
  readonly descriptors = new DescriptorTable();
  readonly calls = fileCallTable();
  readonly locks: FileLock[] = [];
  readonly semaphores: SemaphoreChange[] = [];
  /** The files on which it may hold record locks, by `fileKey`. */
  readonly recordLocked = new Set<string>();
  /** Zero in an older log. */
  ipcNamespace: number | undefined;

  note(facts: FileFacts, action: Action, { event: entry, exit }: Call, amount = 0): void {
    this.calls.push({ facts, action, entry, exit, amount });
  }

  /** Closing any descriptor of a file releases the process's record locks on it. */
  releaseRecordLocks(file: OpenFile, event: number): void {
    if (this.recordLocked.size > 0 && this.recordLocked.delete(fileKey(file.facts)))
      this.locks.push({ family: "record", file, type: "unlock", entry: event, exit: event, ...WHOLE_FILE });
  }

  /** `event` is the entry of the call that does it. */
  close(fd: number, event: number): void {
    const file = this.descriptors.close(fd, event)?.file;
    if (!file) return;
    this.releaseRecordLocks(file, event);
    const { descriptors } = this;
    if (descriptors.interests.has(file) && descriptors.numbers((_, other) => other.file === file).length === 0)
      descriptors.interests.delete(file);
  }
}

export const fileKey = ({ device, inode }: FileFacts): string => `${device} ${inode}`;
