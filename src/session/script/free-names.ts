/** Finds a script's free names: those that it uses without declaring them. */
import type TypeScript from "typescript";

type Ts = typeof TypeScript;

function boundNames(ts: Ts, name: TypeScript.BindingName): string[] {
  if (ts.isIdentifier(name)) return [name.text];
  return name.elements.flatMap((element) => (ts.isBindingElement(element) ? boundNames(ts, element.name) : []));
}

export function declaredBy(ts: Ts, node: TypeScript.Node): string[] {
  if (ts.isVariableStatement(node)) return declaredBy(ts, node.declarationList);
  if (ts.isVariableDeclarationList(node)) return node.declarations.flatMap((each) => declaredBy(ts, each));
  if (ts.isVariableDeclaration(node) || ts.isParameter(node)) return boundNames(ts, node.name);
  const isNamed = ts.isFunctionDeclaration(node) || ts.isClassDeclaration(node) || ts.isEnumDeclaration(node);
  return isNamed && node.name ? [node.name.text] : [];
}

/** Each use of a free name, and each `this`. A `var` counts as bound only within its block. */
export function freeIdentifiers(ts: Ts, root: TypeScript.Node): TypeScript.Node[] {
  const found: TypeScript.Node[] = [];
  function visit(node: TypeScript.Node, outer: string[]): void {
    if (ts.isTypeNode(node) && !ts.isExpressionWithTypeArguments(node)) return;
    if (ts.isIdentifier(node) ? !outer.includes(node.text) : node.kind === ts.SyntaxKind.ThisKeyword) found.push(node);
    const names = [...outer, ...(ts.isFunctionExpression(node) && node.name ? [node.name.text] : [])];
    ts.forEachChild(node, (child) => {
      names.push(...declaredBy(ts, child));
    });
    // An identifier in one of these places names a declaration, a property or a label, and is not a use.
    const { name, propertyName, label } = node as Partial<Record<"name" | "propertyName" | "label", TypeScript.Node>>;
    const nonUses = ts.isShorthandPropertyAssignment(node) ? [] : [name, propertyName, label];
    ts.forEachChild(node, (child) => {
      if (!ts.isIdentifier(child) || !nonUses.includes(child)) visit(child, names);
    });
  }
  visit(root, []);
  return found;
}

export const isAssignment = ({ SyntaxKind }: Ts, { operatorToken: { kind } }: TypeScript.BinaryExpression): boolean =>
  kind >= SyntaxKind.FirstAssignment && kind <= SyntaxKind.LastAssignment;

/** Whether the name, or a member of it, is written to here. The tree must have its parents set. */
export function isAssigned(ts: Ts, node: TypeScript.Node): boolean {
  const { parent } = node;
  if (ts.isPropertyAccessExpression(parent) || ts.isElementAccessExpression(parent))
    return parent.expression === node && isAssigned(ts, parent);
  if (ts.isBinaryExpression(parent)) return parent.left === node && isAssignment(ts, parent);
  if (ts.isPrefixUnaryExpression(parent) || ts.isPostfixUnaryExpression(parent))
    return [ts.SyntaxKind.PlusPlusToken, ts.SyntaxKind.MinusMinusToken].includes(parent.operator);
  return ts.isDeleteExpression(parent) || (ts.isParenthesizedExpression(parent) && isAssigned(ts, parent));
}
