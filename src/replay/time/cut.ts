/** A cut has a position of its own for each node. It is consistent if no node has seen what another has yet to do. */
import type { RecordedNode } from "../../recording/recording.js";
import { UserError } from "../../support/errors.js";
import type { ReplayNode } from "../node.js";
import { inSlice, type Position } from "../position.js";

/** Adds the nodes that have no position, each as early as the others allow. */
export function completeCut(positions: Position[], nodes: ReplayNode[]): Map<ReplayNode, Position> {
  const given = new Map(positions.map((position) => [position.node, position]));
  if (given.size < positions.length || given.has(0) || given.has(Infinity))
    throw new UserError("A cut has at most one position for each node, and no clock.");
  /** For the others, how many slices they must have finished. */
  const needed = new Map<RecordedNode, number>();
  const examined = new Map<RecordedNode, number>();
  const todo = nodes.flatMap(({ id, recorded }): [RecordedNode, number][] => {
    const position = given.get(id);
    return position ? [[recorded, position.slice + Number(position.at !== "start")]] : [];
  });
  for (const [node, begun] of todo) {
    const { causes } = node.traffic;
    let next = examined.get(node) ?? 0;
    for (; next < causes.length && causes[next]!.slice < begun; next++) {
      const { from, after } = causes[next]!;
      const position = given.get(from.id);
      if (position && position.slice + Number(position.at === "end") < after)
        throw new UserError(`This cut cannot be: node ${node.id} would have seen what node ${from.id} has yet to do.`);
      if (!position && after > (needed.get(from) ?? 0)) todo.push([from, needed.set(from, after).get(from)!]);
    }
    examined.set(node, next);
  }
  const earliest = (node: RecordedNode, finished = needed.get(node) ?? 0): Position =>
    finished === 0 ? inSlice(node, 0, "start") : inSlice(node, finished - 1, "end");
  return new Map(nodes.map((node) => [node, given.get(node.id) ?? earliest(node.recorded)]));
}
