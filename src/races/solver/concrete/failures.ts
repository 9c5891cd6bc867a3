/** The failures that a prediction looks for. Threads are named by their ids in the log. */
import type { Site } from "../inputs/program.js";

/** These kill the program. An `assertion` is any call of `abort`. */
export const CRASHES = ["assertion", "null dereference", "bad pointer", "division by zero"] as const;
/** The real program may survive these. */
export const HEAP_ERRORS = ["use after free", "double free"] as const;
export const FAILURE_KINDS = [...CRASHES, ...HEAP_ERRORS, "deadlock"] as const;

/** A thread that is blocked for good. */
export interface Wait {
  thread: number;
  /** The call, if its hook has the address of what it waits for. */
  site: Site | undefined;
  /** What it waits for. `other` is a semaphore, a barrier or a reader-writer lock. */
  object: "mutex" | "thread" | "condition" | "other";
  /** The thread that holds the mutex, or that it joins. */
  peer: number | undefined;
  hasPeerEnded: boolean;
}

export type Failure =
  | { kind: (typeof CRASHES)[number]; thread: number }
  /**
   * The thread's next step, at `site`, touches a block that the schedule has freed. `offset` is how far into the block
   * the address at that site's hook is.
   */
  | { kind: (typeof HEAP_ERRORS)[number]; thread: number; site: Site; offset: number | undefined }
  | { kind: "deadlock"; waits: Wait[] };
