/** What the solver is asked, and what it answers. Events are numbered in the order of their timestamps. */
import type { Arcs } from "../graph.js";

/** A thread holds a lock from `acquire` to `release`, which may be one event. */
export interface Section {
  acquire: number;
  release: number;
}

/** A wait comes after the notify that woke it, which is another thread's. A notify wakes one, a broadcast any. */
export interface Condition {
  waits: number[];
  notifies: number[];
  broadcasts: number[];
}

export type Goal = "min" | "timestamps";

export interface Problem {
  size: number;
  threadOf: Int32Array;
  /** What happened before what, program order included. */
  arcs: Arcs;
  /** For each lock, sections that exclude each other. */
  locks: Section[][];
  conditions: Condition[];
  /** The timestamp goal: arcs that should hold if they can. They form one rising chain. */
  preferred: Arcs;
}

export interface Solution {
  clocks: Int32Array;
  /** From each release to the next acquire. */
  handovers: Arcs;
  /** From each notify to a wait that it woke. */
  wakes: Arcs;
  unwoken: number;
  /** By the goal: the sum of the clocks, or the number of preferred arcs that do not hold. */
  cost: number;
}

/** First as many waits as possible are woken, and then the goal is met. */
export type Score = Pick<Solution, "unwoken" | "cost">;
export const isBetter = (a: Score, b: Score): boolean => (a.unwoken - b.unwoken || a.cost - b.cost) < 0;

/** The choices that z3 is to make. All others are left out, until an answer violates them. */
export interface Choices {
  exclusions: [Section, Section][];
  conditions: Condition[];
}

export interface Decisions {
  handovers: number[];
  wakes: Map<Condition, number[]>;
}

/** Why the search ended before it had shown that no order is better. */
export type Cut = "budget" | "size";

export type Relaxation =
  | (Decisions & {
      kind: "solved";
      /** A number for each event that rises along every arc that was chosen or kept. */
      places: Int32Array;
      /** No order that wakes as many waits costs less. */
      bound: number;
      /** Set if `places` may cost more than `bound`. */
      cut?: Cut;
    })
  | { kind: "impossible"; exclusions: Choices["exclusions"] }
  | { kind: "cut"; cut: Cut };

export const membersOf = ({ waits, notifies, broadcasts }: Condition): number[] => waits.concat(notifies, broadcasts);

/** Arcs that put all of these nodes into one component. */
export const ring = (nodes: number[]): number[] => nodes.flatMap((v, i) => [v, nodes[(i + 1) % nodes.length]!]);
