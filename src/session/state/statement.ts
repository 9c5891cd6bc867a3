/** Splits a script, or what was typed, into statements. The same grammar serves files, `-ex` and the prompt. */
import type { Code, Compiler, Form } from "../script/compiler.js";
import type { Scanned } from "../script/scanner.js";
import { ScriptError, type Source, type Span } from "../script/source.js";

/** How the text after a command's name is read. */
export type Syntax =
  /** Up to the end of the line, or to a comment. */
  | "words"
  /** The same, and then perhaps a body. */
  | "words and body"
  /** TypeScript: a line, or a block. */
  | "code";

export interface Statement {
  /** From the node list to the end of the words. */
  span: Span;
  nodes: string | undefined;
  name: string;
  /** What follows the name. */
  words: string;
  /** The name and the words, as typed. */
  text: string;
  code: Code | undefined;
}

export interface Grammar {
  syntaxOf(name: string): Syntax | undefined;
  isNodeName(name: string): boolean;
}

const BLANK = /(?:\s+|(?:#|\/\/).*)*/y;
const NODE_LIST = /([^\s,]+(?:[ \t]*,[ \t]*[^\s,]+)*)[ \t]+(?=[^\s#])/y;
const QUOTED = /"(?:[^\\"\n]|\\.)*"|'(?:[^\\'\n]|\\.)*'/y;

class Parser {
  private at = 0;

  constructor(
    private readonly source: Source,
    private readonly grammar: Grammar,
    private readonly compiler: Compiler,
  ) {}

  /** Finds the extent of everything before it compiles anything, so that an unfinished text costs nothing. */
  statements(): Statement[] {
    const found: [Statement, Scanned | undefined, Form][] = [];
    while (this.take(BLANK) !== undefined && this.at < this.source.text.length) found.push(this.statement());
    return found.map(([statement, scanned, form]) => ({
      ...statement,
      code: scanned && this.compiler.compile(scanned, form),
    }));
  }

  private statement(): [Statement, Scanned | undefined, Form] {
    const { source } = this;
    const start = this.at;
    const nodes = this.nodeList();
    const nameStart = this.at;
    const name = this.take(/[\w-]*/y)!;
    const syntax = this.grammar.syntaxOf(name);
    this.take(/[^\S\n]*/y);
    const words = syntax === "code" ? "" : this.words(syntax);
    const text = source.text.slice(nameStart, this.at).trimEnd();
    const statement = {
      span: { source, start, end: nameStart + text.length },
      nodes,
      name,
      words,
      text,
      code: undefined,
    };

    if (source.text[this.at] !== "{") {
      const line = syntax === "code" ? this.compiler.scan(source, this.at, "line") : undefined;
      if (line) this.at = line.span.end;
      return [statement, line, "line"];
    }
    const form = syntax === "code" ? "block" : "body";
    const block = this.compiler.scan(source, this.at + 1, form);
    this.at = block.span.end + 1;
    this.take(/[^\S\n]*;?[^\S\n]*(?:(?:#|\/\/).*)?/y);
    if (this.at < source.text.length && source.text[this.at] !== "\n")
      throw new ScriptError('unexpected text after the closing "}"', { source, start: this.at, end: this.at + 1 });
    return [statement, block, form];
  }

  private nodeList(): string | undefined {
    const start = this.at;
    const list = this.take(NODE_LIST)?.trim();
    const [first = "", ...others] = list?.replace(/:$/, "").split(",") ?? [];
    // A lone name could be a command of GDB's, such as "p" or "x/2", unless it has a digit or a colon to set it apart.
    const isDistinct = others.length > 0 || list?.endsWith(":") || /^[^/.]*\d/.test(first);
    if (/^(\d+(-\d+)?|all)$/.test(first.trim()) || (isDistinct && this.grammar.isNodeName(first.trim())))
      return list!.replace(/:$/, "");
    this.at = start;
    return undefined;
  }

  private words(syntax: Syntax | undefined): string {
    const { text } = this.source;
    const start = this.at;
    for (let depth = 0; this.at < text.length && text[this.at] !== "\n";) {
      const character = text[this.at]!;
      const isComment = /\s/.test(text[this.at - 1] ?? "") && (character === "#" || text.startsWith("//", this.at));
      // GDB writes "the int at this address" as {int}0x1234.
      const opensBody =
        syntax === "words and body" &&
        character === "{" &&
        depth === 0 &&
        !/^\{[\w *]+\} ?[\w&(]/.test(text.slice(this.at, this.at + 80));
      if (isComment || opensBody) break;
      depth += Number("([".includes(character)) - Number(")]".includes(character));
      if (this.take(QUOTED) === undefined) this.at++;
    }
    return text.slice(start, this.at).trim();
  }

  private take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.at;
    const match = pattern.exec(this.source.text)?.[0];
    this.at += match?.length ?? 0;
    return match;
  }
}

export const parseStatements = (source: Source, grammar: Grammar, compiler: Compiler): Statement[] =>
  new Parser(source, grammar, compiler).statements();

/** Splits C at each `separator` that is outside all brackets and quotes. The pattern must be sticky. */
export function splitOutside(text: string, separator: RegExp): string[] {
  const parts: string[] = [];
  let start = 0;
  for (let at = 0, depth = 0; at < text.length;) {
    separator.lastIndex = QUOTED.lastIndex = at;
    if (depth === 0 && separator.test(text)) {
      parts.push(text.slice(start, at));
      start = at = separator.lastIndex;
    } else {
      depth += Number("([".includes(text[at]!)) - Number(")]".includes(text[at]!));
      at = QUOTED.test(text) ? QUOTED.lastIndex : at + 1;
    }
  }
  return [...parts, text.slice(start)].map((part) => part.trim());
}
