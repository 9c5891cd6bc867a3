/** What the console shows and where its lines come from, on the main thread. */
import chalk, { chalkStderr } from "chalk";
import { printable } from "../support/text.js";
import type { ScreenEvent, Style } from "./protocol.js";

export interface Screen {
  show(text: string, style: Style): void;
  /** Waits for the user's next line. */
  ask(more: boolean, status: string): Promise<ScreenEvent>;
  close(): Promise<void>;
}

const COLOURS = { heading: "bold", note: "dim", good: "green", bad: "red", warning: "yellow", error: "red" } as const;

export const goesToStderr = (style: Style): boolean => style === "warning" || style === "error";

/** A line that is safe for a terminal, in colour if its stream takes colour. */
export function paint(text: string, style: Style): string {
  const safe = printable(text);
  return `${style === "plain" || process.env.NO_COLOR ? safe : (goesToStderr(style) ? chalkStderr : chalk)[COLOURS[style]](safe)}\n`;
}
