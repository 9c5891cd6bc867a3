/**
 * Checks that an invariant's result depends on nothing but the nodes' memory, as it must if it is to be evaluated in
 * other orderings.
 *
 * The body, and each shared function that it can reach, is searched for forbidden names and for assignments to shared
 * ones. The shared values that it can reach are fingerprinted, so that a change made in any other way is noticed later.
 */
import { typescript, type Code } from "../script/compiler.js";
import { isAssigned, freeIdentifiers } from "../script/free-names.js";
import type { Sandbox } from "../script/sandbox.js";

/** The invariant cannot be checked soundly in all orderings, and its verdict is `refused`. The message says why. */
export class Refusal extends Error {}

const FORBIDDEN: [names: string, why: string][] = [
  ["__NODE__ __OLD__ __NEW__ __PROBE__", "which only a hit has"],
  ["__LOGICALCLOCK__ __REALCLOCK__ Date performance", "which is a clock"],
  ["gdb __SCRATCH__", "whose reads cannot be followed"],
  ["watchpoint breakpoint", "which sets a probe"],
  ["globalThis global this eval Function Reflect", "through which any shared state can be reached"],
  ["Math.random", "which differs from run to run"],
];
const REASONS = new Map(FORBIDDEN.flatMap(([names, why]) => names.split(" ").map((name) => [name, why])));

/** What a body depends on besides the nodes. */
export interface Dependencies {
  /** The shared names that it can reach, each with the fingerprint of its value. */
  fingerprints: Map<string, string>;
  /** The names through which it can get a list of nodes. */
  nodeListNames: string[];
}

/** The free names in a function's source text. Throws a Refusal if one is forbidden or assigned to. */
function checkedFreeNames(source: string): string[] {
  const ts = typescript();
  const isMethod = !/^(function\b|class\b|\(|[\w$]+\s*=>)/.test(source);
  const file = ts.createSourceFile(
    "f.js",
    isMethod ? `({${source}})` : `(${source})`,
    ts.ScriptTarget.ES2022,
    /* setParentNodes */ true,
  );
  return freeIdentifiers(ts, file).map((node) => {
    const { parent } = node;
    const name = node.getText();
    const member = ts.isPropertyAccessExpression(parent) ? `${name}.${parent.name.text}` : name;
    for (const each of [name, member])
      if (REASONS.has(each)) throw new Refusal(`it uses ${each}, ${REASONS.get(each)}`);
    if (isAssigned(ts, node)) throw new Refusal(`it changes "${name}", which is shared state`);
    return name;
  });
}

export function dependenciesOf(sandbox: Sandbox, body: Code): Dependencies {
  const fingerprints = new Map<string, string>();
  const uses = new Map<string, string[]>();
  const todo = new Set(checkedFreeNames(body.javascript.trim().replace(/;$/, "")));
  for (const name of todo) {
    const found = sandbox.fingerprint(name);
    if (found === "built in") continue;
    if (found === "unknown")
      throw new Refusal(`it uses "${name}", which is in a closure or was not declared before the replay went on`);
    if (found.opaque) throw new Refusal(`it uses "${name}", which holds ${found.opaque}, whose state cannot be seen`);
    fingerprints.set(name, found.text);
    uses.set(name, found.functions.flatMap(checkedFreeNames));
    for (const used of uses.get(name)!) todo.add(used);
  }
  const nodeListNames = new Set(["__ALL__", "nodesWith"]);
  // Add every function that uses one of these, directly or not.
  for (const listName of nodeListNames)
    for (const [name, used] of uses) if (used.includes(listName)) nodeListNames.add(name);
  return { fingerprints, nodeListNames: [...nodeListNames] };
}

/** The first of the shared names whose value is no longer what it was. */
export function firstChanged(sandbox: Sandbox, { fingerprints }: Dependencies): string | undefined {
  for (const [name, text] of fingerprints) {
    const found = sandbox.fingerprint(name);
    if (typeof found === "string" || found.text !== text) return name;
  }
  return undefined;
}
