/** What a program that uses friday as a library may ask of the engine, and the answers. */
import type { Verdict } from "./verdict.js";

export interface NodeInfo {
  id: number;
  name: string;
  host: string;
  pid: number;
  /** Those that it ever binds. */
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

export interface Requests {
  open: () => { nodes: NodeInfo[]; duration: number; warnings: string[] };
  run: (commands: string) => Outcome;
  read: (node: number | string, expression: string) => unknown;
  evaluate: (code: string) => unknown;
  check: (commands: string) => Verdict;
  checkFile: (path: string) => Verdict;
}

export interface Request {
  name: keyof Requests;
  parameters: unknown[];
}

export type Reply = { result: unknown } | { message: string; status: number };
