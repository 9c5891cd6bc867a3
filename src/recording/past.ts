import type { RecordedNode } from "./recording.js";

/** How far each node must have come, if some have come this far. It only grows, and looks at each link once. */
export class Past {
  private readonly needed = new Map<RecordedNode, number>();
  private readonly examined = new Map<RecordedNode, number>();

  /** The number of the node's slices that others have needed. Its end counts as one more. */
  finished(node: RecordedNode): number {
    return this.needed.get(node) ?? 0;
  }

  /** The node has begun this many slices. */
  add(node: RecordedNode, slices: number): void {
    const todo: [RecordedNode, number][] = [[node, slices]];
    for (const [each, begun] of todo) {
      const { causes } = each.traffic;
      let next = this.examined.get(each) ?? 0;
      for (let link; (link = causes.at(next)) && link.slice < begun; next++) {
        const { from, after } = link;
        if (after <= this.finished(from)) continue;
        this.needed.set(from, after);
        todo.push([from, after]);
      }
      this.examined.set(each, next);
    }
  }
}
