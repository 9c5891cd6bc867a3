/** The changes of some values over a recording, with the causal past of each. */
import { Past } from "../../recording/past.js";
import type { RecordedNode } from "../../recording/recording.js";
import { inSlice, type Position } from "../../replay/node/position.js";
import { firstWhere, memo } from "../../support/collections.js";
import { Cell, type Cut, type Lattice } from "./search/lattice.js";
import type { Sample, Topic } from "./topics.js";

export class History extends Cell {
  /** By the numbers of the values. */
  readonly samples: Sample[] = [];
  private readonly numbers = new Map<string, number>();

  constructor(
    lane: number,
    readonly topic: Topic,
  ) {
    super(lane);
  }

  /** `origin` is asked for the lane and the state only if this is a change. */
  note(sample: Sample, origin: () => [lane: number, state: number]): void {
    const value = memo(this.numbers, sample.identity, () => this.samples.push(sample) - 1);
    if (value === this.changes.at(-1)?.value) return;
    const [lane, state] = this.changes.length === 0 ? [this.lane, 0] : origin();
    this.add({ lane, state, value });
  }
}

/** A node, and where each of its states begins. The first has no position if the node has not run by then. */
export interface Lane {
  node: RecordedNode;
  positions: (Position | undefined)[];
}

export interface Histories {
  lanes: Lane[];
  lattice: Lattice;
  /** By the keys of their topics. */
  byKey: Map<string, History>;
}

/** The vector clocks. They follow the edges through all nodes of the recording, replayed or not. */
export function latticeOf(lanes: Lane[]): Lattice {
  return lanes.map(({ node, positions }, own) => {
    const past = new Past();
    return positions.map((position, state) => {
      if (state > 0) past.add(node, position!.slice + 1);
      return Int32Array.from(lanes, (other, lane) => {
        const finished = past.finished(other.node);
        const isLater = (i: number): boolean => other.positions[i]!.slice >= finished;
        return lane === own ? state : firstWhere(1, other.positions.length, isLater) - 1;
      });
    });
  });
}

/** Where the nodes are to stand. One that another has heard from goes on to the end of the slice that sent it. */
export function positionsOf(lanes: Lane[], cut: Cut): Position[] {
  const past = new Past();
  const own = lanes.map(({ positions }, lane) => positions[cut[lane]!]);
  lanes.forEach(({ node }, lane) => own[lane] && past.add(node, own[lane].slice + 1));
  return lanes.flatMap(({ node }, lane) => {
    const position = own[lane];
    const finished = past.finished(node);
    return position && finished > position.slice ? inSlice(node, finished - 1, "end") : (position ?? []);
  });
}
