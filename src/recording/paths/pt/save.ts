/** Writes a node's `paths` file from its Intel PT trace. */
import { readFileSync } from "node:fs";
import { basename } from "node:path";
import { Elf } from "../../../support/elf/elf.js";
import { scanRecording } from "../../scan-recording.js";
import { UserError } from "../../../support/errors.js";
import { placesIn } from "../embedded.js";
import { writePaths } from "../file.js";
import { PathSource } from "../../../agent/abi/paths.js";
import { PathBuilder } from "./follow.js";
import type { Trace } from "./perf.js";

/** `folder` is the node's. Returns why the paths are incomplete, or an empty string. */
export async function saveTrace(trace: Trace, recording: string, folder: string): Promise<string> {
  const { log } = scanRecording(recording, () => false).find(({ id }) => id === basename(folder))!;
  const image = log.tracker.epochs.at(-1)?.images[0];
  const places = image ? placesIn(Elf.parse(readFileSync(image.binary.storedPath))!) : [];
  if (!image || places.length === 0) throw new UserError("the program was not built with friday cc");
  const builder = new PathBuilder(places, image.bias);
  for await (const item of trace.items()) builder.take(item);
  return writePaths(folder, PathSource.pt, builder.paths());
}
