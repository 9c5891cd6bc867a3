/** Where a session's output is shown, and where its lines come from. */
import chalk, { chalkStderr } from "chalk";
import type { SessionListener, Style } from "../../session/api/output.js";
import type { Completion, Prompt } from "../../session/api/requests.js";
import { printable } from "../../support/text.js";

export type ScreenEvent =
  | { kind: "line"; text: string }
  /** Asks how the text before the cursor could go on. */
  | { kind: "complete"; text: string }
  /** Drops an unfinished command. */
  | { kind: "cancel" }
  | { kind: "end" };

export interface Screen extends SessionListener {
  /** Waits for the user. With the answer to a `complete` event, the same line is still being typed. */
  ask(prompt: Prompt, completion?: Completion): Promise<ScreenEvent>;
  close(): Promise<void>;
}

/** For a screen that reads Ctrl-C as a key, so that no signal comes of it. */
export interface ScreenActions {
  interrupt(): void;
  /** Leaves the console at once, whatever the engine is doing. */
  abort(): void;
}

const COLOURS = { heading: "bold", note: "dim", good: "green", bad: "red", warning: "yellow", error: "red" } as const;

export const goesToStderr = (style: Style): boolean => style === "warning" || style === "error";

// Chalk does not know this convention. Ink draws with the same instance.
if (process.env.NO_COLOR) chalk.level = chalkStderr.level = 0;

export const styled = (text: string, style: Style): string =>
  style === "plain" ? text : (goesToStderr(style) ? chalkStderr : chalk)[COLOURS[style]](text);

/** A line that is safe for a terminal, in colour if its stream takes colour. */
export const paint = (text: string, style: Style): string => `${styled(printable(text), style)}\n`;
