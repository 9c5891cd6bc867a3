/** A cut has a position of its own for each node. It is consistent if no node has seen what another has yet to do. */
import { Past } from "../../recording/past.js";
import { UserError } from "../../support/errors.js";
import type { ReplayNode } from "../node/node.js";
import { inSlice, type Position } from "../node/position.js";

/** Adds the nodes that have no position, each as early as the others allow. */
export function completeCut(positions: Position[], nodes: ReplayNode[]): Map<ReplayNode, Position> {
  const given = new Map(positions.map((position) => [position.node, position]));
  if (given.size < positions.length || given.has(0) || given.has(Infinity))
    throw new UserError("A cut has at most one position for each node, and no clock.");
  const past = new Past();
  for (const { id, recorded } of nodes) {
    const position = given.get(id);
    if (position) past.add(recorded, position.slice + Number(position.at !== "start"));
  }
  function place({ id, recorded }: ReplayNode): Position {
    const position = given.get(id);
    const finished = past.finished(recorded);
    if (position && position.slice + Number(position.at === "end") < finished)
      throw new UserError(`This cut cannot be: another node would have seen what node ${id} has yet to do.`);
    return position ?? (finished === 0 ? inSlice(recorded, 0, "start") : inSlice(recorded, finished - 1, "end"));
  }
  return new Map(nodes.map((node) => [node, place(node)]));
}
