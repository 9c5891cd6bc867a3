import { closeSync, fstatSync, openSync } from "node:fs";
import { join } from "node:path";
import { FIRST_EVENT_OFFSET } from "../../src/agent/abi/log";
import { chunksOf, readEvents } from "../../src/recording/events";

/** Every chunk in the log in a node's folder, with the offset of its event. Its bytes last only until the next. */
export function* loggedChunks(nodeFolder) {
  const fd = openSync(join(nodeFolder, "events"), "r");
  try {
    for (const event of readEvents(fd, FIRST_EVENT_OFFSET, fstatSync(fd).size))
      for (const { kind, bytes } of chunksOf(event)) yield { kind, bytes, eventOffset: event.offset };
  } finally {
    closeSync(fd);
  }
}
