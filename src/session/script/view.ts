/** What a script sees of the replay: the nodes' values, and the metavariables (friday's own, such as `__NODE__`). */
import type { Value } from "../../../gdb-bridge/types.js";
import { GdbError } from "../../../gdb-bridge/mi-session.js";
import { SCRATCH_ADDRESS } from "../../agent/abi/protocol.js";
import { afterNulNote } from "../../replay/expressions/after-nul.js";
import type { Argument } from "../../replay/expressions/evaluator.js";
import type { Scope } from "../../replay/expressions/scope.js";
import type { ReplayNode } from "../../replay/node/node.js";
import type { Hit } from "../../replay/probes/probe.js";
import type { Program } from "../../replay/node/program.js";
import type { Replay } from "../../replay/replay.js";
import { memo } from "../../support/collections.js";
import { UserError } from "../../support/errors.js";

/** Where a script is running. */
export interface ScriptContext {
  /** The node on which the probe fired, or else the current node. */
  node: ReplayNode;
  /** How names resolve on that node. On any other they are globals. */
  scope: Scope;
  hit?: Hit;
  /** If set, receives each value that is read. */
  readings?: Reading[];
}

/** One evaluated `@`, for reports. `expression` has an ARGUMENT placeholder for each of `values`. */
export interface Reading {
  node: number;
  expression: string;
  values: Argument[];
  value: Value | undefined;
}

export function checkArgument(value: unknown): Argument {
  if (value === null || ["number", "bigint", "boolean", "string"].includes(typeof value)) return value as Argument;
  throw new UserError(
    `a value inside @() must be a number, a boolean or a string, and this one is ${value === undefined ? "undefined" : "an object"}`,
  );
}

/** Substitutes the metavariables that may stand in a C expression, except in its string literals. */
const withMetavariables = (expression: string, node: ReplayNode): string =>
  expression.replace(/"(?:[^\\"]|\\.)*"|\b__(?:REALCLOCK|SCRATCH)__\b/g, (token) =>
    token.startsWith('"') ? token : String(token === "__SCRATCH__" ? SCRATCH_ADDRESS : node.realTime),
  );

export class ReplayView {
  private readonly symbols = new Map<Program, Map<string, (node: ReplayNode) => boolean>>();
  private readonly warnedOfNul = new Set<string>();

  constructor(readonly replay: Replay) {}

  node(key: unknown): ReplayNode {
    if (typeof key === "number" || typeof key === "bigint") return this.replay.node(Number(key));
    // A node number that was the key of an object arrives as a string. A node with that very name takes precedence.
    const isNumber = (text: string): boolean =>
      /^\d+$/.test(text) && !this.replay.recording.nodes.some(({ name }) => name === text);
    if (typeof key === "string") return this.replay.node(isNumber(key) ? Number(key) : key);
    throw new UserError(
      `a node is named by a number or a string, and this is ${key === undefined || key === null ? String(key) : `of type ${typeof key}`}`,
    );
  }

  read(context: ScriptContext, node: ReplayNode, expression: string, values: unknown[]): Value | undefined {
    // The hit's node can always be read: a library's constructor may fire a probe before the program's entry point.
    if ((node.phase === "waiting" || node.phase === "loading") && node !== context.hit?.node) {
      const hint = context.hit ? "" : ' Use "continue" or "advance" first.';
      throw new UserError(`${node.label} has not started yet.${hint}`);
    }
    if (expression === "__REALCLOCK__") return node.realTime;
    const text = expression.includes("__") ? withMetavariables(expression, node) : expression;
    const checked = values.map(checkArgument);
    const value = this.replay.evaluator.read(node, node === context.node ? context.scope : "global", text, checked);
    if (context.hit?.change?.expression === expression) this.warnIfAfterNul(context.hit);
    context.readings?.push({ node: node.id, expression, values: checked, value });
    return value;
  }

  nodes(keys: unknown[]): ReplayNode[] {
    return keys.flatMap((key) => (key === "all" ? this.replay.nodes : this.node(key)));
  }

  variable({ node, hit }: ScriptContext, name: string): Value | undefined {
    switch (name) {
      case "__NODE__":
        return node.id;
      case "__NODES__":
        return this.describeNodes();
      case "__LOGICALCLOCK__":
        return this.replay.clock;
      case "__REALCLOCK__":
        return node.realTime;
      case "__SCRATCH__":
        return SCRATCH_ADDRESS;
      case "__PROBE__":
        if (!hit) throw new UserError(`${name} has a value only in the body of a probe`);
        return hit.probe.id;
      default:
        if (!hit?.change) throw new UserError(`${name} has a value only in the body of a watch`);
        this.warnIfAfterNul(hit);
        return name === "__OLD__" ? hit.change.oldValue() : hit.change.newValue();
    }
  }

  describeNodes(): { id: number; name: string; host: string; pid: number; addresses: string[] }[] {
    return this.replay.nodes.map(({ id, name, recorded: { metadata, addresses } }) => ({
      id,
      name,
      host: metadata.host,
      pid: metadata.pid,
      addresses,
    }));
  }

  nodesWith(symbol: string): number[] {
    return this.running((node) => this.has(node, symbol));
  }

  has(node: ReplayNode, symbol: string): boolean {
    const program = this.replay.programs.of(node);
    const testers = memo(this.symbols, program, () => new Map<string, (node: ReplayNode) => boolean>());
    return memo(testers, symbol, () => this.tester(program, symbol))(node);
  }

  running(isWanted: (node: ReplayNode) => boolean = () => true): number[] {
    return this.replay.nodes.filter((node) => node.phase === "running" && isWanted(node)).map(({ id }) => id);
  }

  /** Tells the user, once for each watch, that its body is about to see a string that has not changed. */
  private warnIfAfterNul({ probe, change, node }: Hit): void {
    const key = `${probe.id} ${change!.expression}`;
    if (this.warnedOfNul.has(key) || !change!.isAfterNul()) return;
    this.warnedOfNul.add(key);
    this.replay.onWarning?.(
      `Watchpoint ${probe.id} on ${node.label}: __OLD__ and __NEW__ are equal, as ${afterNulNote(change!.expression)}`,
    );
  }

  /** Looks the symbol up once for the program, and returns the test of whether a node that runs it has the symbol. */
  private tester(program: Program, symbol: string): (node: ReplayNode) => boolean {
    if (!/^[A-Za-z_][\w:]*$/.test(symbol))
      throw new UserError(`nodesWith takes the name of a symbol, and "${symbol}" is not one`);
    try {
      const found = program.symbols.find(symbol);
      return (node) =>
        found.kind === "static" ? program.toNode(node, found.address) !== undefined : found.kind !== "missing";
    } catch (error) {
      if (error instanceof GdbError) return () => false;
      throw error;
    }
  }
}
