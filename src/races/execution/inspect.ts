/** Checks a new schedule by replaying it like any recording, and asks GDB about the places that the report names. */
import type { Workspace } from "../../../gdb-bridge/workspace.js";
import type { RecordedNode, Recording } from "../../recording/recording.js";
import { comparePositions, formatPosition, inSlice, type Position } from "../../replay/node/position.js";
import { Replay } from "../../replay/replay.js";
import { divergences } from "../../replay/verify.js";
import { UserError } from "../../support/errors.js";
import { Stack, type Place as PlainPlace } from "./places.js";
import { findWaits, type Wait } from "./waits.js";

export { describePlace, placeJson } from "./places.js";

/** Asks where the thread is at the end of this slice, and which variable holds the `size` bytes at `address`. */
export interface PlaceQuery {
  slice: number;
  address?: number;
  size?: number;
  /**
   * Says that the thread waits there until the end, on the futex at `address`, and asks what for. `thread` is its
   * recorded id, and `numbers` has the number that the report gives to each id.
   */
  waiter?: { thread: number; numbers: ReadonlyMap<number, number> };
}

export interface Place extends PlainPlace {
  /** For a query with a `waiter`. It gives threads by their numbers. */
  wait?: Wait<PlainPlace>;
}

export interface Inspection {
  /** One for each query. */
  places: Place[];
  /** Why the replay did not get to the end of the schedule, if it did not. */
  divergence?: string;
}

/** A place that is to be filled in. */
interface Visit {
  position: Position;
  place: PlainPlace;
  address?: number;
  size?: number;
}

function fillIn(replay: Replay, { place, address, size = 1 }: Visit): void {
  try {
    const stack = new Stack(replay, replay.nodes[0]!);
    Object.assign(place, stack.location);
    if (address !== undefined) place.variable = stack.nameBytes(address, size);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    replay.workspace.warn(`The report lacks a source line: ${error.message}`);
  }
}

/** Adds to the places of the waiting threads what they wait for. Returns the further places that this names. */
function addWaits(replay: Replay, placeQueries: PlaceQuery[], places: Place[]): Visit[] {
  const asked = placeQueries.flatMap(({ waiter, address }, i) =>
    waiter ? { ...waiter, futex: address!, place: places[i]! } : [],
  );
  const numbers = asked[0]?.numbers ?? new Map<number, number>();
  const { workspace, recording, nodes } = replay;
  const waits = findWaits(workspace.hub, recording.folder, nodes[0]!.recorded, asked, new Set(numbers.keys()));
  const visits = new Map<string, Visit>();
  const placeAt = (position: Position, address: number): PlainPlace => {
    const text = formatPosition(position);
    if (!visits.has(text)) visits.set(text, { position, place: { position: text }, address });
    return visits.get(text)!.place;
  };
  for (const [i, { kind, object, call, holders, joined, lastSignal }] of waits.entries()) {
    const { place, futex } = asked[i]!;
    // A tail call leaves no frame to name, and an object without a type has been named by the offset of its futex.
    if (call && !(place.function && place.within)) place.within = call;
    place.variable &&= kind === "join" ? undefined : place.variable.replace(new RegExp(`\\+${futex - object}$`), "");
    place.wait = {
      kind,
      object,
      holders: holders.map(({ thread, taken, ...rest }) => ({
        ...rest,
        thread: numbers.get(thread)!,
        taken: taken && placeAt(taken, object),
      })),
      joined: joined && numbers.get(joined),
      lastSignal: lastSignal && {
        ...lastSignal,
        thread: numbers.get(lastSignal.thread)!,
        at: placeAt(lastSignal.at, object),
      },
    };
  }
  return [...visits.values()];
}

export function inspect(
  workspace: Workspace,
  recording: Recording,
  recorded: RecordedNode,
  placeQueries: PlaceQuery[],
): Inspection {
  const replay = new Replay(workspace, recording, [recorded]);
  const visits = placeQueries.map(({ slice, address, size }): Visit => {
    const position = inSlice(recorded, slice, "end");
    return { position, place: { position: formatPosition(position) }, address, size };
  });
  const places = visits.map(({ place }) => place);
  const inOrder = (some: Visit[]): Visit[] => some.toSorted((a, b) => comparePositions(a.position, b.position));
  const runTo = (until?: number): string | undefined => {
    const [first] = divergences(replay, until);
    return first?.why;
  };
  try {
    for (const visit of inOrder(visits)) {
      const divergence = runTo(visit.position.clock);
      if (divergence) return { places, divergence };
      fillIn(replay, visit);
    }
    const divergence = runTo();
    if (divergence) return { places, divergence };
    for (const visit of inOrder(addWaits(replay, placeQueries, places)))
      if (replay.timeline.goto(visit.position)) fillIn(replay, visit);
    return { places };
  } finally {
    replay.close();
  }
}
