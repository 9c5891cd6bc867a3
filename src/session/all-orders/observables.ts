/**
 * An observable is one fact about one node that an invariant can read. A sample is its value at one point of a replay.
 */
import { inspect } from "node:util";
import { GdbDied } from "../../../gdb-bridge/mi-session.js";
import type { Value } from "../../../gdb-bridge/types.js";
import type { ReplayNode } from "../../replay/node/node.js";
import type { ReplayView } from "../script/view.js";
import { Status, UserError } from "../../support/errors.js";

export interface Observable {
  node: number;
  /**
   * - `started`: whether the node has started, and so can be read.
   * - `listed`: whether it is in `__ALL__` or, if `text` is not empty, in `nodesWith(text)`.
   * - `value`: the value of the C expression `text`.
   */
  kind: "started" | "listed" | "value";
  text: string;
}

export const keyOf = ({ node, kind, text }: Observable): string => `${node} ${kind} ${text}`;

/** Whether an expression has one of friday's own variables in it, and so is more than a read of memory. */
export const hasMetavariable = (expression: string): boolean => /\b__(REALCLOCK|SCRATCH)__\b/.test(expression);

export interface Sample {
  value?: Value;
  /** Why it cannot be read. */
  error?: string;
  /** Equal for samples that a body cannot tell apart. */
  identity: string;
}

const UNABRIDGED = { depth: Infinity, maxArrayLength: Infinity, maxStringLength: Infinity, breakLength: Infinity };

function valueOf(
  view: ReplayView,
  node: ReplayNode,
  { kind, text }: Observable,
  isRunning: boolean,
): Value | undefined {
  if (kind === "started") return isRunning || node.phase === "ended";
  if (kind === "listed") return isRunning && (text === "" || view.has(node, text));
  return view.replay.evaluator.read(node, "global", text, []);
}

export function sample(
  view: ReplayView,
  node: ReplayNode,
  observable: Observable,
  isRunning = node.phase === "running",
): Sample {
  try {
    const value = valueOf(view, node, observable, isRunning);
    return { value, identity: inspect(value, UNABRIDGED) };
  } catch (error) {
    if (!(error instanceof UserError) || error instanceof GdbDied || error.status !== Status.usage) throw error;
    return { error: error.message, identity: `!${error.message}` };
  }
}
