/** What a session reports while it works on a request. */

/** Warnings and errors go to standard error. */
export type Style = "plain" | "heading" | "note" | "good" | "bad" | "warning" | "error";

/** The first `length` characters of each line stand for this node, and take its colour. */
export interface NodePrefix {
  node: number;
  length: number;
}

/** Shows one or more lines to the user. */
export type Say = (text: string, style?: Style, prefix?: NodePrefix) => void;

/** How far a running command has come: through the recording, or through a list of nodes. */
export type Progress =
  { kind: "clock"; clock: number; duration: number } | { kind: "nodes"; done: number; total: number };

/** The front end's part of the session interface. */
export interface SessionListener {
  show(text: string, style: Style, prefix?: NodePrefix): void;
  /** Called only for a session at a terminal. */
  progress?(progress: Progress): void;
}
