/** `friday verify`: replays the nodes, and says of each whether it has followed its log to the end. */
import type { Workspace } from "../../../gdb-bridge/workspace.js";
import type { RecordedNode, Recording } from "../../recording/recording.js";
import { verifyNodes } from "../../replay/verify.js";
import { Status } from "../../support/errors.js";
import { plural } from "../../support/text.js";
import type { Say } from "../api/output.js";
import type { Exit } from "../api/requests.js";
import { describeOpenMappings, openMappingsOf } from "./open-mappings.js";

export function reportVerification(workspace: Workspace, recording: Recording, nodes: RecordedNode[], say: Say): Exit {
  let failed = 0;
  for (const { sound, summary } of verifyNodes(workspace, recording, nodes)) {
    say(summary, sound ? "plain" : "error");
    if (!sound) failed++;
  }
  for (const line of describeOpenMappings(openMappingsOf(recording, nodes))) say(line);
  if (failed === 0) say(`Verified ${plural(nodes.length, "node")}: every call and every output byte matches.`, "good");
  else say(`${failed} of ${plural(nodes.length, "node")} could not be replayed to the end.`, "bad");
  return { kind: "exit", status: failed === 0 ? Status.fine : Status.damaged };
}
