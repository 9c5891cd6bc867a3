/**
 * The binary layout of a node's `events` file (docs/format.md). The build turns every export of this
 * module into C, so the agent and the debugger cannot disagree. Released layouts never change: add a
 * kind, or raise FORMAT_VERSION and keep reading the old one.
 */
import { Struct } from "../../support/struct.js";

export const FORMAT_VERSION = 4;
/** "FRIDAYEV" */
export const LOG_MAGIC = 0x5645594144495246n;
export const FIRST_EVENT_OFFSET = 128;
export const HASH_SIZE = 32;
/** The result of a call that a signal interrupted, and that is made again after the handler. */
export const RESULT_RESTART = -512;

/**
 * Why the log was cut: why it ends although the program ran on. `sharerCut`: so was that of a node that shares memory
 * with this one. `unscheduled`: a schedule was found only up to here. `stalled` occurs only before version 4.
 */
export const Cut = {
  none: 0,
  uncapturedCall: 1,
  writeFailed: 2,
  stalled: 3,
  sharerCut: 4,
  unscheduled: 5,
  traced: 6,
  tooManyMappings: 7,
} as const;
export const Ending = { unknown: 0, exited: 1, signalled: 2 } as const;

export const LogHeader = new Struct({
  magic: "word",
  version: "u32",
  cut: "u32",
  /** The commit mark: the end of the last finished event. */
  committed: "u64",
  /** The syscall number, the errno, or the signal that was held (if any), according to `cut`. */
  cutDetail: "u32",
  ending: "u32",
  /** The exit code or signal, according to `ending`. */
  endingDetail: "u32",
  /** Set by the supervisor once the program has ended, and only then is `checksum` valid. */
  sealed: "u32",
  /** Unix time in microseconds at which the program was seen to have ended. */
  endTime: "u64",
  checksum: "u32",
});

/** Follows the header, on a cache line of its own, and is not part of its checksum. */
export const PARALLEL_STATE_OFFSET = 64;
/** `blocks` is where the first block is, or zero while threads take turns. `sequence` numbers the next event. */
export const ParallelState = new Struct({ blocks: "u64", sequence: "u64" });

/**
 * In a `schedule`, in place of the ParallelState. `source` is the checksum of the bytes before the first event in the log
 * that it was made from. A ForkOffsets for each fork follows the last event, and `checksum` covers those. `otherSleeps`
 * counts the calls that ask to sleep or wait for another time than the log has.
 */
export const ScheduleState = new Struct({ source: "u32", checksum: "u32", forkCount: "u64", otherSleeps: "u64" });
/** Where the entry of a call that forked ends in the log, and where in the schedule. */
export const ForkOffsets = new Struct({ logged: "u64", scheduled: "u64" });

/** A part of one thread's log. `size` and `used`, its commit mark, count from here. Each event ends in its 64-bit number. */
export const BlockHeader = new Struct({ size: "u64", used: "u64" });
export const SEQUENCE_SIZE = 8;

export const Event = {
  start: 1,
  entry: 2,
  exit: 3,
  instruction: 4,
  signal: 5,
  fork: 6,
  yield: 7,
  resume: 8,
  /** Ends the part in which all threads share one log. Blocks follow, from the next page on. */
  parallel: 9,
  fingerprint: 10,
} as const;

/** Followed by the structure of its kind, and then by chunks (or, in an entry, by the arguments). */
export const EventHeader = new Struct({
  size: "u32",
  /** CRC-32 of the event from `kind` on. */
  checksum: "u32",
  kind: "u32",
  thread: "u32",
  /** Unix time in nanoseconds, advanced by the monotonic clock. */
  time: "word",
});

/** `clockOffset` is what was added to the monotonic clock to give the events' times. */
export const StartEvent = new Struct({ pc: "u64", sp: "u64", programEntry: "u64", clockOffset: "word" });
export const EntryEvent = new Struct({ number: "u32", inputHash: "u32", pc: "u64" });
/** `registerHash` is of the registers at the entry, or zero. In a log without fingerprints it is padding. */
export const ExitEvent = new Struct({ result: "i64", sentHash: "u32", registerHash: "u32" });
export const InstructionEvent = new Struct({ pc: "u64", a: "word", b: "word", c: "word", d: "word" });

/** The first event of a forked child. `sp` is zero if it keeps its parent's. */
export const ForkEvent = new Struct({ sp: "u64" });

/**
 * Where a thread gave up its turn without making a call: right after the last event, or in the `state` that the event's
 * chunk describes. A reconstructed schedule has two more: the nth `arrival` at a pc, and in a call or fault that has
 * trapped but has yet to be replayed (`trap`). Only versions before 4 have a `pause`, and an idle loop (`spin`).
 */
export const YieldPoint = { afterEvent: 1, pause: 2, spin: 3, arrival: 4, trap: 5, state: 6 } as const;

/** `count` is that of the arrivals since the last event, or else of the `pause` instructions. The hashes identify the state of an idle loop. */
export const YieldEvent = new Struct({
  point: "u32",
  pc: "u64",
  count: "u64",
  registerHash: "u32",
  memoryHash: "u32",
});

/** Where replay finds the point of delivery: right after the last event, or at a fault. */
export const Delivery = { afterEvent: 1, fault: 2 } as const;

