/**
 * Draws a diagram for the console's `diagram` command. The console's thread blocks and cannot await anything, so this
 * runs on the main thread, as a device (src/support/devices.ts). The modules that it needs are loaded on first use.
 */
import { PRIVATE_FILE } from "../../recording/folder.js";
import type { DeviceFactory } from "../../support/devices.js";
import { UserError } from "../../support/errors.js";
import type { Mark } from "../events/driver.js";

export interface DiagramRequest {
  folder: string;
  path: string;
  from: number;
  to: number;
  marks: Mark[];
  /** The nodes to show, by name. */
  hosts: string[] | undefined;
}

export type DiagramReply = { events: number; warnings: string[] } | { error: string };

async function draw(
  { folder, path, from, to, marks, hosts }: DiagramRequest,
  isWanted: () => boolean,
): Promise<DiagramReply> {
  const [{ readTrace, orderTrace }, { formatOf, writeDiagram }] = await Promise.all([
    import("../index.js"),
    import("./write.js"),
  ]);
  // Refuses a wrong file name before the work begins.
  formatOf(path);
  const trace = await readTrace([folder], { from, to, marks });
  const lanes =
    hosts &&
    [...trace.threads.keys()].filter((thread) =>
      hosts.some((host) => thread.endsWith(`@${host.replaceAll("@", "_")}`)),
    );
  const order = await orderTrace(trace);
  if (isWanted()) writeDiagram(order, path, { lanes, mode: PRIVATE_FILE });
  return { events: trace.events.length, warnings: trace.damaged ? [...trace.notes] : [] };
}

export const diagramDevice: DeviceFactory<DiagramRequest, never, DiagramReply> = (request, emit) => {
  let open = true;
  void draw(request, () => open)
    .catch((error: Error) => ({
      error: error instanceof UserError ? error.message : `internal error, please report it: ${error.stack}`,
    }))
    .then((reply) => {
      if (open) emit(reply);
    });
  return {
    handle() {},
    close() {
      open = false;
    },
  };
};
