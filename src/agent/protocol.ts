/**
 * The messages between an agent and its parent: the supervisor when recording, the console in replay.
 * The build turns every export of this module into C. Nothing here is stored, so it may change freely.
 */
import { HASH_SIZE } from "../recording/layout.js";
import { Struct } from "../support/struct.js";

/** The agent's image and all of its memory lie in this range, where no program or kernel maps anything. */
export const AGENT_BASE = 0x6800_0000_0000;
export const AGENT_END = 0x6e00_0000_0000;
export const PAGE_SIZE = 4096;

/** The agent starts with a socket to its parent here. */
export const CONTROL_FD = 3;
/** In replay it makes two pipes, which the console opens through /proc for blocking use. */
export const COMMAND_FD = 10;
export const REPLY_FD = 11;
/** SIGURG, with which the console stops a running node. */
export const INTERRUPT_SIGNAL = 23;
export const MAX_READ = 65536;

export const Message = {
  /** From the agent: it has started. */
  hello: 1,
  /** From the agent: it cannot go on. Carries a 32-bit errno, and what it tried to do as text. */
  failed: 2,
  exec: 3,
  record: 4,
  store: 5,
  stored: 6,
  /** From the agent: the log was cut, and the program runs on unrecorded. */
  detached: 7,
  /** Carries the size of the sound part of the log (64 bits), its path, and the files folder, each ending in NUL. */
  replay: 8,
  run: 9,
  stopped: 10,
  breakpoint: 11,
  /** Carries WatchedPage entries. */
  watch: 12,
  read: 13,
  /** The answer to `breakpoint` and `watch` (empty), and to `read` (the bytes that could be read). */
  done: 14,
} as const;

export const MessageHeader = new Struct({ kind: "u32", size: "u32" });

/** Followed by the arguments and the environment, each ending in NUL. */
export const ExecRequest = new Struct({ argumentCount: "u32", variableCount: "u32" });

/**
 * Followed by LoadStep entries, and then by these, each ending in NUL: the events file, the program as it
 * was named, the program's real path, its interpreter.
 */
export const RecordRequest = new Struct({
  firstPc: "u64",
  programEntry: "u64",
  programHeaders: "u64",
  programHeaderCount: "u64",
  interpreterBase: "u64",
  heapStart: "u64",
  stepCount: "u32",
  executableStack: "u32",
  /** Where the descriptor that the program should find at CONTROL_FD is waiting, or zero. */
  displacedFd: "u32",
});

export const Load = { program: 1, interpreter: 2, anonymous: 3, zero: 4 } as const;
export const LoadStep = new Struct({ address: "u64", length: "u64", offset: "u64", protection: "u32", source: "u32" });

/** Asks for the file behind a new mapping to be stored, and for the sites to rewrite in it. */
export const StoreRequest = new Struct({ address: "u64", length: "u64", offset: "u64", fd: "u32", code: "u32" });
/** Followed by SiteEntry entries and the file's path. */
export const StoreReply = new Struct({ error: "u32", siteCount: "u32", hash: { bytes: HASH_SIZE } });

/** Runs until `sliceLimit` slices are finished, or for one instruction. */
export const RunRequest = new Struct({ sliceLimit: "u64", step: "u32" });
export const BreakpointRequest = new Struct({ address: "u64", enabled: "u32" });
export const ReadRequest = new Struct({ address: "u64", length: "u64" });
/** One bit for each watched byte. A page with no bit set is released. */
export const WatchedPage = new Struct({ address: "u64", bits: { bytes: PAGE_SIZE / 8 } });

/** The first three come alone. The others may come together. */
export const Stop = { boundary: 1, end: 2, diverged: 4, breakpoint: 8, watch: 16, step: 32, interrupt: 64 } as const;

export const Mismatch = { call: 1, input: 2, sent: 3, instruction: 4, fault: 5, memory: 6 } as const;

export const StopReport = new Struct({
  reasons: "u32",
  mismatch: "u32",
  slicesStarted: "u64",
  pc: "u64",
  /** The address of the node's saved registers, in the kernel's `struct sigcontext`. */
  registers: "u64",
  threadPointer: "u64",
  /** The instruction or call that changed watched bytes, and a range that holds them all. */
  writer: "u64",
  changedStart: "u64",
  changedEnd: "u64",
  /** In a divergence: where the expected event is in the log, and the actual call, signal or instruction. */
  eventOffset: "u64",
  actual: "u64",
  arguments: { bytes: 48 },
});
