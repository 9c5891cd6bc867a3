/** Whether a body's answer follows from the nodes' memory alone, as it must if it is to be asked about other orderings. */
import { typescript, type Code } from "../script/compiler.js";
import { isAssigned, freeIdentifiers } from "../script/free-names.js";
import type { Sandbox } from "../script/sandbox.js";

/** Why an invariant cannot be judged. */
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
  /** The shared names that it can reach, each with a text that changes when its value does. */
  prints: Map<string, string>;
  /** The names through which it can get a list of nodes. */
  listers: string[];
}

function namesIn(source: string): string[] {
  const ts = typescript();
  const isMethod = !/^(function\b|class\b|\(|[\w$]+\s*=>)/.test(source);
  const file = ts.createSourceFile("f.js", isMethod ? `({${source}})` : `(${source})`, ts.ScriptTarget.ES2022, true);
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
  const prints = new Map<string, string>();
  const uses = new Map<string, string[]>();
  const todo = new Set(namesIn(body.javascript.trim().replace(/;$/, "")));
  for (const name of todo) {
    const found = sandbox.fingerprint(name);
    if (found === "built in") continue;
    if (found === "unknown")
      throw new Refusal(`it uses "${name}", which is in a closure or was not declared before the replay went on`);
    if (found.opaque) throw new Refusal(`it uses "${name}", which holds ${found.opaque}, whose state cannot be seen`);
    prints.set(name, found.text);
    uses.set(name, found.functions.flatMap(namesIn));
    for (const used of uses.get(name)!) todo.add(used);
  }
  const listers = new Set(["__ALL__", "nodesWith"]);
  for (const lister of listers) for (const [name, used] of uses) if (used.includes(lister)) listers.add(name);
  return { prints, listers: [...listers] };
}

/** The first of the shared names whose value is no longer what it was. */
export function firstChanged(sandbox: Sandbox, { prints }: Dependencies): string | undefined {
  for (const [name, text] of prints) {
    const found = sandbox.fingerprint(name);
    if (typeof found === "string" || found.text !== text) return name;
  }
  return undefined;
}
