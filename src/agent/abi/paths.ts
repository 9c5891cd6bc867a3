/**
 * What `friday cc` puts into a program, and how its threads' paths are stored (docs/format.md). The build turns every
 * export of this module into C. Recordings hold both, so released layouts never change.
 */
import { Struct } from "../../support/struct.js";

/** The first argument of the `getppid` with which a program tells the recorder where its PathsControl is: "FRIDAYCC". */
export const PATHS_GREETING = 0x4343594144495246n;

/**
 * A global variable of the program. The recorder sets `area`, and `tidOffset`, which leads from a thread's pointer to
 * its id. A schedule sets the rest: each hook counts `countdown` down, and a wait on a condition variable returns
 * `answer`.
 */
export const PathsControl = new Struct({
  area: "u64",
  tidOffset: "u64",
  countdown: "i64",
  isScheduled: "u32",
  answer: "u32",
});

/**
 * The area is the memory that the paths are written to. Threads take it in blocks. The first block holds only the count
 * of bytes taken, which may be more than there are.
 */
export const PATHS_AREA_SIZE = 2 ** 30;
export const PATHS_BLOCK_SIZE = 2 ** 16;

/** From its lowest bit on, `stamp` has the kind, the core, and the time. A kind of zero ends a block. */
export const PathRecord = new Struct({ word: "word", stamp: "word" });
export const STAMP_CORE_SHIFT = 4;
export const STAMP_TIME_SHIFT = 16;

export const RecordKind = {
  /** The records that follow are those of the thread with this id. */
  thread: 1,
  /** A 1, and below it the outcomes of up to 63 branches, the latest lowest. */
  branches: 2,
  /** What a `switch` has chosen by, what an indirect call has called, or an argument of a logged call. Software gives it no time. */
  value: 3,
  /** The site of the block that a `switch` has chosen, where the value is not known. */
  block: 4,
  /** A logged call begins. Holds its CallClass. */
  call: 5,
  /** It has returned this. */
  result: 6,
} as const;

/** Calls that `print`, `send` or `receive` keep their order among the threads. So does a `query`, if any call sends. */
export const CallClass = { plain: 1, print: 2, send: 3, receive: 4, create: 5, query: 6 } as const;

/** "FRIDAYPA" */
export const PATHS_MAGIC = 0x4150594144495246n;
export const PathSource = { software: 1, pt: 2 } as const;
/** Followed by `count` records, and by a text that says what was lost, if anything was. `checksum` covers both. */
export const PathsHeader = new Struct({ magic: "word", source: "u32", checksum: "u32", count: "u64" });

export const PlaceKind = {
  /** The last byte of a hook. The register `holder` has the address of the access. */
  hook: 1,
  /** After a call or an allocation on the stack. The register `holder` has the result. */
  result: 2,
  /** Before a logged branch. `operand` is the site of the block that it leads to if its condition holds. */
  branch: 3,
  switch: 4,
  indirectCall: 5,
  block: 6,
  /** Before a logged call, whose CallClass is the operand, and after it. */
  call: 7,
  return: 8,
  /** Not code: a module's table of addresses, one of its thread-local variables as an offset, and the PathsControl. */
  addresses: 9,
  threadLocal: 10,
  control: 11,
  /** The first instruction of `main`. */
  main: 12,
} as const;

/**
 * The section `.friday.places` is a list of these. Each gives the address of a `site`, which is a numbered point in a
 * module's IR. The compiler may have copied a site to several places.
 */
export const PlaceEntry = new Struct({
  address: "u64",
  module: "u32",
  site: "u32",
  kind: "u32",
  operand: "u32",
  holder: { bytes: 8 },
});
