/**
 * Decides from a script's syntax whether it can change the scope that all scripts share. Code that cannot is left out
 * of the journal (journal.ts). The analysis is conservative: code counts as changing the scope if it both has a
 * construct that may mutate something and can reach shared state at all.
 */
import type TypeScript from "typescript";
import { declaredBy, freeIdentifiers, isAssignment } from "./free-names.js";
import { RUNTIME } from "./scanner.js";

type Ts = typeof TypeScript;

/** `declares` means that the code adds a name to the shared scope, and `changes` that it may modify what is there. */
export type Effect = "none" | "changes" | "declares";

/** Functions that never modify their arguments. */
const READ_ONLY_FUNCTIONS = ["print", "assert", "stop", `${RUNTIME}.read`];
/** Globals through which no shared state can be reached. */
const STATELESS = new Set([
  ...["print", "assert", "stop", "console", "gdb", "nodesWith", RUNTIME, "undefined", "NaN", "Infinity"],
  ...["__NODE__", "__ALL__", "__NODES__", "__OLD__", "__NEW__", "__LOGICALCLOCK__", "__REALCLOCK__", "__SCRATCH__"],
  ...["Array", "BigInt", "Boolean", "Error", "JSON", "Map", "Math", "Number", "Object", "Set", "String", "Uint8Array"],
]);

/** Whether this construct may modify something, or run code that does, as iterating can. */
function mayMutate(ts: Ts, node: TypeScript.Node, file: TypeScript.SourceFile): boolean {
  const { SyntaxKind: Kind } = ts;
  if (ts.isCallExpression(node)) return !READ_ONLY_FUNCTIONS.includes(node.expression.getText(file));
  if (ts.isBinaryExpression(node)) return isAssignment(ts, node);
  if (ts.isPrefixUnaryExpression(node)) return [Kind.PlusPlusToken, Kind.MinusMinusToken].includes(node.operator);
  return [
    ...[Kind.PostfixUnaryExpression, Kind.DeleteExpression, Kind.NewExpression, Kind.TaggedTemplateExpression],
    ...[Kind.ForOfStatement, Kind.ForInStatement, Kind.SpreadElement, Kind.ArrayBindingPattern],
  ].includes(node.kind);
}

export function effectOf(ts: Ts, file: TypeScript.SourceFile): Effect {
  if (file.statements.some((statement) => declaredBy(ts, statement).length > 0)) return "declares";
  let mutates = false;
  let reachesShared = freeIdentifiers(ts, file).some((node) => !STATELESS.has(node.getText(file)));
  function visit(node: TypeScript.Node, level: "global" | "function"): void {
    if (ts.isTypeNode(node) && !ts.isExpressionWithTypeArguments(node)) return;
    const isGlobalVar =
      level === "global" && ts.isVariableDeclarationList(node) && !(node.flags & ts.NodeFlags.BlockScoped);
    // The seed of the sandbox's Math.random is shared state too.
    const isRandom = ts.isPropertyAccessExpression(node) && node.name.text === "random";
    reachesShared ||= isGlobalVar || isRandom;
    mutates ||= isGlobalVar || mayMutate(ts, node, file);
    ts.forEachChild(node, (child) => visit(child, ts.isFunctionLike(node) ? "function" : level));
  }
  visit(file, "global");
  return mutates && reachesShared ? "changes" : "none";
}
