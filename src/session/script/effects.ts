/** Tells from a script's syntax whether it can leave anything behind in the shared scope. In doubt, it can. */
import type TypeScript from "typescript";
import { declaredBy, freeIdentifiers, isAssignment } from "./free-names.js";
import { RUNTIME } from "./scanner.js";

type Ts = typeof TypeScript;

/** `declares` is for code that gives the shared scope a name. */
export type Effect = "none" | "changes" | "declares";

/** The functions that may be given shared values, and only look at them. */
const OBSERVERS = ["print", "assert", "stop", `${RUNTIME}.read`];
/** The names through which no shared state is reached. */
const STATELESS = new Set([
  ...["print", "assert", "stop", "console", "gdb", "nodesWith", RUNTIME, "undefined", "NaN", "Infinity"],
  ...["__NODE__", "__ALL__", "__NODES__", "__OLD__", "__NEW__", "__LOGICALCLOCK__", "__REALCLOCK__", "__SCRATCH__"],
  ...["Array", "BigInt", "Boolean", "Error", "JSON", "Map", "Math", "Number", "Object", "Set", "String", "Uint8Array"],
]);

function mayAct(ts: Ts, node: TypeScript.Node, file: TypeScript.SourceFile): boolean {
  const { SyntaxKind: Kind } = ts;
  if (ts.isCallExpression(node)) return !OBSERVERS.includes(node.expression.getText(file));
  if (ts.isBinaryExpression(node)) return isAssignment(ts, node);
  if (ts.isPrefixUnaryExpression(node)) return [Kind.PlusPlusToken, Kind.MinusMinusToken].includes(node.operator);
  return [
    ...[Kind.PostfixUnaryExpression, Kind.DeleteExpression, Kind.NewExpression, Kind.TaggedTemplateExpression],
    ...[Kind.ForOfStatement, Kind.ForInStatement, Kind.SpreadElement, Kind.ArrayBindingPattern],
  ].includes(node.kind);
}

export function effectOf(ts: Ts, file: TypeScript.SourceFile): Effect {
  if (file.statements.some((statement) => declaredBy(ts, statement).length > 0)) return "declares";
  let acts = false;
  let reachesShared = freeIdentifiers(ts, file).some((node) => !STATELESS.has(node.getText(file)));
  function visit(node: TypeScript.Node, inFunction: boolean): void {
    if (ts.isTypeNode(node) && !ts.isExpressionWithTypeArguments(node)) return;
    const isGlobalVar = !inFunction && ts.isVariableDeclarationList(node) && !(node.flags & ts.NodeFlags.BlockScoped);
    const isRandom = ts.isPropertyAccessExpression(node) && node.name.text === "random";
    reachesShared ||= isGlobalVar || isRandom;
    acts ||= isGlobalVar || mayAct(ts, node, file);
    ts.forEachChild(node, (child) => visit(child, inFunction || ts.isFunctionLike(node)));
  }
  visit(file, false);
  return acts && reachesShared ? "changes" : "none";
}
