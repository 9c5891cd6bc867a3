/**
 * The messages between an agent and its parent: the supervisor when recording, the debugger in replay.
 * The build turns every export of this module into C. Nothing here is stored, so it may change freely.
 */
import { HASH_SIZE } from "./log.js";
import { Struct } from "../../support/struct.js";

/** The agent's image and all of its memory lie in this range, where no program or kernel maps anything. */
export const AGENT_BASE = 0x6800_0000_0000;
export const AGENT_END = 0x6e00_0000_0000;
export const PAGE_SIZE = 4096;

/** The agent starts with a socket to its parent here. */
export const CONTROL_FD = 3;
/** In replay it makes two pipes, which the debugger opens through /proc for blocking use. */
export const COMMAND_FD = 20;
export const REPLY_FD = 21;
/** And it has the memory that stands in for shared files here (replay/shared_files.c). */
export const SHARED_FILES_FD = 22;
/** SIGURG, with which the debugger stops a running node. */
export const INTERRUPT_SIGNAL = 23;
export const MAX_READ = 65536;
/** In replay, scripts may use this much memory here. As much again follows, for the strings in their expressions. */
export const SCRATCH_ADDRESS = AGENT_BASE + 2 ** 35;
export const SCRATCH_SIZE = 1 << 20;
/** A call from a script may write to this many pages. */
export const MAX_CALL_PAGES = 16384;
/** As `steppedThread`: whichever thread runs. */
export const ANY_THREAD = 0xffffffff;

export const Message = {
  /** From the agent: it has started. */
  hello: 1,
  /** From the agent: it cannot go on. Carries a 32-bit errno, and what it tried to do as text. */
  failed: 2,
  exec: 3,
  record: 4,
  /** Carries a Caller. It opens each connection that a recording agent makes to its supervisor. */
  identify: 5,
  store: 6,
  stored: 7,
  /** From the agent: the log was cut, and the program runs on unrecorded. */
  detached: 8,
  /** Carries a ForkRequest, and is answered by `childLog`. The child then sends `childStarted`, with its 32-bit pid. */
  fork: 9,
  childLog: 10,
  childStarted: 11,
  /** Carries an Inheritance and a path, and is answered by `executable`. The next agent then says `hello`. */
  execute: 12,
  executable: 13,
  /**
   * Carries a LogRequest, the log's path, the files folder, and the path of the memory that stands in for shared files or
   * else an empty one, each ending in NUL.
   */
  replay: 14,
  run: 15,
  stopped: 16,
  breakpoint: 17,
  /** Carries WatchedPage entries. */
  watch: 18,
  read: 19,
  /** Is answered with ThreadInfo entries. */
  threads: 20,
  /**
   * Carries a LogRequest and the path of a child's log. Forks the node, and is answered by the child with its 32-bit
   * pid.
   */
  forkChild: 21,
  /**
   * Carries a CopyRequest. Forks the node as it is, and is answered like `forkChild`, or with an empty body if a
   * lookahead could not be forked.
   */
  copy: 22,
  /** Carries a WriteRequest and the bytes. The answer is empty if they could not be written. */
  write: 23,
  /** Carries a CallRequest. Is answered with a CallReport, and a SavedPage for each page that the call changed. */
  call: 24,
  /** From the agent, before an answer: an OutputReport and bytes. */
  output: 25,
  /** The answer to all but `run`. */
  done: 26,
  /**
   * For exploring (explore/explore.h): carries an ApplyRequest and an event. Is answered with an ApplyReport, and the
   * event with this run's addresses.
   */
  apply: 27,
  /** Carries an ExploreRequest, Marks and TracedPages. Is answered with an ExploreReport, the Marks and TraceEntries. */
  explore: 28,
  /** Is answered with RegionInfo entries. */
  regions: 29,
  /** From a recording agent: carries a PathsRequest. */
  paths: 30,
  /** Carries a StateName, at which the node is to stop. The answer is empty if it seeks too many already. */
  seekState: 31,
  releaseState: 32,
  /** Is answered with the StateName of the last stop that had `Stop.state`. */
  stateName: 33,
  /** From a recording agent: carries a RefusalChunk. */
  refused: 34,
  /** To a recording agent, before an answer: carries a path. `opened` carries a FileReference and the real path. */
  open: 35,
  opened: 36,
  /** From a recording agent. Is answered with the path of a socket file. */
  listen: 37,
  networkChanged: 38,
} as const;

