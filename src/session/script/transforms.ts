/** The changes that friday makes to a script's syntax tree. */
import type TypeScript from "typescript";
import { RUNTIME } from "./scanner.js";

type Ts = typeof TypeScript;
type Transformer = TypeScript.TransformerFactory<TypeScript.SourceFile>;

/** Makes every loop and function check for Ctrl-C, so that a script can be stopped without harm to the engine. */
export const interruptible =
  (ts: Ts): Transformer =>
  (context) => {
    const { factory } = context;
    const tick = (): TypeScript.Expression =>
      factory.createCallExpression(
        factory.createPropertyAccessExpression(factory.createIdentifier(RUNTIME), "tick"),
        undefined,
        [],
      );
    const visit = (node: TypeScript.Node): TypeScript.Node => {
      const body = ts.isIterationStatement(node, /* lookInLabeledStatements */ false)
        ? node.statement
        : ts.isFunctionLike(node) && "body" in node
          ? node.body
          : undefined;
      if (!body || ts.isConstructorDeclaration(node)) return ts.visitEachChild(node, visit, context);
      return ts.visitEachChild(
        node,
        (child) => {
          const visited = visit(child);
          if (child !== body) return visited;
          if (ts.isExpression(visited))
            return factory.createParenthesizedExpression(factory.createComma(tick(), visited));
          const statements = ts.isBlock(visited) ? visited.statements : [visited as TypeScript.Statement];
          return factory.createBlock([factory.createExpressionStatement(tick()), ...statements], /* multiLine */ true);
        },
        context,
      );
    };
    return (file) => visit(file) as TypeScript.SourceFile;
  };

/**
 * Turns top-level `const`, `let` and `class` into `var`. A name can then be declared again, as one expects at
 * a prompt, and one whose initialiser has thrown is not unusable for ever.
 */
export const redeclarable =
  (ts: Ts): Transformer =>
  ({ factory }) =>
  (file) => {
    const variables = (declarations: TypeScript.VariableDeclaration[]): TypeScript.Statement =>
      factory.createVariableStatement(undefined, declarations);
    const convert = (statement: TypeScript.Statement): TypeScript.Statement => {
      if (ts.isClassDeclaration(statement) && statement.name) {
        const value = factory.createClassExpression(
          undefined,
          statement.name,
          undefined,
          statement.heritageClauses,
          statement.members,
        );
        return variables([factory.createVariableDeclaration(statement.name.text, undefined, undefined, value)]);
      }
      if (
        !ts.isVariableStatement(statement) ||
        !(statement.declarationList.flags & (ts.NodeFlags.Let | ts.NodeFlags.Const))
      )
        return statement;
      return variables(
        statement.declarationList.declarations.map((declaration) =>
          factory.updateVariableDeclaration(
            declaration,
            declaration.name,
            undefined,
            undefined,
            declaration.initializer ?? factory.createVoidZero(),
          ),
        ),
      );
    };
    return factory.updateSourceFile(file, file.statements.map(convert));
  };
