/**
 * The causes and effects of each event. Events are numbered in causal order, so one sweep down the numbers finds an
 * event's past, and one sweep up its future.
 */
import { memo } from "../../../support/collections.js";
import { Relation } from "../paint.js";
import { forEachEdge, type Picture } from "../picture.js";

export interface Neighbour {
  event: number;
  kind: string;
}

export class Causes {
  readonly before = new Map<number, Neighbour[]>();
  readonly after = new Map<number, Neighbour[]>();

  constructor(private readonly picture: Picture) {
    forEachEdge(
      picture,
      (from, to, kind) => {
        memo(this.before, to, () => []).push({ event: from, kind });
        memo(this.after, from, () => []).push({ event: to, kind });
      },
      { withTurns: true },
    );
  }

  relationsTo(selected: number): { relations: Uint8Array; past: number; future: number } {
    const { threadOf, threads } = this.picture;
    const relations = new Uint8Array(threadOf.length);
    const sweep = (step: number, neighbours: Map<number, Neighbour[]>, relation: number): number => {
      const reached = new Uint8Array(threads.length);
      let total = -1;
      relations[selected] = relation;
      for (let v = selected; v >= 0 && v < threadOf.length; v += step) {
        if (!relations[v] && !reached[threadOf[v]!]) continue;
        relations[v] = relation;
        reached[threadOf[v]!] = 1;
        total++;
        for (const { event } of neighbours.get(v) ?? []) relations[event] = relation;
      }
      return total;
    };
    const past = sweep(-1, this.before, Relation.past);
    const future = sweep(1, this.after, Relation.future);
    relations[selected] = Relation.selected;
    return { relations, past, future };
  }
}
