/**
 * Finds the spans in a stream of JSON documents. An export may be one line of a gigabyte, so no document is parsed
 * whole. The scanner follows strings, brackets and keys, and cuts out only the objects that its visitor wants.
 *
 * A document is broken if a line ends inside one of its strings, its brackets do not match, or the next document
 * begins inside it. Reading then goes on at the next line.
 */
import { UserError } from "../../../support/errors.js";
import { MAX_ENTRY_SIZE, MAX_NESTING, entryTooLong } from "../../events/limits.js";

/** An object or array that is open. */
export interface Container {
  isArray: boolean;
  /** The key that it stands under, or that the array around it does. It is "" at the top. */
  key: string;
}

export type Ending = "whole" | "broken";

export interface Visitor {
  /** The keys of the objects to cut out. */
  keys: ReadonlySet<string>;
  /** `around` has the containers of the object, the outermost first. */
  object(text: string, key: string, around: readonly Container[], line: number): void;
  /** A document has ended. */
  document(ending: Ending, firstLine: number, lastLine: number): void;
  /** A line that is no JSON. */
  text(line: number): void;
}

const MAX_KEY_LENGTH = 64;
const STRING_BODY = /[^"\\\n]*/y;
/** How the documents of JSON lines begin. Those that are indented have a newline after the bracket. */
const DOCUMENT_START = /\[{0,2}\{"/y;

/** These keys stand only at the top, so they begin a document even where the one before expects a value. */
const EXPORT_START = /\{"(?:resource_?(?:spans|logs|metrics)|batches|data)":/iy;
/** Enough of a line to match either. */
const LOOKAHEAD = 24;

function matchesAt(pattern: RegExp, text: string, at: number): boolean {
  pattern.lastIndex = at;
  return pattern.test(text);
}

export class Scanner {
  private readonly open: Container[] = [];
  private state: "structure" | "string" | "escape" | "rest of line" = "structure";
  /** The last string outside a wanted object, which before a bracket is that bracket's key. */
  private key = "";
  /** The last character outside a string that is not white space. */
  private previous = "";
  /** The object that is being cut out: its text from earlier blocks, and where it goes on in this one. */
  private wanted: { depth: number; line: number; text: string; from: number } | undefined;
  private line = 1;
  private firstLine = 1;
  /** The last line with something on it. */
  private lastLine = 1;
  /** The end of the last block, if it is too little of a line to tell whether a document begins there. */
  private held = "";

  constructor(
    private readonly path: string,
    private readonly visitor: Visitor,
  ) {}

  push(more: string): void {
    const text = this.held + more;
    this.held = /\n[^\n]*$/.exec(text.slice(-LOOKAHEAD))?.[0] ?? "";
    this.scan(text.slice(0, text.length - this.held.length));
  }

  /** Call after the last `push`. A document that is still open is then broken. */
  end(): void {
    this.scan(this.held);
    if (this.open.length > 0) this.abandon();
  }

  private scan(text: string): void {
    for (let at = 0; at < text.length; at++) {
      if (this.state === "string") at = this.skipString(text, at);
      else if (this.state === "rest of line") at = text.indexOf("\n", at);
      if (at < 0 || at === text.length) break;
      const character = text[at]!;
      if (character === "\n") this.newline(text, at);
      else if (this.state === "escape") this.state = "string";
      else if (this.state === "string") this.state = character === '"' ? "structure" : "escape";
      else if (character > " ") this.token(text, at);
    }
    if (!this.wanted) return;
    this.wanted.text += text.slice(this.wanted.from);
    this.wanted.from = 0;
    if (this.wanted.text.length > MAX_ENTRY_SIZE) throw entryTooLong(this.path, this.wanted.line);
  }

  /** Goes to the next quote, backslash or newline. */
  private skipString(text: string, from: number): number {
    STRING_BODY.lastIndex = from;
    STRING_BODY.test(text);
    const end = STRING_BODY.lastIndex;
    if (!this.wanted && this.key.length < MAX_KEY_LENGTH) this.key += text.slice(from, end);
    return end;
  }

  private newline(text: string, at: number): void {
    const innermost = this.open.at(-1);
    if (innermost) {
      const expectsValue = innermost.isArray ? "[,".includes(this.previous) : this.previous === ":";
      const nextBegins = matchesAt(this.wanted || !expectsValue ? DOCUMENT_START : EXPORT_START, text, at + 1);
      if (this.state !== "structure" || nextBegins) this.abandon();
    }
    this.state = "structure";
    this.line++;
  }

  private token(text: string, at: number): void {
    const character = text[at]!;
    this.previous = character;
    this.lastLine = this.line;
    if (character === "{" || character === "[") this.enter(text, at);
    else if (this.open.length === 0) {
      if (character === ",") return;
      this.visitor.text(this.line);
      this.state = "rest of line";
    } else if (character === "}" || character === "]") this.leave(text, at);
    else if (character === '"') {
      this.state = "string";
      this.key = "";
    }
  }

  private enter(text: string, at: number): void {
    const { open } = this;
    if (open.length >= MAX_NESTING)
      throw new UserError(`${this.path}:${this.line}: this JSON nests deeper than the limit of ${MAX_NESTING}`);
    const outer = open.at(-1);
    if (!outer) this.firstLine = this.line;
    const key = !outer ? "" : outer.isArray ? outer.key : this.key;
    const isArray = text[at] === "[";
    if (!this.wanted && !isArray && this.visitor.keys.has(key))
      this.wanted = { depth: open.length, line: this.line, text: "", from: at };
    open.push({ isArray, key });
  }

  private leave(text: string, at: number): void {
    const { open, wanted } = this;
    const { isArray, key } = open.pop()!;
    if (isArray !== (text[at] === "]")) return this.abandon();
    if (wanted?.depth === open.length) {
      const whole = wanted.text + text.slice(wanted.from, at + 1);
      if (whole.length > MAX_ENTRY_SIZE) throw entryTooLong(this.path, wanted.line);
      this.wanted = undefined;
      this.visitor.object(whole, key, open, wanted.line);
    }
    if (open.length === 0) this.visitor.document("whole", this.firstLine, this.line);
  }

  private abandon(): void {
    this.open.length = 0;
    this.wanted = undefined;
    this.state = "rest of line";
    this.visitor.document("broken", this.firstLine, this.lastLine);
  }
}
