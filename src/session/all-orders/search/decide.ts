/**
 * Searches for a cut that violates a predicate. The common forms (forms.ts) each have an algorithm that takes
 * polynomial time. Any other predicate, or one that turns out not to fit its form, is decided by enumeration.
 */
import type { Form } from "./forms.js";
import { enumerate } from "./enumerate.js";
import {
  Variable,
  initialCut,
  isCounterexample,
  leastCut,
  globalStateAt,
  type Cut,
  type Constraint,
  type Lattice,
  type Predicate,
  type Truth,
} from "./lattice.js";
import { cutWithMost } from "./antichain.js";

export type Method = Form<unknown>["kind"] | "enumeration";

export interface Decision {
  method: Method;
  /** A cut at which the predicate is false or fails. */
  counterexample: Cut | undefined;
}

/** The predicate has the syntax of a form, but does not behave as its algorithm requires. */
class FormMismatch extends Error {}

/** Evaluates a part in each state of one node. The part must read nothing but local variables of that node. */
function evaluateOnNode(lattice: Lattice, nodeIndex: number, part: Predicate): Truth[] {
  return lattice[nodeIndex]!.map((cut) => {
    let isLocal = true;
    const read = (variable: Variable): number => {
      isLocal &&= variable.isLocal && variable.nodeIndex === nodeIndex;
      return variable.valueAt(cut);
    };
    const truth = part({ read, listedNodes: [nodeIndex] });
    if (!isLocal || truth === "fails") throw new FormMismatch();
    return truth;
  });
}

/**
 * If any cut violates a bound on a count, then so does an extreme one. So this tries only the cuts at which the most,
 * and the fewest, nodes meet the condition or its negation.
 */
function byCount(lattice: Lattice, whole: Predicate, sides: Predicate[]): Cut | undefined {
  for (const side of sides) {
    const truths = lattice.map((_, nodeIndex) => evaluateOnNode(lattice, nodeIndex, side));
    for (const wanted of [true, false]) {
      const meets = truths.map((states) => states.map((truth) => (truth === "true") === wanted));
      const cut = cutWithMost(lattice, meets);
      if (isCounterexample(whole(globalStateAt(cut)))) return cut;
    }
  }
  return undefined;
}

/** Each part becomes a variable that is 1 where the part is false. A violation is a cut at which all are 1. */
function byConjunction(lattice: Lattice, parts: Predicate[]): Cut | undefined {
  const constraints = parts.map((part): Constraint => {
    let first: Variable | undefined;
    // The part belongs to the node that it reads first.
    part({
      read(variable) {
        first ??= variable;
        return variable.valueAt(initialCut(lattice));
      },
    });
    const variable = new Variable(first?.nodeIndex ?? 0);
    const { nodeIndex } = variable;
    evaluateOnNode(lattice, nodeIndex, part).forEach((truth, state) =>
      variable.add({ nodeIndex, state, value: Number(truth === "false") }),
    );
    return [variable, 1];
  });
  return leastCut(lattice, initialCut(lattice), constraints);
}

/** Enumerates with the lists of nodes restricted to two at a time. */
function byPairs(lattice: Lattice, whole: Predicate, part: Predicate): Cut | undefined {
  for (let a = 0; a < lattice.length; a++)
    for (let b = Math.min(a + 1, lattice.length - 1); b < lattice.length; b++) {
      const cut = enumerate(lattice, part, [a, b]);
      if (!cut) continue;
      // At that cut the whole predicate may stop earlier, at another pair that reads a node which has not started.
      if (!isCounterexample(whole(globalStateAt(cut)))) throw new FormMismatch();
      return cut;
    }
  return undefined;
}

export function decide(lattice: Lattice, whole: Predicate, form: Form<Predicate> | undefined): Decision {
  try {
    if (form?.kind === "count") return { method: form.kind, counterexample: byCount(lattice, whole, form.parts) };
    if (form?.kind === "conjunction") return { method: form.kind, counterexample: byConjunction(lattice, form.parts) };
    if (form?.kind === "pairs") return { method: form.kind, counterexample: byPairs(lattice, whole, form.parts[0]!) };
  } catch (error) {
    if (!(error instanceof FormMismatch)) throw error;
  }
  return { method: "enumeration", counterexample: enumerate(lattice, whole) };
}
