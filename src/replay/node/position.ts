/**
 * A position is a place in the replay, which can be found again in any replay of the same recording.
 *
 * It names a slice, which is a thread's code from the return of one syscall to the entry of the next, and the slice's
 * start, its end, or a point within it. Slices are ordered by clock and then by node. There are no performance counters
 * to count instructions with, so a point is a chain of events that can be counted with a debugger's means: the third
 * arrival at this address, from there the first change of that byte, from there two steps. Where Ctrl-C has
 * stopped a computation there is nothing to count, and the chain begins with the name of the program's state.
 *
 * point-tracker.ts makes such chains, and scheduler/point-finder.ts follows them.
 */
import type { RecordedNode } from "../../recording/recording.js";
import { UserError } from "../../support/errors.js";
import { formatClock, parseDuration } from "../../support/time.js";
import { formatStateName, parseStateName, type StateName } from "./state-name.js";

/** One link of the chain: the `count`th event of this kind, at `address` for an arrival or a change. */
export interface Point {
  /** Where the counting begins. Absent for the start of the slice. */
  since: Point | undefined;
  kind: "arrival" | "change" | "step" | "exec" | "state";
  address: number;
  count: number;
  state?: StateName;
}

export const statePoint = (state: StateName): Point => ({
  since: undefined,
  kind: "state",
  address: 0,
  count: 1,
  state,
});

export interface Position {
  clock: number;
  /** Zero before everything, and infinite after all the slices that have this clock. */
  node: number;
  /** A node's end counts as one more slice. */
  slice: number;
  at: "start" | Point | "end";
}

export const ORIGIN: Position = { clock: 0, node: 0, slice: 0, at: "start" };

export const atClock = (clock: number): Position => ({ clock, node: Infinity, slice: 0, at: "end" });

export const inSlice = ({ id, clocks }: RecordedNode, slice: number, at: Position["at"]): Position => ({
  clock: slice < 0 ? 0 : (clocks.at(slice) ?? 0),
  node: id,
  slice,
  at,
});

const rank = ({ at }: Position): number => (at === "start" ? 0 : at === "end" ? 2 : 1);

export const compareSlices = (a: Position, b: Position): number =>
  a.clock - b.clock || (a.node === b.node ? 0 : a.node < b.node ? -1 : 1);

/** Two points within one slice count as equal. Only running it tells which comes first. */
export const comparePositions = (a: Position, b: Position): number => compareSlices(a, b) || rank(a) - rank(b);

/** The chain of points that leads to the position, from the start of its slice on. */
export function chainOf({ at }: Position): Point[] {
  const chain: Point[] = [];
  for (let point = typeof at === "object" ? at : undefined; point; point = point.since) chain.push(point);
  return chain.reverse();
}

const LETTERS = { arrival: "b", change: "w", step: "s", exec: "x" } as const;
const LINK = /^(?:([bw])([\da-f]{1,12})|([sx]))\.([1-9]\d{0,14})$/;

/** In the form that `goto` takes. */
export function formatPosition(position: Position): string {
  if (position.node === 0) return "start";
  if (position.node === Infinity) return formatClock(position.clock);
  const chain = chainOf(position).map(({ kind, address, count, state }) =>
    kind === "state" ? formatStateName(state!) : `${LETTERS[kind]}${address ? address.toString(16) : ""}.${count}`,
  );
  return [`${position.node}:${position.slice}`, ...(position.at === "end" ? ["end"] : chain)].join("/");
}

/** A clock with no unit is in microseconds, as in JSON. */
export function parsePosition(text: string, nodeOf: (id: number) => RecordedNode): Position {
  if (text === "start") return ORIGIN;
  if (text === "end") return atClock(Infinity);
  const [, id, slice, ...groups] = /^(\d+):(\d+)(?:\/(.*))?$/.exec(text) ?? [];
  const invalid = (): UserError =>
    new UserError(`"${text}" is not a place to go to. Give a clock, as in 1.5s, or a position that friday printed.`);
  if (id === undefined && !/^[\d.][^:]*$/.test(text)) throw invalid();
  if (id === undefined) return atClock(/^\d+$/.test(text) ? Number(text) : parseDuration(text));
  const node = nodeOf(Number(id));
  if (Number(slice) >= Math.max(node.clocks.length, 1))
    throw new UserError(`Node ${id} has no slice ${slice}. Is the position from another recording?`);
  const [path] = groups;
  if (path === undefined || path === "end") return inSlice(node, Number(slice), path ?? "start");
  let point: Point | undefined;
  for (const link of path.split("/")) {
    const state = point ? undefined : parseStateName(link);
    if (state) {
      point = statePoint(state);
      continue;
    }
    const [, located, address = "0", plain, count] = LINK.exec(link) ?? [];
    const kind = Object.entries(LETTERS).find(([, letter]) => letter === (located ?? plain))?.[0];
    if (!kind) throw invalid();
    point = { since: point, kind: kind as Point["kind"], address: parseInt(address, 16), count: Number(count) };
  }
  return inSlice(node, Number(slice), point!);
}
