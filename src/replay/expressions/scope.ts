/** Decides which scope a new watch belongs to. It keeps the names of that scope, wherever the node runs later. */
import type { BoundFrame, NodeGdb } from "../../../gdb-bridge/node-gdb.js";
import type { LinkAddress, Name } from "../../../gdb-bridge/symbols.js";
import type { ReplayNode } from "../node/node.js";
import type { Program } from "../node/program.js";
import { splitAsBytes } from "./path.js";

/** A place in a program, whose static variables can be named. With a frame, so can that frame's locals. */
export interface Binding {
  program: Program;
  pc: LinkAddress;
  frame?: BoundFrame & { node: ReplayNode };
}

/** Names resolve in the selected frame, as globals, or where a watch was set. */
export type Scope = "frame" | "global" | Binding;

const FREE_NAME =
  /"(?:[^\\"]|\\.)*"|'(?:[^\\']|\\.)*'|(?:\.|->|::|\$|\bstruct\b|\bunion\b|\benum\b)\s*\w+|\w+\s*(?=::)|\d\w*|(\w+)/g;

/** The names in a C expression that a scope gives a meaning to. */
export const freeNames = (text: string): string[] =>
  [...splitAsBytes(text).expression.matchAll(FREE_NAME)].flatMap((match) => match[1] ?? []);

const isSame = (a: Name, b: Name): boolean =>
  a.kind === "static" && b.kind === "static"
    ? a.address.binary === b.address.binary && a.address.address === b.address.address
    : a.kind === b.kind;

/** The least of `scope` that the expressions need. Undefined if they mean the same as globals. */
export function bindScope(
  expressions: string[],
  scope: Scope,
  node: ReplayNode,
  program: Program,
  gdb: NodeGdb,
): Binding | undefined {
  if (scope === "global" || node.phase === "waiting" || node.phase === "ended") return undefined;
  const pc =
    scope !== "frame"
      ? scope.pc
      : program.fromNode(node, gdb.hasOtherFrame ? gdb.bindFrame().pc : node.process.report.pc);
  if (!pc) return undefined;
  const { symbols } = program;
  const names = expressions.flatMap(freeNames);
  if (names.some((name) => ["local", "member"].includes(symbols.find(name, pc).kind)))
    return scope === "frame" ? { program, pc, frame: { ...gdb.bindFrame(), node } } : scope;
  return names.every((name) => isSame(symbols.find(name, pc), symbols.find(name))) ? undefined : { program, pc };
}
