import { closeSync, fstatSync, openSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { Event, FIRST_EVENT_OFFSET, YieldEvent, YieldPoint } from "../../src/agent/abi/log";
import { readEvents } from "../../src/recording/events";
import { info, nodeFolders } from "./friday";

/** How often a thread was interrupted in the middle of a computation, in all nodes of a recording. */
export function countPreemptions(logs) {
  let count = 0;
  for (const folder of nodeFolders(logs)) {
    const fd = openSync(join(folder, "events"), "r");
    try {
      for (const event of readEvents(fd, FIRST_EVENT_OFFSET, fstatSync(fd).size))
        if (event.kind === Event.yield && YieldEvent.read(event.body).point === YieldPoint.state) count++;
    } finally {
      closeSync(fd);
    }
  }
  return count;
}

/** The one program of this recording has succeeded, and its log goes on to its exit. */
export async function expectWhole(recorded, context = "") {
  expect(recorded, `${context}\n${recorded.stderr}`).toMatchObject({ status: 0, stderr: "" });
  expect((await info(recorded.logs)).nodes, context).toMatchObject([{ ending: { kind: "exited", code: 0 } }]);
}
