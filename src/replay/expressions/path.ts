/** Parses places in memory, such as `a->b.c[i]`, and plain calls and assignments with them. The rest is left to GDB. */

export type Path =
  | { kind: "name"; name: string }
  | { kind: "integer"; value: bigint }
  /** A value from the script. */
  | { kind: "argument"; index: number }
  | { kind: "member"; base: Path; name: string }
  | { kind: "index"; base: Path; index: Path }
  | { kind: "dereference" | "address"; base: Path }
  | { kind: "cast"; type: string; base: Path }
  | { kind: "call"; name: string; parameters: Path[] }
  | { kind: "assignment"; target: Path; value: Path };

/** Stands in an expression's text for each value from the script. No script can contain it. */
export const ARGUMENT = "\0";

const MAX_TOKENS = 256;
const NAME = /^[A-Za-z_]\w*$/;
const OPERATORS = ["sizeof", "alignof", "_Alignof", "typeof", "__typeof__", "decltype", "typeid"];
const INTEGER = /^(0|[1-9]\d{0,17}|0x[\da-f]{1,15})$/i;

class NotAPath extends Error {}

class Parser {
  private at = 0;
  private arguments = 0;

  constructor(private readonly tokens: string[]) {}

  whole(): Path {
    const target = this.unary();
    const path: Path = this.accept("=") ? { kind: "assignment", target, value: this.unary() } : target;
    if (this.at < this.tokens.length) throw new NotAPath();
    return path;
  }

  private unary(): Path {
    if (this.accept("*")) return { kind: "dereference", base: this.unary() };
    if (this.accept("&")) return { kind: "address", base: this.unary() };
    const type = this.pointerCast();
    return type ? { kind: "cast", type, base: this.unary() } : this.postfix(this.primary());
  }

  private pointerCast(): string | undefined {
    const close = this.tokens.indexOf(")", this.at);
    const type = this.tokens.slice(this.at + 1, close).join(" ");
    if (this.tokens[this.at] !== "(" || close < 0 || !/^([A-Za-z_]\w* )+\*( \*)*$/.test(type)) return undefined;
    this.at = close + 1;
    return type;
  }

  private primary(): Path {
    if (this.accept("(")) return this.closedBy(")");
    const token = this.tokens[this.at++] ?? "";
    if (token === ARGUMENT) return { kind: "argument", index: this.arguments++ };
    if (INTEGER.test(token)) return { kind: "integer", value: BigInt(token) };
    if (!NAME.test(token) || OPERATORS.includes(token)) throw new NotAPath();
    if (!this.accept("(")) return { kind: "name", name: token };
    const parameters: Path[] = [];
    while (!this.accept(")")) {
      if (parameters.length > 0 && !this.accept(",")) throw new NotAPath();
      parameters.push(this.unary());
    }
    return { kind: "call", name: token, parameters };
  }

  private postfix(base: Path): Path {
    if (this.accept("[")) return this.postfix({ kind: "index", base, index: this.closedBy("]") });
    if (this.accept("->")) base = { kind: "dereference", base };
    else if (!this.accept(".")) return base;
    const name = this.tokens[this.at++] ?? "";
    if (!NAME.test(name)) throw new NotAPath();
    return this.postfix({ kind: "member", base, name });
  }

  private closedBy(closer: string): Path {
    const path = this.unary();
    if (!this.accept(closer)) throw new NotAPath();
    return path;
  }

  private accept(token: string): boolean {
    const found = this.tokens[this.at] === token;
    if (found) this.at++;
    return found;
  }
}

export function parsePath(text: string): Path | undefined {
  const tokens = text.match(/\w+|->|&&|\S/g) ?? [];
  try {
    return tokens.length <= MAX_TOKENS ? new Parser(tokens).whole() : undefined;
  } catch (error) {
    if (error instanceof NotAPath) return undefined;
    throw error;
  }
}

const AS_BYTES = /\s+as\s+bytes\s*$/;

/** Takes off the `as bytes` that may end an expression. python/raw_bytes.py does the same for GDB. */
export const splitAsBytes = (text: string): { expression: string; asBytes: boolean } => ({
  expression: text.replace(AS_BYTES, ""),
  asBytes: AS_BYTES.test(text),
});