export const MessageHeader = new Struct({ kind: "u32", size: "u32" });

export const SOCKET_NAME_SIZE = 108;
export const SHARING_TABLE_NAME_SIZE = 64;
export const TOKEN_SIZE = 16;

/**
 * Anyone can connect to an abstract socket, so a caller shows the secret token that the first agent of its process tree
 * was given.
 */
export const Caller = new Struct({
  token: { bytes: TOKEN_SIZE },
  node: "word",
  thread: "u32",
  user: "u32",
  group: "u32",
});

/** A file that an agent has open, or else the errno. Followed by its path under the process's root. */
export const FileReference = new Struct({ device: "word", inode: "word", fd: "u32", error: "u32" });

/** `offset` is the end of the call's entry in the parent's log. The child's is to have the size `room`, if that is not 0. */
export const ForkRequest = new Struct({ offset: "u64", room: "u64" });
/** Followed by the log's path in the nodes folder. */
export const ChildLogReply = new Struct({ error: "u32", node: "word" });

/** What an agent passes to the next across an exec. All is zero for the first program but perhaps `displacedFd`. */
export const Inheritance = new Struct({
  logFd: "u32",
  nodesFd: "u32",
  turnFd: "u32",
  procFd: "u32",
  socketFileFd: "u32",
  /** The number of the process tree in the table of record/sharing.c. */
  tree: "u32",
  /** Where the descriptor that the program should find at CONTROL_FD is waiting, or zero. */
  displacedFd: "u32",
  /** A pipe that holds the program's seccomp filters, or zero. */
  filtersFd: "u32",
  mask: "word",
  ignored: "word",
  clockOffset: "word",
});

/** In place of an errno: the call has to be left to the kernel, and the recording ends. */
export const ERROR_UNCAPTURED = 4095;

/** Followed by the arguments that a #! line puts in place of the first, each ending in NUL. */
export const ExecutableReply = new Struct({ error: "u32", argumentCount: "u32" });

/**
 * Followed by an Inheritance, LoadStep entries, and then these, each ending in NUL: the nodes folder, the log's
 * path in it, the program as it was named, the program's real path, its interpreter.
 */
export const RecordRequest = new Struct({
  socketName: { bytes: SOCKET_NAME_SIZE },
  token: { bytes: TOKEN_SIZE },
  /** The path of the table that the recorders of one folder share (record/sharing.c). It may be empty. */
  sharingTable: { bytes: SHARING_TABLE_NAME_SIZE },
  node: "word",
  firstPc: "u64",
  programEntry: "u64",
  programHeaders: "u64",
  programHeaderCount: "u64",
  interpreterBase: "u64",
  heapStart: "u64",
  stepCount: "u32",
  executableStack: "u32",
  /** After this many traps a `syscall` instruction is patched. Zero is never. */
  hotAfter: "u32",
  usesVdso: "u32",
  tracksDirtyPages: "u32",
  /** In microseconds, or zero for the usual quanta. */
  quantum: "u32",
  parallel: "u32",
  logsPaths: "u32",
  /** Whether `cpuid` is to show the features that many processors lack. */
  keepsAllFeatures: "u32",
  eventLimit: "u64",
});

/** The program writes its paths to the memory behind this descriptor. */
export const PathsRequest = new Struct({ fd: "u32" });

export const Load = { program: 1, interpreter: 2, anonymous: 3, zero: 4 } as const;
export const LoadStep = new Struct({ address: "u64", length: "u64", offset: "u64", protection: "u32", source: "u32" });

/**
 * Asks for the file behind a new mapping to be stored, and for the sites to rewrite in it. Unless `isWhole`, only the
 * mapped part is. Followed by a FileReference.
 */
export const StoreRequest = new Struct({ address: "u64", length: "u64", offset: "u64", isWhole: "u32", code: "u32" });
/** Followed by SiteEntry entries, and SyscallPatchEntry entries without stubs. EACCES says that the file is out of reach. */
export const StoreReply = new Struct({
  error: "u32",
  siteCount: "u32",
  patchSiteCount: "u32",
  hash: { bytes: HASH_SIZE },
});

