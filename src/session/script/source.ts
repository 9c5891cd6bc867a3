/** The text that a user wrote, and errors that point into it. */
import { UserError } from "../../support/errors.js";
import { escapeRegExp } from "../../support/escape.js";

export interface Source {
  name: string;
  text: string;
}

export interface Span {
  source: Source;
  start: number;
  end: number;
}

const MAX_EXCERPT = 160;

export function position({ source, start }: Span): { line: number; column: number } {
  const lines = source.text.slice(0, start).split("\n");
  return { line: lines.length, column: lines.at(-1)!.length + 1 };
}

export function formatPosition(span: Span): string {
  const { line, column } = position(span);
  return `${span.source.name}:${line}:${column}`;
}

function excerpt(span: Span): string {
  const { line, column } = position(span);
  const from = Math.max(0, column - MAX_EXCERPT / 2);
  const text = span.source.text.split("\n")[line - 1]!.slice(from, from + MAX_EXCERPT);
  const indent = text.slice(0, column - 1 - from).replace(/[^\t]/g, " ");
  const width = Math.max(1, Math.min(span.end - span.start, text.length - indent.length));
  return `${String(line).padStart(5)} | ${text}\n      | ${indent}${"^".repeat(width)}`;
}

export class ScriptError extends UserError {
  constructor(
    readonly problem: string,
    readonly span: Span,
    status?: number,
  ) {
    super(`${formatPosition(span)}: ${problem}\n${excerpt(span)}`, status);
  }
}

/** The text ends inside a body or a bracket. At the prompt this means that more lines are to come. */
export class IncompleteInput extends ScriptError {}

/** Narrows a span to the first occurrence of `text` in it as a whole word, if there is one. */
export function narrowSpan(span: Span, text: string | undefined): Span {
  const whole = span.source.text.slice(span.start, span.end);
  const at = text ? whole.search(new RegExp(`(?<!\\w)${escapeRegExp(text)}(?!\\w)`)) : -1;
  return at < 0 ? span : { source: span.source, start: span.start + at, end: span.start + at + text!.length };
}
