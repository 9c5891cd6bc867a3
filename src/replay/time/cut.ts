/**
 * A cut gives each node a position of its own, where the scheduler would keep them all at one clock. It is consistent
 * if no node has seen what another has yet to do, such as a message that is still to be sent. `check --all-orders`
 * reports a violation as a cut, and `goto cut` puts the nodes there.
 */
import { CausalPast } from "../../recording/causal-past.js";
import { Interrupted, UserError } from "../../support/errors.js";
import type { ReplayNode } from "../node/node.js";
import { comparePositions, inSlice, type Position } from "../node/position.js";
import type { PositionHooks } from "../scheduler/position-hooks.js";
import type { Scheduler, Stop } from "../scheduler/scheduler.js";

/** Gives a position to the nodes that have none, each as early as the others allow. Refuses an inconsistent cut. */
export function completeCut(positions: Position[], nodes: ReplayNode[]): Map<ReplayNode, Position> {
  const given = new Map(positions.map((position) => [position.node, position]));
  if (given.size < positions.length || given.has(0) || given.has(Infinity))
    throw new UserError("A cut has at most one position for each node, and no clock.");
  const past = new CausalPast();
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

/** How far the ordinary replay can go towards the cut: to its earliest position, or the start of that one's slice. */
export function lastPositionBefore(cut: Map<ReplayNode, Position>): Position {
  const [first] = [...cut.values()].sort(comparePositions) as [Position];
  return typeof first.at === "object" ? { ...first, at: "start" } : first;
}

/**
 * From `lastPositionBefore(cut)`, runs on and takes each node out of the scheduler's queue when it reaches its position.
 * Returns whether all of them did. `run` runs the scheduler until its next stop.
 */
export function runToCut(
  cut: Map<ReplayNode, Position>,
  scheduler: Scheduler,
  hooks: PositionHooks,
  run: () => Stop,
): boolean {
  let remaining = cut.size;
  let allFound = true;
  hooks.clear();
  for (const [node, position] of cut)
    hooks.add({
      position,
      fire(found) {
        scheduler.park(node);
        allFound &&= found;
        remaining--;
        return remaining === 0;
      },
    });
  while (remaining > 0) {
    const { kind } = run();
    if (kind === "interrupted") throw new Interrupted();
    if (kind === "end") break;
  }
  return allFound && remaining === 0;
}
