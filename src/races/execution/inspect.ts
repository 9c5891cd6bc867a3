/** Checks a new schedule by replaying it like any recording, and asks GDB about the places that the report names. */
import type { Workspace } from "../../../gdb-bridge/workspace.js";
import type { RecordedNode, Recording } from "../../recording/recording.js";
import { formatPosition, inSlice } from "../../replay/node/position.js";
import { Replay, type Location } from "../../replay/replay.js";
import { divergences } from "../../replay/verify.js";
import { UserError } from "../../support/errors.js";

/** Asks where the thread is at the end of this slice, and which variable is at `address`. */
export interface PlaceQuery {
  slice: number;
  address?: number;
}

export interface Place extends Location {
  /** For `goto`. */
  position: string;
  variable?: string;
}

export function describePlace({ function: name, file, line, within }: Place): string {
  const place =
    [name && `in ${name}`, file && `at ${file}:${line}`].filter(Boolean).join(" ") || "in code with no source";
  return within ? `${place}, within ${within}` : place;
}

export function placeJson({ function: name, file, line, variable, position }: Place): object {
  return { function: name ?? null, file: file ?? null, line: line ?? null, variable: variable ?? null, position };
}

export interface Inspection {
  /** One for each query. */
  places: Place[];
  /** Why the replay did not get to the end of the schedule, if it did not. */
  divergence?: string;
}

export function inspect(
  workspace: Workspace,
  recording: Recording,
  recorded: RecordedNode,
  placeQueries: PlaceQuery[],
): Inspection {
  const replay = new Replay(workspace, recording, [recorded]);
  const node = replay.nodes[0]!;
  const places = placeQueries.map(({ slice }): Place => ({
    position: formatPosition(inSlice(recorded, slice, "end")),
  }));
  const runTo = (until?: number): string | undefined => {
    const [first] = divergences(replay, until);
    return first?.why;
  };
  try {
    for (const [i, { slice, address }] of [...placeQueries.entries()].sort(([, a], [, b]) => a.slice - b.slice)) {
      const divergence = runTo(recorded.clocks.at(slice));
      if (divergence) return { places, divergence };
      try {
        Object.assign(
          places[i]!,
          replay.locate(node),
          address !== undefined && { variable: replay.nameVariable(node, address) },
        );
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
        workspace.warn(`The report lacks a source line: ${error.message}`);
      }
    }
    return { places, divergence: runTo() };
  } finally {
    replay.close();
  }
}
