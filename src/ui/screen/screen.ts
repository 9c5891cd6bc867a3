/** What the console shows and where its lines come from, on the main thread. */
import chalk, { chalkStderr } from "chalk";
import { printable } from "../../support/text.js";
import type { Progress, Prompt, ScreenEvent, Style, Tint } from "../../session/api/protocol.js";

export interface Screen {
  show(text: string, style: Style, tint?: Tint): void;
  progress?(progress: Progress): void;
  /** Waits for the user's next line. */
  ask(prompt: Prompt): Promise<ScreenEvent>;
  close(): Promise<void>;
}

const COLOURS = { heading: "bold", note: "dim", good: "green", bad: "red", warning: "yellow", error: "red" } as const;

export const goesToStderr = (style: Style): boolean => style === "warning" || style === "error";

// Chalk does not know this convention. Ink draws with the same instance.
if (process.env.NO_COLOR) chalk.level = chalkStderr.level = 0;

export const styled = (text: string, style: Style): string =>
  style === "plain" ? text : (goesToStderr(style) ? chalkStderr : chalk)[COLOURS[style]](text);

/** A line that is safe for a terminal, in colour if its stream takes colour. */
export const paint = (text: string, style: Style): string => `${styled(printable(text), style)}\n`;
