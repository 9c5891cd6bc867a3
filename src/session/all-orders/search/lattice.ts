/**
 * The lattice of consistent cuts: the global states that happens-before allows. This folder searches it, and knows
 * nothing of replay.
 *
 * Nodes are identified by their index, from 0. A node's local states are numbered too: it starts in state 0, and enters
 * the next whenever it changes something that the predicate reads. A cut picks one state for each node. It is
 * consistent if it includes the causal past of each state that it picks.
 */
import { firstWhere } from "../../../support/collections.js";

/** The state of each node, by its index. */
export type Cut = Int32Array;

/** The vector clock of each state of each node, which is the least consistent cut in which the node has that state. */
export type Lattice = Cut[][];

/** A variable takes `value` when a node enters `state`. Each variable numbers its distinct values from 0. */
export interface Change {
  nodeIndex: number;
  state: number;
  value: number;
}

/**
 * Something that a predicate can read. Its changes are totally ordered by happens-before. The first gives its initial
 * value, at a state 0.
 */
export class Variable {
  readonly changes: Change[] = [];
  /** For each value, the indices in `changes` at which the variable takes it. */
  readonly changesByValue: number[][] = [];
  /** Only its own node changes it. That is not so in shared memory. */
  isLocal = true;

  constructor(readonly nodeIndex: number) {}

  add(change: Change): void {
    const indices = this.changesByValue[change.value] ?? [];
    indices.push(this.changes.length);
    this.changesByValue[change.value] = indices;
    this.changes.push(change);
    this.isLocal &&= change.nodeIndex === this.nodeIndex;
  }

  /** The index of the last change that the cut includes. */
  lastChangeAt(cut: Cut): number {
    const { changes } = this;
    return firstWhere(1, changes.length, (i) => changes[i]!.state > cut[changes[i]!.nodeIndex]!) - 1;
  }

  valueAt(cut: Cut): number {
    return this.changes[this.lastChangeAt(cut)]!.value;
  }
}

/**
 * `skipped` means that the cut does not count, as when the predicate reads a node that has not started. `fails` means
 * that evaluating the predicate there is an error.
 */
export type Truth = "true" | "false" | "skipped" | "fails";

/** What a predicate is evaluated on. */
export interface GlobalState {
  read(variable: Variable): number;
  /** If set, lists of nodes such as `__ALL__` are restricted to these indices. */
  listedNodes?: readonly number[];
}

/** It must be deterministic: its answer, and which variable it reads next, follow from what it has read. */
export type Predicate = (globalState: GlobalState) => Truth;

export const isCounterexample = (truth: Truth): boolean => truth === "false" || truth === "fails";

export const initialCut = (lattice: Lattice): Cut => new Int32Array(lattice.length);

export const globalStateAt = (cut: Cut): GlobalState => ({ read: (variable) => variable.valueAt(cut) });

/** Advances the cut in place, so that it includes this state and its causal past. */
export function includeState(lattice: Lattice, cut: Cut, nodeIndex: number, state: number): void {
  const past = lattice[nodeIndex]![state]!;
  for (let i = 0; i < cut.length; i++) if (past[i]! > cut[i]!) cut[i] = past[i]!;
}

/** The variable must have this value. */
export type Constraint = [variable: Variable, value: number];

/**
 * The least consistent cut at or after `start` that meets all the constraints. This is Garg and Waldecker's algorithm
 * for conjunctive predicates: a variable with the wrong value must advance to its next change to the right one,
 * whatever else happens, so there is never a choice to undo.
 */
export function leastCut(lattice: Lattice, start: Cut, constraints: Constraint[]): Cut | undefined {
  const cut = start.slice();
  // Go round the constraints until all are met in a row.
  for (let i = constraints.length - 1, met = 0; met < constraints.length; i = (i + 1) % constraints.length) {
    const [variable, value] = constraints[i]!;
    const now = variable.lastChangeAt(cut);
    met++;
    if (variable.changes[now]!.value === value) continue;
    const indices = variable.changesByValue[value] ?? [];
    const next = variable.changes[indices[firstWhere(0, indices.length, (k) => indices[k]! > now)] ?? -1];
    if (!next) return undefined;
    includeState(lattice, cut, next.nodeIndex, next.state);
    met = 0;
  }
  return cut;
}
