/**
 * The global states that happens-before allows. Each node is a lane, whose states are numbered by the changes that it
 * has made so far. A cut has a state for each lane, and is consistent if it holds the past of each of them.
 */
import { firstWhere } from "../../../support/collections.js";

export type Cut = Int32Array;

/** For each lane and each of its states, the least consistent cut in which the lane has that state. */
export type Lattice = Cut[][];

/** `lane` makes it in coming to `state`. Values are numbered within their cell. */
export interface Change {
  lane: number;
  state: number;
  value: number;
}

/** Something that a predicate can read. Each change happens before the next, and the first is at a state 0. */
export class Cell {
  readonly changes: Change[] = [];
  /** For each value, the places in `changes` that have it. */
  readonly places: number[][] = [];
  /** Only its own lane changes it. That is not so in shared memory. */
  isLocal = true;

  constructor(readonly lane: number) {}

  add(change: Change): void {
    (this.places[change.value] ??= []).push(this.changes.push(change) - 1);
    this.isLocal &&= change.lane === this.lane;
  }

  /** The place of the last change that the cut holds. */
  placeAt(cut: Cut): number {
    const { changes } = this;
    return firstWhere(1, changes.length, (i) => changes[i]!.state > cut[changes[i]!.lane]!) - 1;
  }

  valueAt(cut: Cut): number {
    return this.changes[this.placeAt(cut)]!.value;
  }
}

/** A predicate says nothing of a cut that is `void`. At one that `fails`, it cannot be evaluated. */
export type Truth = "true" | "false" | "void" | "fails";

export interface World {
  read(cell: Cell): number;
  /** If set, a list of the nodes has none but these. */
  lanes?: readonly number[];
}

/** Its answer, and which cell it reads next, follow from what it has read. */
export type Predicate = (world: World) => Truth;

export const isFinding = (truth: Truth): boolean => truth === "false" || truth === "fails";

export const bottom = (lattice: Lattice): Cut => new Int32Array(lattice.length);

export const worldAt = (cut: Cut): World => ({ read: (cell) => cell.valueAt(cut) });

/** Makes the cut hold this state, and its past. */
export function raise(lattice: Lattice, cut: Cut, lane: number, state: number): void {
  const past = lattice[lane]![state]!;
  for (let i = 0; i < cut.length; i++) if (past[i]! > cut[i]!) cut[i] = past[i]!;
}

export type Demand = [cell: Cell, value: number];

/**
 * The least consistent cut from `start` on in which each cell has the value demanded. A cell that has another value
 * must go on to its next change to that one, whatever else happens, so no choice is ever made. This is Garg and
 * Waldecker's method for conjunctions.
 */
export function leastCut(lattice: Lattice, start: Cut, demands: Demand[]): Cut | undefined {
  const cut = start.slice();
  for (let i = demands.length - 1, met = 0; met < demands.length; i = (i + 1) % demands.length) {
    const [cell, value] = demands[i]!;
    const now = cell.placeAt(cut);
    met++;
    if (cell.changes[now]!.value === value) continue;
    const places = cell.places[value] ?? [];
    const next = cell.changes[places[firstWhere(0, places.length, (k) => places[k]! > now)] ?? -1];
    if (!next) return undefined;
    raise(lattice, cut, next.lane, next.state);
    met = 0;
  }
  return cut;
}
