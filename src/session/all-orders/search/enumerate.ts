/**
 * Decides any predicate, by a depth-first search over the values that it reads, and not over cuts.
 *
 * The first read of a variable is a choice point. It is given, in turn, each value that the variable has in some
 * consistent cut that agrees with the earlier reads. After each run the search backtracks to the last choice with a
 * value left, and runs the predicate again from its start. So all the cuts that the predicate cannot tell apart cost
 * one run together.
 */
import {
  initialCut,
  isCounterexample,
  leastCut,
  type Variable,
  type Cut,
  type Constraint,
  type Lattice,
  type Predicate,
} from "./lattice.js";

interface Choice {
  constraint: Constraint;
  /** The least cut that agrees with the earlier choices. */
  before: Cut;
  /** The least cut that agrees with this choice too. */
  cut: Cut;
  /** The index in the variable's changes from which to look for a value that has not been tried. */
  next: number;
  tried: Set<number>;
}

/** Moves the last choice to its next possible value, and returns whether there is one. */
function chooseAgain(lattice: Lattice, choices: Choice[]): boolean {
  const choice = choices.at(-1)!;
  const [variable] = choice.constraint;
  const constraints = choices.map(({ constraint }) => constraint);
  while (choice.next < variable.changes.length && choice.tried.size < variable.changesByValue.length) {
    const { value } = variable.changes[choice.next++]!;
    if (choice.tried.has(value)) continue;
    choice.tried.add(value);
    choice.constraint[1] = value;
    const cut = leastCut(lattice, choice.before, constraints);
    if (!cut) continue;
    choice.cut = cut;
    return true;
  }
  return false;
}

/** A consistent cut at which the predicate is false or fails, if there is one. */
export function enumerate(lattice: Lattice, predicate: Predicate, listedNodes?: readonly number[]): Cut | undefined {
  const choices: Choice[] = [];
  const chosen = new Map<Variable, Choice>();
  const cutSoFar = (): Cut => choices.at(-1)?.cut ?? initialCut(lattice);

  function read(variable: Variable): number {
    const known = chosen.get(variable);
    if (known) return known.constraint[1];
    const cut = cutSoFar();
    const index = variable.lastChangeAt(cut);
    const { value } = variable.changes[index]!;
    const choice: Choice = {
      constraint: [variable, value],
      before: cut,
      cut,
      next: index + 1,
      tried: new Set([value]),
    };
    choices.push(choice);
    chosen.set(variable, choice);
    return value;
  }

  do {
    if (isCounterexample(predicate({ read, listedNodes }))) return cutSoFar();
    while (choices.length > 0 && !chooseAgain(lattice, choices)) {
      const [exhausted] = choices.pop()!.constraint;
      chosen.delete(exhausted);
    }
  } while (choices.length > 0);
  return undefined;
}
