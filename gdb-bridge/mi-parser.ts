/** Parses the output of GDB's machine interface, a line at a time. */
import { stringToBytes } from "../src/support/surrogate-escape.js";

export type MiValue = string | MiValue[] | MiTuple;
export interface MiTuple {
  [name: string]: MiValue | undefined;
}

export type MiRecord =
  | { kind: "result"; token: number | undefined; class: string; results: MiTuple }
  | { kind: "exec" | "status" | "notify"; token: number | undefined; class: string; results: MiTuple }
  /** A stream's text comes as bytes, as GDB may split it in the middle of a character. */
  | { kind: "console" | "target" | "log"; bytes: Buffer }
  | { kind: "prompt" }
  /** Not MI at all, such as the output of `shell`. */
  | { kind: "text"; bytes: Buffer };

const MAX_NESTING = 256;
const RECORD_KINDS = { "^": "result", "*": "exec", "+": "status", "=": "notify" } as const;
const STREAM_KINDS = { "~": "console", "@": "target", "&": "log" } as const;
const ESCAPES: Record<string, string> = { n: "\n", t: "\t", r: "\r", a: "\x07", b: "\b", e: "\x1b", f: "\f", v: "\v" };

class Malformed extends Error {}

class Parser {
  constructor(
    private readonly line: string,
    private at: number,
  ) {}

  bytes(): Buffer {
    this.expect('"');
    const start = this.at;
    while (this.at < this.line.length && this.line[this.at] !== '"') this.at += this.line[this.at] === "\\" ? 2 : 1;
    const text = this.line
      .slice(start, this.at)
      .replace(/\\(?:([0-7]{1,3})|(.))/gs, (_, octal: string | undefined, other: string) =>
        octal ? String.fromCharCode(parseInt(octal, 8)) : (ESCAPES[other] ?? other),
      );
    this.expect('"');
    return Buffer.from(text, "latin1");
  }

  /** The `,name=value` pairs after a record's class. */
  results(): MiTuple {
    const results: [string, MiValue][] = [];
    while (this.accept(",")) results.push([this.name() ?? "", this.value(0)]);
    return Object.fromEntries(results);
  }

  finish<T>(record: T): T {
    if (this.at !== this.line.length) throw new Malformed();
    return record;
  }

  private value(depth: number): MiValue {
    if (depth > MAX_NESTING) throw new Malformed();
    if (this.line[this.at] === '"') return this.bytes().toString();
    const isList = this.accept("[");
    if (!isList) this.expect("{");
    const items: [string | undefined, MiValue][] = [];
    while (!this.accept(isList ? "]" : "}")) {
      if (items.length > 0) this.expect(",");
      items.push([this.name(), this.value(depth + 1)]);
    }
    // The names in a list only repeat, as in `[frame={...},frame={...}]`. Braces without names are a list too.
    if (isList || items.some(([name]) => name === undefined)) return items.map(([, value]) => value);
    return Object.fromEntries(items) as MiTuple;
  }

  private name(): string | undefined {
    const pattern = /([\w-]+)=/y;
    pattern.lastIndex = this.at;
    const name = pattern.exec(this.line)?.[1];
    if (name !== undefined) this.at = pattern.lastIndex;
    return name;
  }

  private accept(character: string): boolean {
    const found = this.line[this.at] === character;
    if (found) this.at++;
    return found;
  }

  private expect(character: string): void {
    if (!this.accept(character)) throw new Malformed();
  }
}

/** `line` has one character for each byte (Latin-1), and no line end. */
export function parseMiLine(line: string): MiRecord {
  if (/^\(gdb\) ?$/.test(line)) return { kind: "prompt" };
  try {
    const stream = STREAM_KINDS[line[0] as keyof typeof STREAM_KINDS] as
      (typeof STREAM_KINDS)["~" | "@" | "&"] | undefined;
    if (stream) {
      const parser = new Parser(line, 1);
      return parser.finish({ kind: stream, bytes: parser.bytes() });
    }
    const [head, token, mark, name] = /^(\d*)([\^*+=])([a-z][\w-]*)/.exec(line) ?? [];
    if (head !== undefined) {
      const parser = new Parser(line, head.length);
      const kind = RECORD_KINDS[mark as keyof typeof RECORD_KINDS];
      return parser.finish({ kind, token: token ? Number(token) : undefined, class: name!, results: parser.results() });
    }
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
  }
  return { kind: "text", bytes: Buffer.from(`${line}\n`, "latin1") };
}

/** A C string with exactly this text, in plain ASCII. It serves as an MI argument and as a literal in an expression. */
export function cString(text: string): string {
  const escape = (byte: string): string =>
    /["\\]/.test(byte) ? `\\${byte}` : `\\${byte.charCodeAt(0).toString(8).padStart(3, "0")}`;
  return `"${stringToBytes(text)
    .toString("latin1")
    .replace(/[^ -~]|["\\]/g, escape)}"`;
}

export const miText = (value: MiValue | undefined): string | undefined =>
  typeof value === "string" ? value : undefined;
export const miTuple = (value: MiValue | undefined): MiTuple =>
  typeof value === "object" && !Array.isArray(value) ? value : {};
export const miTuples = (value: MiValue | undefined): MiTuple[] => (Array.isArray(value) ? value.map(miTuple) : []);
