/**
 * How the values that an invariant reads change over a recording, in the terms of search/lattice.ts: a variable for
 * each value, and a vector clock for each change.
 */
import { CausalPast } from "../../recording/causal-past.js";
import type { RecordedNode } from "../../recording/recording.js";
import { inSlice, type Position } from "../../replay/node/position.js";
import { firstWhere, memo } from "../../support/collections.js";
import { Variable, type Cut, type Lattice } from "./search/lattice.js";
import type { Sample, Observable } from "./observables.js";

/** The changes of one observable. */
export class History extends Variable {
  /** The distinct values, indexed by the numbers that `changes` has for them. */
  readonly samples: Sample[] = [];
  private readonly numbers = new Map<string, number>();

  constructor(
    nodeIndex: number,
    readonly observable: Observable,
  ) {
    super(nodeIndex);
  }

  /**
   * Adds a change if the sample differs from the last. `origin` says which node made it, and in which state. It may
   * begin a new state, so it is called only for a real change.
   */
  addSample(sample: Sample, origin: () => [nodeIndex: number, state: number]): void {
    const value = memo(this.numbers, sample.identity, () => this.samples.length);
    if (value === this.samples.length) this.samples.push(sample);
    if (value === this.changes.at(-1)?.value) return;
    const [nodeIndex, state] = this.changes.length === 0 ? [this.nodeIndex, 0] : origin();
    this.add({ nodeIndex, state, value });
  }
}

/** A node, and the position at which each of its states begins. State 0 has none if the node has not run by then. */
export interface NodeStates {
  node: RecordedNode;
  positions: (Position | undefined)[];
}

export interface Histories {
  nodeStates: NodeStates[];
  lattice: Lattice;
  /** By `keyOf` their observables. */
  byKey: Map<string, History>;
}

/** Computes the vector clocks. They follow causal edges through all nodes of the recording, replayed or not. */
export function latticeOf(nodeStates: NodeStates[]): Lattice {
  return nodeStates.map(({ node, positions }, own) => {
    const past = new CausalPast();
    return positions.map((position, state) => {
      if (state > 0) past.add(node, position!.slice + 1);
      return Int32Array.from(nodeStates, (other, nodeIndex) => {
        const finished = past.finished(other.node);
        const isLater = (i: number): boolean => other.positions[i]!.slice >= finished;
        return nodeIndex === own ? state : firstWhere(1, other.positions.length, isLater) - 1;
      });
    });
  });
}

/**
 * The position of each node at a cut. A node whose message another has received is moved on to the end of the slice
 * that sent it.
 */
export function positionsOf(nodeStates: NodeStates[], cut: Cut): Position[] {
  const past = new CausalPast();
  const own = nodeStates.map(({ positions }, nodeIndex) => positions[cut[nodeIndex]!]);
  for (const [nodeIndex, position] of own.entries())
    if (position) past.add(nodeStates[nodeIndex]!.node, position.slice + 1);
  return nodeStates.flatMap(({ node }, nodeIndex) => {
    const position = own[nodeIndex];
    const finished = past.finished(node);
    return position && finished > position.slice ? inSlice(node, finished - 1, "end") : (position ?? []);
  });
}
