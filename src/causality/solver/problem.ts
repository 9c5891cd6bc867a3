/**
 * What the order solver is asked, and what it answers. solve.ts explains the method. Events are numbered in the order
 * of their timestamps.
 */
import type { Arcs } from "../graph.js";

/** A critical section: a thread holds a lock from `acquire` to `release`, which may be the same event. */
export interface Section {
  acquire: number;
  release: number;
}

/**
 * The events on one condition variable. A wait stands for the moment of waking, so it comes after the notify that woke
 * it, which is another thread's. A notify wakes at most one wait, and a broadcast any number.
 */
export interface Condition {
  waits: number[];
  notifies: number[];
  broadcasts: number[];
}

/** `min` asks for the least sum of clocks, and `timestamps` for the fewest broken `Problem.preferred` arcs. */
export type Goal = "min" | "timestamps";

export interface Problem {
  size: number;
  threadOf: Int32Array;
  /** The happens-before arcs that are certain, program order included. */
  arcs: Arcs;
  /** For each lock, sections that exclude each other. */
  locks: Section[][];
  conditions: Condition[];
  /**
   * The order that the timestamps suggest, as arcs that should hold if they can. They form a single path through events
   * of rising numbers.
   */
  preferred: Arcs;
}

export interface Solution {
  clocks: Int32Array;
  /** The chosen order of each lock: an arc from each release to the next acquire. */
  handovers: Arcs;
  /** From each notify to a wait that it woke. */
  wakes: Arcs;
  /** The number of waits that got no notify. */
  unwoken: number;
  /** By the goal: the sum of the clocks, or the number of preferred arcs that do not hold. */
  cost: number;
}

/** Fewer unwoken waits are better, and the goal's cost decides only between equals. */
export type Score = Pick<Solution, "unwoken" | "cost">;
export const isBetter = (a: Score, b: Score): boolean => (a.unwoken - b.unwoken || a.cost - b.cost) < 0;

/** The choices that a round of the search includes. All others are left out until an answer violates them. */
export interface Choices {
  /** Pairs of sections of which one must end before the other begins. */
  exclusions: [Section, Section][];
  conditions: Condition[];
}

/** How the `Choices` were made, as the arcs of `Solution.handovers` and `Solution.wakes`. */
export interface Decisions {
  handovers: number[];
  wakes: Map<Condition, number[]>;
}

/** Why the search ended before it had shown that no order is better: time ran out, or a part was too large for z3. */
export type Cutoff = "budget" | "size";

/** The answer to a relaxed problem: one with only some of its `Choices`. */
export type Relaxation =
  | (Decisions & {
      kind: "solved";
      /** A number for each event that rises along every arc that was chosen or kept. */
      places: Int32Array;
      /** No order that wakes as many waits costs less. */
      bound: number;
      /** Set if `places` may cost more than `bound`. */
      cut?: Cutoff;
    })
  | { kind: "impossible"; exclusions: Choices["exclusions"] }
  | { kind: "cut"; cut: Cutoff };

export const membersOf = ({ waits, notifies, broadcasts }: Condition): number[] => waits.concat(notifies, broadcasts);

/** A cycle of arcs through these events, which puts them into one strongly connected component. */
export const cycleOver = (events: number[]): number[] =>
  events.flatMap((v, i) => [v, events[(i + 1) % events.length]!]);
