/** What passes between the engine's thread and the screen. */
import type { Wiring } from "../../support/devices.js";

export type StartupCommand = { kind: "file"; path: string } | { kind: "command"; text: string };

export type Job = { folder: string; nodes: string | undefined; symbols?: string[] } & (
  | { kind: "replay"; startup: StartupCommand[]; input: "terminal" | "lines" | "none" }
  | {
      kind: "check";
      script: string;
      json: boolean;
      junit: string | undefined;
      sendsMarks?: boolean;
      /** With --all-orders, the milliseconds that each invariant may take. */
      budget?: number;
    }
  | { kind: "verify" }
  | { kind: "library" }
);

export interface WorkerData {
  job: Job;
  wiring: Wiring;
  workspace: string;
}

/** Warnings and errors go to standard error. */
export type Style = "plain" | "heading" | "note" | "good" | "bad" | "warning" | "error";

/** The first `length` characters of each line stand for this node, and take its colour. */
export interface Tint {
  node: number;
  length: number;
}

/** Where the replay is. */
export interface ReplayStatus {
  node: { id: number; label: string };
  clock: number;
  duration: number;
}

/** How far a running command has come: through the recording, or through a list of nodes. */
export type Progress =
  { kind: "clock"; clock: number; duration: number } | { kind: "nodes"; done: number; total: number };

/** What could stand in place of the last `length` characters before the cursor. */
export interface Completion {
  length: number;
  matches: string[];
}

export interface Prompt {
  /** The line continues an unfinished command. */
  more: boolean;
  standing: ReplayStatus;
  /** The answer to a `complete` event. The same line is still being typed. */
  completion?: Completion;
}

export type ScreenCommand =
  | { kind: "line"; text: string; style: Style; tint?: Tint }
  /** The engine waits for an event. */
  | { kind: "prompt"; prompt: Prompt }
  | { kind: "progress"; progress: Progress }
  | { kind: "exit"; status: number };

export type ScreenEvent =
  | { kind: "line"; text: string }
  /** Asks how the text before the cursor could go on. */
  | { kind: "complete"; text: string }
  /** Drops an unfinished command. */
  | { kind: "cancel" }
  | { kind: "end" };

export type Say = (text: string, style?: Style, tint?: Tint) => void;