/** `size` is how much of the log has passed its checks. Then come the fast paths that are on. */
export const LogRequest = new Struct({
  size: "u64",
  rewrites: "u8",
  emulates: "u8",
  trampolines: "u8",
  /** If not, the point of a preemption is found by registers and words alone, and no fingerprint is compared. */
  comparesPages: "u8",
});
/** Runs until `sliceLimit` slices are finished, or until `steppedThread` has run one instruction. */
export const RunRequest = new Struct({
  sliceLimit: "u64",
  /** No probe stops it in the slices before this one. */
  ignoreProbesUntil: "u64",
  steppedThread: "u32",
  wantsOutput: "u8",
  /** A lookahead also stops, as if interrupted, once it has spent its budget for writes to watched pages. */
  isLookahead: "u8",
  /** The next request is likely to follow the stop at once, so the agent polls for a moment before it blocks. */
  polls: "u8",
  /** An interrupt stops the node only where that can be found again: between slices, or in a state with a name. */
  namesInterrupts: "u8",
  /** The user has changed the node, so its state is not to be compared with fingerprints. */
  isChanged: "u8",
});
export const OutputReport = new Struct({ fd: "u32", thread: "u32", slicesStarted: "u64" });
/**
 * A `frozen` copy never runs. It is a checkpoint, from which `live` ones are made. Only a `lookahead` keeps the probes.
 */
export const Copy = { live: 0, frozen: 1, lookahead: 2 } as const;
export const CopyRequest = new Struct({ purpose: "u32" });
export const WriteRequest = new Struct({ address: "u64" });

/** The start of a `struct sigcontext`, up to the flags, and of an FXSAVE area, up to the last XMM register. */
export const GENERAL_SIZE = 144;
export const FPU_SIZE = 416;
/** The registers are those at the function's entry. The agent puts a return address where the stack pointer points. */
export const CallRequest = new Struct({
  pid: "u32",
  thread: "u32",
  threadPointer: "u64",
  general: { bytes: GENERAL_SIZE },
  fpu: { bytes: FPU_SIZE },
});
export const CallOutcome = {
  returned: 1,
  signal: 2,
  syscall: 3,
  instruction: 4,
  wroteTooMuch: 5,
  interrupted: 6,
} as const;
/** `detail` is the signal, syscall or instruction. */
export const CallReport = new Struct({
  outcome: "u32",
  detail: "u64",
  pc: "u64",
  general: { bytes: GENERAL_SIZE },
  fpu: { bytes: FPU_SIZE },
});
export const SavedPage = new Struct({ address: "u64", bytes: { bytes: PAGE_SIZE } });

/** `registers` is the address of a `struct sigcontext`. */
export const ThreadInfo = new Struct({ id: "u32", registers: "u64", threadPointer: "u64" });
/** `place` is a general register, half an XMM register or an address (replay/conditions.h). */
export const StateKey = new Struct({ place: "u64", value: "word" });
export const MAX_NAME_KEYS = 3;
/** Names a point within a slice by the state there (replay/named_states.c). `keys` has StateKey entries. */
export const StateName = new Struct({
  pc: "u64",
  codeHash: "u32",
  quickHash: "u32",
  memoryHash: "u32",
  keyCount: "u32",
  keys: { bytes: MAX_NAME_KEYS * StateKey.size },
});
export const BreakpointRequest = new Struct({ address: "u64", enabled: "u32" });
export const ReadRequest = new Struct({ address: "u64", length: "u64" });
/** One bit for each watched byte. A page with no bit set is released. */
export const WatchedPage = new Struct({ address: "u64", bits: { bytes: PAGE_SIZE / 8 } });

/**
 * Why a node has stopped, as bits. The first four come alone, and the others may come together. `boundary`: it has run
 * as many slices as it may. `end`: its log has ended. `state`: it is in a state that was sought, or that it has named
 * after an interrupt.
 */
export const Stop = {
  boundary: 1,
  end: 2,
  diverged: 4,
  exec: 8,
  breakpoint: 16,
  watch: 32,
  step: 64,
  interrupt: 128,
  state: 256,
} as const;

/** What differed from the log, in a divergence. `registers` and `pages` are parts of a fingerprint. */
export const Mismatch = {
  call: 1,
  input: 2,
  sent: 3,
  instruction: 4,
  fault: 5,
  memory: 6,
  yield: 7,
  registers: 8,
  pages: 9,
  overrun: 10,
} as const;

