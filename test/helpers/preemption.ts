import { closeSync, fstatSync, openSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { Event, FIRST_EVENT_OFFSET, StateChunk, YieldEvent, YieldPoint } from "../../src/agent/abi/log";
import { chunksOf, readEvents } from "../../src/recording/events";
import { beginsSlice } from "../../src/recording/scanner";
import { info, nodeFolders } from "./friday";

/** Where threads were interrupted in the middle of a computation, in all nodes of a recording. */
export function preemptionsIn(logs) {
  const found = [];
  for (const folder of nodeFolders(logs)) {
    const fd = openSync(join(folder, "events"), "r");
    try {
      let slice = -1;
      for (const event of readEvents(fd, FIRST_EVENT_OFFSET, fstatSync(fd).size)) {
        slice += Number(beginsSlice(event.kind));
        if (event.kind !== Event.yield || YieldEvent.read(event.body).point !== YieldPoint.state) continue;
        const [{ bytes }] = chunksOf(event);
        const { offset, size, thread } = event;
        const { isSampled } = StateChunk.read(bytes);
        found.push({ folder, offset, size, slice, thread, pc: YieldEvent.read(event.body).pc, isSampled });
      }
    } finally {
      closeSync(fd);
    }
  }
  return found;
}

export const countPreemptions = (logs) => preemptionsIn(logs).length;

/** The one program of this recording has succeeded, and its log goes on to its exit. */
export async function expectWhole(recorded, context = "") {
  expect(recorded, `${context}\n${recorded.stderr}`).toMatchObject({ status: 0, stderr: "" });
  expect((await info(recorded.logs)).nodes, context).toMatchObject([{ ending: { kind: "exited", code: 0 } }]);
}
