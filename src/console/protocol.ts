/** What passes between the engine's thread and the screen. */
import type { Wiring } from "../support/devices.js";

export type StartupCommand = { kind: "file"; path: string } | { kind: "command"; text: string };

export type Job = { folder: string; nodes: string | undefined; symbols?: string[] } & (
  | { kind: "replay"; startup: StartupCommand[]; input: "terminal" | "lines" | "none" }
  | { kind: "check"; script: string; json: boolean; junit: string | undefined }
  | { kind: "verify" }
);

export interface WorkerData {
  job: Job;
  wiring: Wiring;
  workspace: string;
}

/** Warnings and errors go to standard error. */
export type Style = "plain" | "heading" | "note" | "good" | "bad" | "warning" | "error";

export type ScreenCommand =
  | { kind: "line"; text: string; style: Style }
  /** The engine waits for a line. `more` says that it continues an unfinished command. */
  | { kind: "prompt"; more: boolean; status: string }
  | { kind: "exit"; status: number };

/** `cancel` drops an unfinished command. */
export type ScreenEvent = { kind: "line"; text: string } | { kind: "cancel" } | { kind: "end" };

export type Say = (text: string, style?: Style) => void;
