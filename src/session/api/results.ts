/** The results of requests that are also public types of the library. See verdict.ts for that of a check. */
export type { Value } from "../../../gdb-bridge/types.js";

export interface NodeInfo {
  id: number;
  name: string;
  host: string;
  pid: number;
  /** The socket addresses that it binds at any time. */
  addresses: string[];
}

/** What some commands have said, and where they have left the replay. */
export interface Outcome {
  /** What scripts printed, a string for each `print`. */
  output: string[];
  /** All that the console would have shown. */
  text: string;
  clock: number;
  /** For `goto`. */
  position: string;
  /** The current node, which a stop chooses. */
  node: number;
  /** Whether the recording has been replayed to its end. */
  finished: boolean;
}
