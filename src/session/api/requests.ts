/**
 * The session interface: all that a front end can ask of a replay. The terminal, the plain screen and the library
 * each open a `SessionClient` (../client.ts) and make these requests, which `Server` (../server.ts) answers one at a
 * time in the engine's thread. Arguments and results are plain data, as they cross threads and processes.
 */
import type { Mark } from "../../traces/events/driver.js";
import type { NodeInfo, Outcome } from "./results.js";
import type { Verdict } from "./verdict.js";

/** What a session is opened on, as the user gave it. */
export interface SessionConfig {
  folder: string;
  /** A list of nodes as `--nodes` takes it. By default, all. */
  nodes?: string;
  symbols?: string[];
  /** A person is watching: show the programs' output, source context and progress, and merge equal answers. */
  atTerminal?: boolean;
}

/** A `-x` or an `-ex`. */
export type StartupCommand = { kind: "file"; path: string } | { kind: "command"; text: string };

/** Where the replay is. */
export interface ReplayStatus {
  node: { id: number; label: string };
  clock: number;
  duration: number;
}

export interface Prompt {
  kind: "prompt";
  /** The next line continues an unfinished command. */
  more: boolean;
  replay: ReplayStatus;
}

export interface Exit {
  kind: "exit";
  status: number;
}

/** What could stand in place of the last `length` characters before the cursor. */
export interface Completion {
  length: number;
  matches: string[];
}

export interface CheckOptions {
  script: string;
  json?: boolean;
  /** The file for a JUnit report. */
  junit?: string;
  /** Turns on --all-orders: the milliseconds that each invariant may take. */
  allOrdersBudget?: number;
  /** Also returns the hits and violations, for a diagram. */
  withMarks?: boolean;
}

export interface Requests {
  // For a prompt. All output goes to the listener, and so does the error of a command.
  startConsole: (startup: StartupCommand[]) => Prompt | Exit;
  enterLine: (line: string) => Prompt | Exit;
  /** Drops an unfinished command. */
  cancelCommand: () => Prompt;
  /** How the text before the cursor could go on. */
  complete: (text: string) => Completion;
  endInput: () => Exit;

  // For a whole command line. The report goes to the listener, and the result has the exit status.
  runBatch: (startup: StartupCommand[]) => Exit;
  reportCheck: (options: CheckOptions) => Exit & { marks?: Mark[] };
  verify: () => Exit;

  // For a program. Output is part of the result, and an error fails the request. docs/library.md describes each.
  describe: () => { nodes: NodeInfo[]; duration: number; warnings: string[] };
  run: (commands: string) => Outcome;
  read: (node: number | string, expression: string) => unknown;
  evaluate: (code: string) => unknown;
  check: (commands?: string) => Verdict;
  checkFile: (path: string) => Verdict;
}

export interface Request {
  name: keyof Requests;
  parameters: unknown[];
}

/** A failure has the exit status that the command line would give for it. */
export type Reply = { result: unknown } | { message: string; status: number };
