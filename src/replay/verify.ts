/**
 * Checks that nodes replay as they were recorded, with no probes. Each log holds all of its node's input, so only forks
 * and shared memory call for any order, and each process tree is replayed by itself.
 */
import type { Workspace } from "../../gdb-bridge/workspace.js";
import { describeEnding, isIncomplete, nodeLabel, type RecordedNode, type Recording } from "../recording/recording.js";
import { groupBy } from "../support/collections.js";
import { plural } from "../support/text.js";
import type { ReplayNode } from "./node/node.js";
import { Replay } from "./replay.js";
import type { Stop } from "./scheduler/scheduler.js";

export interface Verdict {
  node: RecordedNode;
  sound: boolean;
  summary: string;
}

const rootOf = (node: RecordedNode): RecordedNode => (node.origin ? rootOf(node.origin.node) : node);

/** Replays to the end, or to the clock `until`, and yields each stop at which a node has left its log. */
export function* divergences(replay: Replay, until?: number): Generator<Stop & { kind: "lost" }> {
  for (;;) {
    const stop = replay.run({ until });
    if (stop.kind === "end" || stop.kind === "time") return;
    if (stop.kind === "lost" && !stop.known) yield stop;
  }
}

function verifyTree(workspace: Workspace, recording: Recording, tree: RecordedNode[]): Verdict[] {
  const failures = new Map<RecordedNode, string>();
  const started: ReplayNode[] = [];
  const replay = new Replay(workspace, recording, tree, (node) => {
    if (!node.hasProcess) return;
    started.push(node);
    if (node.nextSlice >= node.sliceCount) node.process.close(); // One that has diverged is kept for its backtrace.
  });
  for (const stop of divergences(replay))
    failures.set(stop.node.recorded, [stop.why, replay.backtrace(stop.node)].filter(Boolean).join("\n"));
  for (const node of started) node.process.close();

  return [...new Set([...tree, ...failures.keys()])].map((node) => {
    const summary =
      failures.get(node) ??
      `${nodeLabel(node)}: ${plural(node.eventCount, "event")} replayed; ${describeEnding(node.ending)}`;
    return { node, sound: !failures.has(node) && !isIncomplete(node.ending), summary };
  });
}

export function verifyNodes(workspace: Workspace, recording: Recording, nodes: RecordedNode[]): Verdict[] {
  return [...groupBy(nodes, rootOf).values()]
    .flatMap((tree) => verifyTree(workspace, recording, tree))
    .sort((a, b) => a.node.id - b.node.id);
}
