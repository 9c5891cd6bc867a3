/**
 * Finds where a piece of TypeScript ends, and rewrites each `@node(expression)` in it into a call.
 *
 * No TypeScript parser can do this, as what follows an `@` is C. So this scanner knows just enough of the
 * language to step over strings, templates, comments and regular expressions, and to match brackets.
 */
import { ARGUMENT } from "../../replay/expressions/path.js";
import { firstWhere } from "../../support/collections.js";
import { ScriptError, IncompleteInput, type Source, type Span } from "./source.js";

/** The object in the sandbox through which rewritten code reaches friday. */
export const RUNTIME = "__friday";
const MAX_NESTING = 100;

/** One `@node(expression)`. `expression` is the C, with an ARGUMENT placeholder for each `${}` or `@` nested in it. */
export interface Read {
  expression: string;
  span: Span;
}

export interface Scanned {
  /** The user's text. */
  span: Span;
  /** Plain TypeScript. An `@` has become `RUNTIME.read(index, [node], [values])`. */
  code: string;
  /** Maps an offset in `code` to one in the source. */
  origin(offset: number): number;
}

const CLOSERS: Record<string, string> = { "(": ")", "[": "]", "{": "}" };
const BEFORE_EXPRESSION = /^(return|typeof|instanceof|in|of|new|delete|void|throw|case|yield|await|do|else)$/;
const BEFORE_CONDITION = /^(if|while|for|with)$/;
const BEFORE_BLOCK = /^(|;|\}|\)|=>|do|else)$/;
const WORD = /[\p{ID_Continue}$]+/uy;
const NAME = /[\p{ID_Start}$_][\p{ID_Continue}$]*/uy;
const REGEX = /\/(?:[^\\/[\n]|\\.|\[(?:[^\\\]\n]|\\.)*\])+\//y;
const QUOTED = /"(?:[^\\"\n]|\\[^])*"|'(?:[^\\'\n]|\\[^])*'/y;
const NESTED_READ = /@(?:\d+|[\p{ID_Start}$_][\p{ID_Continue}$.]*(?:\[.*?\])?|"[^"]*")?\(/uy;

class Scanner {
  code = "";
  /** Where each piece of `code` begins, and its offset in the source. A piece is copied `verbatim` or is generated. */
  readonly pieces: { at: number; origin: number; verbatim: boolean }[] = [];
  private readonly text: string;
  private depth = 0;

  constructor(
    private readonly source: Source,
    public at: number,
    private readonly reads: Read[],
  ) {
    this.text = source.text;
  }

  /** Copies code up to `closer`, which is left unread. `opener` is the offset of the opening bracket, for errors. */
  copyUntil(closer: string, opener: number, inClass = false): void {
    this.descend(opener);
    let previous = "";
    /** Whether an operand may come next, so that a slash begins a regular expression. */
    let expectsOperand = true;
    let classAhead = false;
    while (this.text[this.at] !== closer) {
      const character = this.text[this.at];
      if (character === undefined) {
        if (closer === "\n") break;
        throw this.unfinished(`this "${this.text[opener]}" is never closed`, opener);
      }
      if (this.skipBlank(previous, inClass)) continue;
      const start = this.at;
      const word = this.match(WORD);
      if (word) {
        this.copy(word.length);
        expectsOperand = previous !== "." && BEFORE_EXPRESSION.test(word);
        classAhead ||= word === "class" && previous !== ".";
        previous = previous === "." ? "property" : word;
      } else if (character in CLOSERS) {
        const isBlock: boolean = character === "{" && (BEFORE_BLOCK.test(previous) || !expectsOperand);
        this.bracketed(inClass || (classAhead && character === "{"));
        expectsOperand = isBlock || (character === "(" && BEFORE_CONDITION.test(previous));
        classAhead &&= character !== "{";
        previous = CLOSERS[character]!;
      } else if (this.literal(character, expectsOperand)) {
        previous = "literal";
        expectsOperand = false;
      } else {
        if (")]}".includes(character))
          this.fail(`unexpected "${character}"${closer === "\n" ? "" : `: expected "${closer}"`}`, start);
        previous = this.match(/\+\+|--|=>|\.\.\.|!=|[^]/y)!;
        this.copy(previous.length);
        if (!/^(\+\+|--|!)$/.test(previous)) expectsOperand = true;
      }
    }
    this.depth--;
  }

  private descend(opener: number): void {
    this.depth++;
    if (this.depth > MAX_NESTING) this.fail(`brackets nest more than ${MAX_NESTING} deep`, opener);
  }

  private bracketed(inClass = false): void {
    const opener = this.at;
    this.copy(1);
    this.copyUntil(CLOSERS[this.text[opener]!]!, opener, inClass);
    this.copy(1);
  }

