/** Recognises the common forms of an invariant in its syntax, and takes them apart. */
import type TypeScript from "typescript";
import { typescript } from "../../script/compiler.js";
import { freeIdentifiers } from "../../script/free-names.js";

type Expression = TypeScript.Expression;

/**
 * - `count`: the parts say whether some listed node meets the condition, and whether some does not.
 * - `conjunction`: the whole is false exactly where all the parts are.
 * - `pairs`: the one part is the whole, which is false only if it is so for a list of two nodes.
 */
export interface Form<Part> {
  kind: "count" | "conjunction" | "pairs";
  parts: Part[];
}

const BOUNDS = ["<", "<=", ">", ">=", "==", "==="];

class Matcher {
  private readonly ts = typescript();
  /** The constants that stand before the `return`, and those of them that the form has taken the place of. */
  private readonly constants = new Map<string, Expression>();
  private readonly used = new Set<string>();

  /** `listers` are the names through which a list of nodes can be had. */
  constructor(private readonly listers: string[]) {}

  match(body: string): Form<string> | undefined {
    const { ts } = this;
    const statements = [...ts.createSourceFile("body.ts", body, ts.ScriptTarget.ES2022, true).statements];
    const last = statements.pop();
    if (!last || !ts.isReturnStatement(last) || !last.expression) return undefined;
    for (const statement of statements) {
      if (!ts.isVariableStatement(statement)) return undefined;
      for (const { name, initializer } of statement.declarationList.declarations) {
        if (!ts.isIdentifier(name) || !initializer || this.constants.has(name.text)) return undefined;
        this.constants.set(name.text, initializer);
      }
    }
    for (const matcher of [this.pairs, this.count, this.conjunction]) {
      this.used.clear();
      const form = matcher.call(this, this.bare(last.expression));
      if (form && this.used.size === this.constants.size) return form;
    }
    return undefined;
  }

  private pairs(whole: Expression): Form<string> | undefined {
    const negated = this.negated(whole);
    const method = negated ? "some" : "every";
    const outer = this.overNodes(negated ?? whole, [method]);
    const inner = outer && this.overNodes(this.resultOf(outer.callback), [method]);
    if (!inner || !this.isClosed(inner.callback)) return undefined;
    const [parameter] = outer.callback.parameters;
    const test = `${parameter!.getText()}) => ${inner.list}.${method}(${inner.callback.getText()})`;
    return { kind: "pairs", parts: [`return ${negated ? "!" : ""}${outer.list}.${method}((${test})`] };
  }

  private count(whole: Expression): Form<string> | undefined {
    const { ts } = this;
    let found = this.overNodes(this.negated(whole) ?? whole, ["every", "some"]);
    if (ts.isBinaryExpression(whole) && BOUNDS.includes(whole.operatorToken.getText())) {
      const left = this.bare(whole.left);
      const right = this.bare(whole.right);
      const [count, bound] = this.isConstant(right) ? [left, right] : [right, left];
      if (this.isConstant(bound) && ts.isPropertyAccessExpression(count) && count.name.text === "length")
        found = this.overNodes(this.bare(count.expression), ["filter"]);
    }
    if (!found || !this.isClosed(found.callback)) return undefined;
    const list = found.list;
    const condition = found.callback.getText();
    return { kind: "count", parts: [`return ${list}.some(${condition})`, `return !${list}.every(${condition})`] };
  }

  private conjunction(whole: Expression): Form<string> | undefined {
    const negated = this.negated(whole);
    const split = (node: Expression): Expression[] =>
      this.ts.isBinaryExpression(node) && node.operatorToken.getText() === (negated ? "&&" : "||")
        ? [node.left, node.right].flatMap((side) => split(this.bare(side)))
        : [node];
    // A constant is evaluated whether or not the parts before it are, so its failure would be missed.
    const operands = this.constants.size === 0 ? split(negated ?? whole) : [];
    if (operands.length < 2 || !operands.every((operand) => this.isClosed(operand))) return undefined;
    return { kind: "conjunction", parts: operands.map((each) => `return ${negated ? "!" : "!!"}(${each.getText()})`) };
  }

  /** Without parentheses, and with a constant's value in the place of its name. */
  private bare(node: Expression): Expression {
    if (this.ts.isParenthesizedExpression(node)) return this.bare(node.expression);
    const value = this.ts.isIdentifier(node) ? this.constants.get(node.text) : undefined;
    if (!value || value.end > node.pos) return node;
    this.used.add(node.getText());
    return this.bare(value);
  }

  private negated(node: Expression): Expression | undefined {
    const isNot = this.ts.isPrefixUnaryExpression(node) && node.operator === this.ts.SyntaxKind.ExclamationToken;
    return isNot ? this.bare(node.operand) : undefined;
  }

  private resultOf({ body }: TypeScript.ArrowFunction): Expression | undefined {
    if (!this.ts.isBlock(body)) return this.bare(body);
    const [first] = body.statements;
    return first && this.ts.isReturnStatement(first) && first.expression ? this.bare(first.expression) : undefined;
  }

  /** Matches `LIST.method(n => ...)`. */
  private overNodes(
    node: Expression | undefined,
    methods: string[],
  ): { list: string; callback: TypeScript.ArrowFunction } | undefined {
    const { ts } = this;
    if (!node || !ts.isCallExpression(node) || !ts.isPropertyAccessExpression(node.expression)) return undefined;
    const [callback] = node.arguments;
    if (!methods.includes(node.expression.name.text) || !callback || !ts.isArrowFunction(callback)) return undefined;
    const [parameter, ...others] = callback.parameters;
    if (!parameter || others.length > 0 || parameter.dotDotDotToken || node.arguments.length > 1) return undefined;
    const list = this.bare(node.expression.expression).getText();
    const isList = /^(__ALL__|nodesWith\((["'])[\w:]+\2\))$/.test(list);
    return isList && !this.constants.has(parameter.name.getText()) ? { list, callback } : undefined;
  }

  /** It means the same outside the body, and whichever nodes are listed. */
  private isClosed(node: TypeScript.Node): boolean {
    return freeIdentifiers(this.ts, node)
      .map((each) => each.getText())
      .every((name) => !this.constants.has(name) && !this.listers.includes(name));
  }

  private isConstant(node: Expression): boolean {
    return (this.ts.isNumericLiteral(node) || this.ts.isIdentifier(node)) && this.isClosed(node);
  }
}

/** The parts are bodies. */
export const formOf = (body: string, listers: string[]): Form<string> | undefined => new Matcher(listers).match(body);