export const StopReport = new Struct({
  reasons: "u32",
  mismatch: "u32",
  slicesStarted: "u64",
  thread: "u32",
  pc: "u64",
  /** The address of the node's saved registers, in the kernel's `struct sigcontext`. */
  registers: "u64",
  threadPointer: "u64",
  /** The instruction or call that changed watched bytes, and a range that holds them all. */
  writer: "u64",
  changedStart: "u64",
  changedEnd: "u64",
  /**
   * In a divergence: where the expected event is in the log, and the actual call, signal or instruction. Or else a bit
   * for each register that is known to differ, or the address of the range of memory that does.
   */
  eventOffset: "u64",
  actual: "u64",
  /** If the thread has passed the point of a preemption with the right registers, where its memory differed. */
  differingPage: "u64",
  /** If a fingerprint differs: whether the log comes from a processor of another make. */
  isOtherMake: "u32",
  arguments: { bytes: 48 },
});

/** For an exit, `loggedBuffer` is the second argument that the call had when it was recorded. */
export const ApplyRequest = new Struct({ loggedBuffer: "word", wantsCopy: "u32" });
export const ApplyReport = new Struct({ mismatch: "u32", pc: "u64" });

/** How often the agent looks at a thread that it explores, in processor time. */
export const EXPLORE_TICK_MICROSECONDS = 4000;

/**
 * `pages` notes the first read and the first write of each page. `accesses` notes all on the given pages, and `writes`
 * all writes there. `steps` notes each instruction that is stepped.
 */
export const Tracing = { none: 0, pages: 1, accesses: 2, writes: 3, steps: 4 } as const;
/**
 * Runs one thread until it halts. With no `maxTicks` it looks for no idle loops. `room` bounds both the entries of the
 * trace and the arrivals at marks that only observe.
 */
export const ExploreRequest = new Struct({
  thread: "u32",
  /** Unless this is 0, the thread is single-stepped, and halts after so many instructions. */
  steps: "u32",
  maxTicks: "u32",
  /** Only `maxTicks` ends a loop that comes back to the same state. */
  mayIdle: "u32",
  tracing: "u32",
  room: "u32",
  markCount: "u32",
  pageCount: "u32",
});

/**
 * A mark is an address at which the thread's arrivals are counted. What else happens depends on its use:
 * - `stop`: the thread halts at its `limit`th arrival.
 * - `idle`: it halts if it comes back unchanged, within `limit` arrivals.
 * - `argument`: it halts if it arrives with `argument` as its first argument, within `limit` arrivals.
 * - `call`, `count`: these only observe. An arrival at a `call` is also traced.
 */
export const MarkUse = { stop: 1, idle: 2, argument: 3, call: 4, count: 5 } as const;
export const Mark = new Struct({ pc: "u64", use: "u32", limit: "u32", arrivals: "u32", state: "u32", argument: "u64" });
/**
 * `left` is how many more of the accesses to it are noted. The agent sets `isOpen` while it has unprotected the page
 * for one instruction.
 */
export const TracedPage = new Struct({ address: "u64", left: "u32", isOpen: "u32" });

export const AccessKind = { read: 1, write: 2, call: 3, step: 4 } as const;
/** For a call, `address` is its first argument. `arrival` counts in this run, and only if there is a mark at the pc. */
export const TraceEntry = new Struct({
  pc: "u64",
  address: "u64",
  caller: "u64",
  touch: "u32",
  arrival: "u32",
  /** The general registers before the instruction, as a `struct sigcontext` begins with them. */
  registers: { bytes: 128 },
});

/**
 * Why an explored thread has halted. A timer finds `idle` and `timeout`, so after those the thread is at a point that
 * replay could not find again.
 */
export const Halt = { call: 1, instruction: 2, fault: 3, mark: 4, step: 5, idle: 6, timeout: 7 } as const;
export const ExploreReport = new Struct({
  halt: "u32",
  /** The syscall, the signal, or the index of the mark. */
  detail: "u32",
  pc: "u64",
  /** A hash of the registers and the top of the stack. */
  state: "u32",
  /** Whether the trace has left something out. */
  overflowed: "u32",
  /**
   * For a call: the hash of what it reads, a bit for each argument that is a pointer, and for a futex the word that the
   * first points to. For any other halt, `word` is the top of the stack.
   */
  inputHash: "u32",
  pointers: "u32",
  word: "i64",
  argumentCount: "u32",
  arguments: { bytes: 48 },
});

export const RegionInfo = new Struct({ start: "u64", end: "u64", protection: "u32", backing: "u16", shared: "u16" });
