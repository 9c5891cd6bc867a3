/**
 * A tokeniser and a recursive-descent parser for the types, operands and constant expressions in one line of LLVM IR.
 */
import type { Operand, Operation } from "./model.js";
import { POINTER, VOID, floatType, integerType, sequenceType, unsizedType, structType, type Type } from "./types.js";

const TOKEN = /[%@!$]?"[^"]*"|c"[^"]*"|[%@!#$]?[-\w.$+]+|;.*|\S/g;
const FLOAT_BITS: Record<string, number> = { half: 16, bfloat: 16, float: 32, double: 64, x86_fp80: 80, fp128: 128 };
const CLOSERS: Record<string, string> = { "(": ")", "[": "]", "{": "}", "<": ">" };
const TYPE_START = /^(i\d+|ptr|void|half|bfloat|float|double|x86_fp80|fp128|metadata|label|token|[[{<]|%.*)$/;
const NAMED_CONSTANTS: Record<string, bigint> = {
  true: 1n,
  false: 0n,
  null: 0n,
  zeroinitializer: 0n,
  undef: 0n,
  poison: 0n,
};

export const CASTS = /^(trunc|zext|sext|bitcast|ptrtoint|inttoptr|fptrunc|fpext|fpto[su]i|[su]itofp)$/;
export const BINARY = /^(f?add|f?sub|f?mul|[suf]div|[suf]rem|shl|[al]shr|and|or|xor)$/;

export class ParseError extends Error {}

/** The bit pattern of a `float` or `double` constant. The IR writes both as doubles, in decimal or in hexadecimal. */
function floatBits(text: string, bits: number): bigint {
  const view = new DataView(new ArrayBuffer(8));
  if (text.startsWith("0x")) view.setBigUint64(0, BigInt(text));
  else view.setFloat64(0, Number(text));
  if (bits === 64) return view.getBigUint64(0);
  view.setFloat32(0, view.getFloat64(0));
  return BigInt(view.getUint32(0));
}

export class Reader {
  readonly tokens: string[] = [];
  private readonly starts: number[] = [];
  private at = 0;

  constructor(
    private readonly text: string,
    private readonly namedType: (name: string) => Type,
  ) {
    for (const { 0: token, index } of text.matchAll(TOKEN)) {
      if (token.startsWith(";")) continue;
      this.tokens.push(token);
      this.starts.push(index);
    }
  }

  peek(ahead = 0): string {
    return this.tokens[this.at + ahead] ?? "";
  }

  next(): string {
    if (this.at >= this.tokens.length) throw new ParseError();
    return this.tokens[this.at++]!;
  }

  accept(token: string): boolean {
    if (this.peek() !== token) return false;
    this.at++;
    return true;
  }

  expect(token: string): void {
    if (!this.accept(token)) throw new ParseError();
  }

  /** Skips one token, or a whole bracketed group. */
  skip(): void {
    const closer = CLOSERS[this.next()];
    while (closer && !this.accept(closer)) this.skip();
  }

  /** Consumes the keywords before a type, and returns them. */
  keywords(): string[] {
    const words: string[] = [];
    while (!TYPE_START.test(this.peek())) {
      words.push(this.peek());
      this.skip();
    }
    return words;
  }

  list<T>(closer: string, item: () => T): T[] {
    const items: T[] = [];
    while (!this.accept(closer)) {
      if (items.length > 0) this.expect(",");
      items.push(item());
    }
    return items;
  }

  /** Returns the result of `read`, and the text that it has consumed. */
  withText<T>(read: () => T): [T, string] {
    const from = this.starts[this.at]!;
    const result = read();
    return [result, this.text.slice(from, this.starts[this.at - 1]! + this.tokens[this.at - 1]!.length)];
  }

  type(): Type {
    let type = this.simpleType();
    for (;;) {
      if (this.accept("*")) {
        type = POINTER;
      } else if (this.accept("addrspace")) {
        this.skip();
        this.accept("*");
        type = { ...POINTER, kind: "other" };
      } else if (this.peek() === "(") {
        this.skip();
        type = unsizedType("function", type);
      } else {
        return type;
      }
    }
  }

  /** A type, the attributes of an argument, and a value. */
  operand(): Operand {
    const [type, typeText] = this.withText(() => this.type());
    if (typeText === "metadata") {
      while (this.peek() !== "," && this.peek() !== ")") this.skip();
      return { kind: "other", type, typeText, text: "" };
    }
    let byvalType: Type | undefined;
    while (/^[a-z_]+$/.test(this.peek()) && !this.isAtValue()) {
      const attribute = this.next();
      if (attribute === "byval") [byvalType] = this.bracketed(() => this.type());
      else if (attribute === "align" || this.peek() === "(") this.skip();
    }
    return { ...this.value(type, typeText), byvalType };
  }

  value(type: Type, typeText: string): Operand {
    const [value, text] = this.withText(() => this.untypedValue(type));
    return { type, typeText, text, ...value } as Operand;
  }

  /**
   * Reads an operation that can be either an instruction or a constant expression, which has its operands in
   * parentheses. Returns undefined if `op` is no such operation.
   */
  computation(op: string, form: "instruction" | "constant"): Operation | undefined {
    const isConstant = form === "constant";
    const isComparison = op === "icmp" || op === "fcmp";
    if (!isComparison && !BINARY.test(op) && !CASTS.test(op) && !/^(getelementptr|select|freeze|fneg)$/.test(op))
      return undefined;
    let variant: string | undefined;
    while (!TYPE_START.test(this.peek()) && this.peek() !== "(") variant = this.next();
    if (isConstant) this.expect("(");
    const elementType = op === "getelementptr" ? this.type() : undefined;
    if (elementType) this.expect(",");
    const operands = [this.operand()];
    const { type: first, typeText } = operands[0]!;
    const sharesType = !isConstant && (isComparison || BINARY.test(op));
    while (this.peek() === "," && !this.peek(1).startsWith("!")) {
      this.next();
      this.accept("inrange");
      operands.push(sharesType ? this.value(first, typeText) : this.operand());
    }
    const typeWithoutCast = isComparison ? integerType(1) : op === "select" ? operands[1]!.type : first;
    const type = this.accept("to") ? this.type() : typeWithoutCast;
    if (isConstant) this.expect(")");
    return { op, type, operands, labels: [], variant, elementType };
  }

  private bracketed<T>(item: () => T): T[] {
    return this.list(CLOSERS[this.next()]!, item);
  }

  private isAtValue(): boolean {
    const word = this.peek();
    return (
      Object.hasOwn(NAMED_CONSTANTS, word) ||
      BINARY.test(word) ||
      CASTS.test(word) ||
      /^(getelementptr|select|[if]cmp|blockaddress|asm)$/.test(word)
    );
  }

  private simpleType(): Type {
    const word = this.peek();
    if (word === "{") return structType(this.members(), "padded");
    this.next();
    if (word === "<" && this.peek() === "{") {
      const type = structType(this.members(), "packed");
      this.expect(">");
      return type;
    }
    if (word === "[" || word === "<") {
      const length = Number(this.next());
      this.expect("x");
      const type = sequenceType(word === "[" ? "array" : "vector", length, this.type());
      this.expect(CLOSERS[word]!);
      return type;
    }
    if (/^i\d+$/.test(word)) return integerType(Number(word.slice(1)));
    if (Object.hasOwn(FLOAT_BITS, word)) return floatType(FLOAT_BITS[word]!);
    // A named type is not resolved if only a pointer to it is meant, as a struct may point to itself.
    if (word.startsWith("%") && this.peek() !== "*" && this.peek() !== "addrspace") return this.namedType(word);
    return word === "ptr" ? POINTER : word === "void" ? VOID : unsizedType("other");
  }

  private members(): Type[] {
    return this.bracketed(() => this.type());
  }

  private untypedValue(type: Type): object {
    const word = this.peek();
    if (word === "<" && this.peek(1) === "{") {
      this.skip();
      return { kind: "other" };
    }
    if (Object.hasOwn(CLOSERS, word)) return { kind: "aggregate", members: this.bracketed(() => this.operand()) };
    this.next();
    if (/^[%@]/.test(word)) return { kind: word.startsWith("%") ? "local" : "global", name: word };
    if (Object.hasOwn(NAMED_CONSTANTS, word)) return { kind: "constant", value: NAMED_CONSTANTS[word] };
    if (type.kind === "integer" && /^-?\d+$/.test(word))
      return { kind: "constant", value: BigInt.asUintN(type.bits, BigInt(word)) };
    if (type.kind === "float" && (type.bits === 32 || type.bits === 64) && /^-?\d/.test(word))
      return { kind: "constant", value: floatBits(word, type.bits) };
    if (word === "asm") {
      while (this.peek() !== "(") this.next();
      return { kind: "assembly" };
    }
    const expression = this.computation(word, "constant");
    if (!expression && this.peek() === "(") this.skip();
    return expression ? { kind: "expression", expression } : { kind: "other" };
  }
}
