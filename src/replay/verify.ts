/** Replays a node with no debugger. Every input is in its log, so it needs no other node, and no order. */
import { Stop } from "../agent/protocol.js";
import { describeEnding, isIncomplete, type RecordedNode } from "../recording/recording.js";
import type { DeviceHub } from "../support/devices.js";
import { plural } from "../support/text.js";
import { describeDivergence } from "./divergence.js";
import { NodeFailure, NodeProcess } from "./node-process.js";

export function verifyNode(hub: DeviceHub, folder: string, node: RecordedNode): { sound: boolean; summary: string } {
  let process: NodeProcess | undefined;
  try {
    if (node.clocks.length > 0) {
      process = new NodeProcess(hub, folder, node);
      while (!(process.run(node.clocks.length).reasons & (Stop.end | Stop.diverged)));
      if (process.report.reasons & Stop.diverged)
        return { sound: false, summary: describeDivergence(node, process.report) };
    }
    return {
      sound: !isIncomplete(node.ending),
      summary: `${plural(node.eventCount, "event")} replayed; ${describeEnding(node.ending)}`,
    };
  } catch (error) {
    if (error instanceof NodeFailure) return { sound: false, summary: error.message };
    throw error;
  } finally {
    process?.close();
  }
}
