/**
 * Cuts a stream of text into JSON objects, be they one to a line, indented, or in an array on one enormous line.
 * It follows only strings and brackets. An object is broken if a line ends inside one of its strings, or the next
 * event begins inside it, and reading then goes on at the next line.
 */
import { UserError } from "../../../support/errors.js";
import { MAX_ENTRY_SIZE, MAX_NESTING, entryTooLong } from "../../events/limits.js";

export interface Pieces {
  object(text: string, line: number): void;
  broken(line: number): void;
  /** A line that is no JSON. */
  text(text: string, line: number): void;
}

/** Goes on to the next bracket or newline outside a string, or to a string that is not closed. */
const PLAIN = /[^"{}[\]\n]*(?:"[^"\\\n]*(?:\\[^\n][^"\\\n]*)*"[^"{}[\]\n]*){0,1000}/y;
const CLOSED_STRING = /"[^"\\\n]*(?:\\[^\n][^"\\\n]*)*"/y;
/** What may stand between two objects on a line. */
const BETWEEN = /[ \t,[\]]*/y;

/** The end of the match of a sticky pattern at `from`, or `from` if there is none. */
function skipOver(pattern: RegExp, text: string, from: number): number {
  pattern.lastIndex = from;
  return pattern.test(text) ? pattern.lastIndex : from;
}

export class Splitter {
  private rest = "";
  private line = 1;
  private hasEnded = false;

  constructor(
    private readonly path: string,
    private readonly pieces: Pieces,
  ) {}

  push(more: string): void {
    this.split(this.rest + more);
  }

  /** Call after the last `push`. An object that is still open is then broken. */
  end(): void {
    this.hasEnded = true;
    this.split(`${this.rest}\n`);
  }

  private split(text: string): void {
    let at = 0;
    for (let next = this.step(text, at); next !== undefined; next = this.step(text, at)) at = next;
    this.rest = text.slice(at);
    if (this.rest.length > MAX_ENTRY_SIZE) throw entryTooLong(this.path, this.line);
  }

  /** Takes one piece, and returns where the next begins, or undefined if more text is needed. */
  private step(text: string, from: number): number | undefined {
    const start = skipOver(BETWEEN, text, from);
    if (text[start] === "{") return this.object(text, start);
    const end = text.indexOf("\n", start);
    if (end < 0) return undefined;
    if (text.slice(start, end).trim()) this.pieces.text(text.slice(from, end), this.line);
    this.line++;
    return end + 1;
  }

  private object(text: string, start: number): number | undefined {
    let depth = 0;
    let lines = 0;
    for (let at = skipOver(PLAIN, text, start); at < text.length; at = skipOver(PLAIN, text, at + 1)) {
      const character = text[at];
      if (character === "{" || character === "[") {
        depth++;
        if (depth > MAX_NESTING)
          throw new UserError(`${this.path}:${this.line}: this event nests deeper than the limit of ${MAX_NESTING}`);
      } else if (character === "}" || character === "]") {
        depth--;
        if (depth > 0) continue;
        if (at - start > MAX_ENTRY_SIZE) throw entryTooLong(this.path, this.line);
        this.pieces.object(text.slice(start, at + 1), this.line);
        this.line += lines;
        return at + 1;
      } else if (character === "\n") {
        if (text.startsWith('{"', at + 1)) return this.abandon(at, lines);
        lines++;
      } else if (skipOver(CLOSED_STRING, text, at) > at) {
        at = CLOSED_STRING.lastIndex - 1;
      } else {
        const end = text.indexOf("\n", at);
        return end < 0 ? undefined : this.abandon(end, lines);
      }
    }
    return this.hasEnded ? this.abandon(text.length, lines) : undefined;
  }

  private abandon(end: number, lines: number): number {
    this.pieces.broken(this.line);
    this.line += lines;
    return end;
  }
}