  /**
   * Passes white space or a comment, and returns whether there was one. A `#` begins a comment too, unless it names a
   * private member.
   */
  private skipBlank(previous: string, inClass: boolean): boolean {
    const blank = this.match(/\n|[^\S\n]+|\/\/.*|\/\*[^]*?\*\//y);
    if (blank) this.copy(blank.length);
    else if (this.text.startsWith("/*", this.at)) throw this.unfinished("this comment is never closed", this.at);
    else if (this.text[this.at] !== "#" || ((inClass || previous === ".") && this.match(/#[\p{ID_Start}$_]/uy)))
      return false;
    else this.at += this.match(/.*/y)!.length;
    return true;
  }

  /** Consumes an `@`, a template, a string or a regular expression, and returns whether there was one. */
  private literal(character: string, expectsOperand: boolean): boolean {
    if (character === "@") this.read();
    else if (character === "`") this.template();
    else if (character === '"' || character === "'") this.copy(this.quoted().length);
    else if (character === "/" && expectsOperand)
      this.copy((this.match(REGEX) ?? this.fail("this regular expression is never closed", this.at)).length);
    else return false;
    return true;
  }

  private quoted(): string {
    return this.match(QUOTED) ?? this.fail("this string is never closed", this.at);
  }

  private template(): void {
    const opener = this.at;
    this.copy(1);
    while (this.text[this.at] !== "`") {
      if (this.at >= this.text.length) throw this.unfinished("this template is never closed", opener);
      const isSubstitution = this.text.startsWith("${", this.at);
      this.copy(this.text[this.at] === "\\" ? 2 : 1);
      if (isSubstitution) this.bracketed();
    }
    this.copy(1);
  }

  private read(): void {
    this.descend(this.at);
    const start = this.at++;
    const read: Read = { expression: "", span: { source: this.source, start, end: start } };
    this.insert(` ${RUNTIME}.read(${this.reads.length}, [`, start);
    this.reads.push(read);
    this.node();
    if (this.text[this.at] !== "(")
      this.fail('expected "(" here, as in @(expr) or @4(expr)', Math.min(this.at, this.text.length - 1));
    this.insert("], [", start);
    read.expression = this.cExpression().trim();
    read.span.end = this.at;
    if (!read.expression) this.fail("this @() has no expression in it", start);
    this.insert("])", start);
    this.depth--;
  }

  /**
   * Copies what names the node, between the `@` and its "(": a number, a string, or a name with members and indices.
   */
  private node(): void {
    const head = this.match(/\d+/y) ?? this.match(QUOTED) ?? this.match(NAME);
    if (!head) return;
    this.copy(head.length);
    for (;;) {
      const member = this.match(/!|\??\.[\p{ID_Start}$_][\p{ID_Continue}$]*/uy);
      if (member) this.copy(member.length);
      else if (this.text[this.at] === "[") this.bracketed();
      else return;
    }
  }

  /** Returns the C between the parentheses, and emits the `${}`s and `@`s nested in it as the items of a list. */
  private cExpression(): string {
    const opener = this.at++;
    let expression = "";
    for (let open = 1; ;) {
      const character = this.text[this.at];
      if (character === undefined) throw this.unfinished('this "(" is never closed', opener);
      // After an operand, "@" is GDB's operator for making arrays.
      const isRead = character === "@" && !/[\w\]]\s*$/.test(expression) && this.match(NESTED_READ);
      if (isRead || this.text.startsWith("${", this.at)) {
        this.insert("(", this.at);
        if (isRead) this.read();
        else this.substitution();
        this.insert("),", this.at);
        expression += ARGUMENT;
        continue;
      }
      if (character === "}" && !expression.includes("{")) this.fail('this "(" is never closed', opener);
      const token = character === '"' || character === "'" ? this.quoted() : character;
      this.at += token.length;
      open += Number(token === "(") - Number(token === ")");
      if (open === 0) return expression;
      expression += token.replaceAll("\n", " ");
    }
  }

  private substitution(): void {
    this.at += "${".length;
    this.copyUntil("}", this.at - 1);
    this.at++;
  }

  private match(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.at;
    return pattern.exec(this.text)?.[0];
  }

  private copy(length: number): void {
    const last = this.pieces.at(-1);
    if (!last?.verbatim || last.origin + this.code.length - last.at !== this.at)
      this.pieces.push({ at: this.code.length, origin: this.at, verbatim: true });
    this.code += this.text.slice(this.at, this.at + length);
    this.at += length;
  }

  private insert(code: string, origin: number): void {
    this.pieces.push({ at: this.code.length, origin, verbatim: false });
    this.code += code;
  }

  private unfinished(message: string, start: number): IncompleteInput {
    return new IncompleteInput(message, { source: this.source, start, end: start + 1 });
  }

  private fail(message: string, start: number): never {
    throw new ScriptError(message, { source: this.source, start, end: start + 1 });
  }
}

/**
 * Scans from `start` to the "}" that closes a block, or to the end of the line that leaves no bracket open.
 * The `@`s are added to `reads`, and the code refers to them by their indices in it.
 */
export function scanCode(source: Source, start: number, closer: "}" | "\n", reads: Read[]): Scanned {
  if (source.text.includes(ARGUMENT)) {
    const at = source.text.indexOf(ARGUMENT);
    throw new ScriptError("a script cannot contain a NUL character", { source, start: at, end: at + 1 });
  }
  const scanner = new Scanner(source, start, reads);
  scanner.copyUntil(closer, start - 1);
  const { code, pieces, at: end } = scanner;
  const origin = (offset: number): number => {
    const piece = pieces[firstWhere(0, pieces.length, (i) => pieces[i]!.at > offset) - 1];
    return piece ? Math.min(piece.origin + (piece.verbatim ? offset - piece.at : 0), end) : start;
  };
  return { span: { source, start, end }, code, origin };
}
