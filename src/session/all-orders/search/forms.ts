/**
 * Recognises, in an invariant's syntax, the forms that can be decided in polynomial time (docs/all-orders.md). It
 * splits the invariant into the parts that the form's algorithm in decide.ts evaluates separately.
 */
import type TypeScript from "typescript";
import { typescript } from "../../script/compiler.js";
import { freeIdentifiers } from "../../script/free-names.js";

type Expression = TypeScript.Expression;

/**
 * - `count`: a bound on how many listed nodes meet a condition. Its two parts say whether some listed node meets the
 *   condition, and whether some does not.
 * - `conjunction`: the invariant is false exactly where all its parts are.
 * - `pairs`: its one part is the whole invariant, which is false only if it is false for some list of two nodes.
 */
export interface Form<Part> {
  kind: "count" | "conjunction" | "pairs";
  parts: Part[];
}

const BOUNDS = ["<", "<=", ">", ">=", "==", "==="];

class Matcher {
  private readonly ts = typescript();
  /** The constants that are declared before the `return`, with their initialisers. */
  private readonly constants = new Map<string, Expression>();
  /** The constants that the match has inlined. A form matches only if it accounts for all of them. */
  private readonly used = new Set<string>();

  /** `nodeListNames` are the names through which code can get a list of nodes, such as `__ALL__`. */
  constructor(private readonly nodeListNames: string[]) {}

  match(body: string): Form<string> | undefined {
    const { ts } = this;
    const statements = [
      ...ts.createSourceFile("body.ts", body, ts.ScriptTarget.ES2022, /* setParentNodes */ true).statements,
    ];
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
      const form = matcher.call(this, this.unwrap(last.expression));
      if (form && this.used.size === this.constants.size) return form;
    }
    return undefined;
  }

  private pairs(whole: Expression): Form<string> | undefined {
    const negated = this.negated(whole);
    const method = negated ? "some" : "every";
    const outer = this.matchNodeListCall(negated ?? whole, [method]);
    const inner = outer && this.matchNodeListCall(this.resultOf(outer.callback), [method]);
    if (!inner || !this.isSelfContained(inner.callback)) return undefined;
    const [parameter] = outer.callback.parameters;
    const test = `${parameter!.getText()}) => ${inner.list}.${method}(${inner.callback.getText()})`;
    return { kind: "pairs", parts: [`return ${negated ? "!" : ""}${outer.list}.${method}((${test})`] };
  }

  private count(whole: Expression): Form<string> | undefined {
    const { ts } = this;
    let found = this.matchNodeListCall(this.negated(whole) ?? whole, ["every", "some"]);
    if (ts.isBinaryExpression(whole) && BOUNDS.includes(whole.operatorToken.getText())) {
      const left = this.unwrap(whole.left);
      const right = this.unwrap(whole.right);
      const bound = this.isConstant(right) ? right : left;
      const count = bound === right ? left : right;
      if (this.isConstant(bound) && ts.isPropertyAccessExpression(count) && count.name.text === "length")
        found = this.matchNodeListCall(this.unwrap(count.expression), ["filter"]);
    }
    if (!found || !this.isSelfContained(found.callback)) return undefined;
    const { list } = found;
    const condition = found.callback.getText();
    return { kind: "count", parts: [`return ${list}.some(${condition})`, `return !${list}.every(${condition})`] };
  }

  private conjunction(whole: Expression): Form<string> | undefined {
    const negated = this.negated(whole);
    const split = (node: Expression): Expression[] =>
      this.ts.isBinaryExpression(node) && node.operatorToken.getText() === (negated ? "&&" : "||")
        ? [node.left, node.right].flatMap((side) => split(this.unwrap(side)))
        : [node];
    // A constant is evaluated whether or not the parts before it are, so its failure would be missed.
    const operands = this.constants.size === 0 ? split(negated ?? whole) : [];
    if (operands.length < 2 || !operands.every((operand) => this.isSelfContained(operand))) return undefined;
    return { kind: "conjunction", parts: operands.map((each) => `return ${negated ? "!" : "!!"}(${each.getText()})`) };
  }

  /** Strips parentheses, and replaces the name of a constant by its initialiser. */
  private unwrap(node: Expression): Expression {
    if (this.ts.isParenthesizedExpression(node)) return this.unwrap(node.expression);
    const value = this.ts.isIdentifier(node) ? this.constants.get(node.text) : undefined;
    if (!value || value.end > node.pos) return node;
    this.used.add(node.getText());
    return this.unwrap(value);
  }

  /** The operand, if the expression is a negation. */
  private negated(node: Expression): Expression | undefined {
    const isNot = this.ts.isPrefixUnaryExpression(node) && node.operator === this.ts.SyntaxKind.ExclamationToken;
    return isNot ? this.unwrap(node.operand) : undefined;
  }

  private resultOf({ body }: TypeScript.ArrowFunction): Expression | undefined {
    if (!this.ts.isBlock(body)) return this.unwrap(body);
    const [first] = body.statements;
    return first && this.ts.isReturnStatement(first) && first.expression ? this.unwrap(first.expression) : undefined;
  }

  /** Matches `LIST.method(n => ...)`. */
  private matchNodeListCall(
    node: Expression | undefined,
    methods: string[],
  ): { list: string; callback: TypeScript.ArrowFunction } | undefined {
    const { ts } = this;
    if (!node || !ts.isCallExpression(node) || !ts.isPropertyAccessExpression(node.expression)) return undefined;
    const [callback] = node.arguments;
    if (!methods.includes(node.expression.name.text) || !callback || !ts.isArrowFunction(callback)) return undefined;
    const [parameter, ...others] = callback.parameters;
    if (!parameter || others.length > 0 || parameter.dotDotDotToken || node.arguments.length > 1) return undefined;
    const list = this.unwrap(node.expression.expression).getText();
    const isList = /^(__ALL__|nodesWith\((["'])[\w:]+\2\))$/.test(list);
    return isList && !this.constants.has(parameter.name.getText()) ? { list, callback } : undefined;
  }

  /**
   * Whether the code uses no local constant and no list of nodes. It then means the same outside the body, and
   * whichever nodes are listed.
   */
  private isSelfContained(node: TypeScript.Node): boolean {
    return freeIdentifiers(this.ts, node)
      .map((each) => each.getText())
      .every((name) => !this.constants.has(name) && !this.nodeListNames.includes(name));
  }

  private isConstant(node: Expression): boolean {
    return (this.ts.isNumericLiteral(node) || this.ts.isIdentifier(node)) && this.isSelfContained(node);
  }
}

/** The form of a body, if it has one. Each part is the source text of a body too. */
export const formOf = (body: string, nodeListNames: string[]): Form<string> | undefined =>
  new Matcher(nodeListNames).match(body);
