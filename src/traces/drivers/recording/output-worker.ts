/**
 * The worker thread that replays a recording to get what its programs print, as the logs hold only a hash of that. It
 * opens the recording itself, because an opened one is made of objects that cannot be sent between threads.
 */
import { parentPort, workerData } from "node:worker_threads";
import { Workspace } from "../../../../gdb-bridge/workspace.js";
import { openRecording } from "../../../recording/recording.js";
import { Replay } from "../../../replay/replay.js";
import { DeviceHub } from "../../../support/devices.js";
import { UserError } from "../../../support/errors.js";
import { MAX_EVENTS } from "../../events/limits.js";
import { OutputLines } from "../../events/output-lines.js";
import type { ProgramOutput, Task, Write } from "./output.js";

const { folder, from, to, wiring } = workerData as Task;
const printed: ProgramOutput = { lines: [], problems: [] };
try {
  const recording = openRecording(folder);
  // No GDB is started, so the workspace needs no folder.
  const workspace = new Workspace(
    new DeviceHub(wiring),
    "",
    (text) => printed.problems.push(text),
    () => undefined,
  );
  const replay = new Replay(workspace, recording, recording.nodes, (node) => node.hasProcess && node.process.close());
  const lines = new OutputLines<Write>((text, write) => {
    if (recording.nodes[write.node - 1]!.clocks.at(write.slice)! < from) return;
    printed.lines.push({ ...write, text });
    if (printed.lines.length > MAX_EVENTS) throw new UserError("it has more lines than the limit of events");
  });
  replay.onOutput = ({ id }, fd, bytes, slice, thread) =>
    lines.add(`${id} ${thread} ${fd}`, bytes, { node: id, fd, slice });
  for (;;) {
    const stop = replay.run({ until: to });
    if (stop.kind === "end" || stop.kind === "time") break;
    if (stop.kind === "lost" && !stop.known) printed.problems.push(stop.why);
  }
  lines.finish();
} catch (error) {
  if (!(error instanceof UserError)) throw error;
  printed.problems.push(error.message);
}
parentPort!.postMessage(printed);
