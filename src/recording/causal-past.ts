/** The causal past of a set of points in a recording: how far each node must have run for them to be reached. */
import type { RecordedNode } from "./recorded-node.js";

/** It only grows, so it looks at each link once however often `add` is called. */
export class CausalPast {
  private readonly needed = new Map<RecordedNode, number>();
  /** For each node, how many of the links into it have been followed. */
  private readonly examined = new Map<RecordedNode, number>();

  /** How many slices the node must have finished. Its end counts as one more. */
  finished(node: RecordedNode): number {
    return this.needed.get(node) ?? 0;
  }

  /** Adds the point at which the node has begun this many slices. */
  add(node: RecordedNode, slices: number): void {
    const todo: [RecordedNode, number][] = [[node, slices]];
    for (const [each, begun] of todo) {
      const { causes } = each.links;
      let next = this.examined.get(each) ?? 0;
      for (; next < causes.length; next++) {
        const { from, after, slice } = causes.at(next)!;
        if (slice >= begun) break;
        if (after <= this.finished(from)) continue;
        this.needed.set(from, after);
        todo.push([from, after]);
      }
      this.examined.set(each, next);
    }
  }
}