export const SignalEvent = new Struct({
  signal: "u32",
  delivery: "u32",
  pc: "u64",
  /** Zero when the signal killed the program. */
  handler: "u64",
  frame: "u64",
  /** The process that sent it, or whose end it tells of, or zero. */
  sender: "u32",
});

/** The parts of an event that follow its body. docs/format.md says what each means. */
export const Chunk = {
  memory: 1,
  map: 2,
  unmap: 3,
  protect: 4,
  move: 5,
  discard: 6,
  sites: 7,
  threadPointer: 8,
  channel: 9,
  transfer: 10,
  thread: 11,
  after: 12,
  syscallPatch: 13,
  normalizedFlags: 14,
  result: 15,
  trapped: 16,
  state: 17,
  refusal: 18,
  clearFile: 19,
  fingerprint: 20,
  synchronisation: 21,
  newFile: 22,
} as const;

/** `size` counts what follows, without the padding to 8 bytes. */
export const ChunkHeader = new Struct({ kind: "u32", size: "u32" });

/** For `memory` and `result`, followed by the bytes, and for `threadPointer`. */
export const AddressChunk = new Struct({ address: "u64" });
/** For `unmap`, `protect`, `move` and `discard`. `operand` is the protection, the destination, or 1 if shared pages are discarded. */
export const RangeChunk = new Struct({ address: "u64", length: "u64", operand: "u64" });

/**
 * The state in which a thread was preempted. `general` is the start of a `struct sigcontext`. Followed by `wordCount`
 * WordEntry entries, and then by RangeHash entries for the pages that the slice may have written, or for a sample.
 */
export const StateChunk = new Struct({
  general: { bytes: 144 },
  xmm: { bytes: 256 },
  codeHash: "u32",
  vectorHash: "u32",
  wordCount: "u32",
  isSampled: "u32",
});
export const WordEntry = new Struct({ address: "u64", value: "word" });
export const RangeHash = new Struct({ address: "u64", length: "u32", hash: "u32" });

export const NO_COMMAND = 0xffffffff;
/** friday has answered a call with `error` in the kernel's place. `command` is that of an `ioctl` or its kind. */
export const RefusalChunk = new Struct({ number: "u32", error: "u32", command: "u64" });

/** A new thread. It has its creator's registers, but for these. */
export const ThreadChunk = new Struct({ id: "u32", sp: "u64", threadPointer: "u64" });
/** The turn came from another process that shares memory: from the event that ends at `offset` in its log. */
export const AfterChunk = new Struct({ node: "word", offset: "u64" });

/** With `filePart`, the stored file has only what is mapped: it begins at the mapping's offset. */
export const Backing = { anonymous: 0, file: 1, stack: 2, filePart: 3 } as const;

/**
 * `turns`: shared by processes that take turns, and shared in replay too. `copied`: a shared mapping that was taken not
 * to change, so replay maps a private copy.
 */
export const Sharing = { none: 0, turns: 1, copied: 2 } as const;

/** Followed by the file's path. */
export const MapChunk = new Struct({
  address: "u64",
  length: "u64",
  offset: "u64",
  protection: "u32",
  backing: "u16",
  sharing: "u16",
  /** Tells files apart on one host. */
  file: "word",
  hash: { bytes: HASH_SIZE },
});

/** A file in these that the program has opened only for reading is taken not to change. */
export const INSTALLED_FOLDERS = ["/usr/", "/lib/", "/lib64/", "/etc/", "/opt/", "/nix/"];
/** The `file` of a System V segment has this as its top bit, and the segment's id in its low 32 bits. */
export const SEGMENT_FILES = 1n << 62n;

/** The call has made this file, which did not exist. */
export const NewFileChunk = new Struct({ file: "word" });

/** These pages of a file that is mapped as shared are zeros from now on. */
export const ClearFileChunk = new Struct({ file: "word", offset: "u64", length: "u64" });

export const Instruction = {
  rdtsc: 1,
  rdtscp: 2,
  cpuid: 3,
  rdrand: 4,
  rdseed: 5,
  rdpid: 6,
  xgetbv: 7,
  pause: 8,
} as const;

/**
 * An instruction whose result is logged, and which gets an int3 for that. `destination` is a register's number in the
 * x86 encoding, and `width` its size in bytes.
 */
export const SiteEntry = new Struct({
  address: "u64",
  instruction: "u8",
  length: "u8",
  destination: "u8",
  width: "u8",
});

/**
 * Where a syscall patch (common/syscall_patches.h) has its jump: in place of the first of some instructions that lead
 * up to the `syscall`, inside a long nop, or in the `int3` padding behind a function. The last two are reached by a
 * short jump.
 */
export const PatchSite = { displaced: 1, nop: 2, padding: 3 } as const;
export const MAX_DISPLACED_BYTES = 40;

/** The `syscall` at `address` reaches the agent through `stub` from now on, and no longer traps. */
export const SyscallPatchEntry = new Struct({
  address: "u64",
  patchSite: "u64",
  stub: "u64",
  patchSiteLength: "u8",
  kind: "u8",
});

export * from "./channels.js";
export * from "./fingerprints.js";
