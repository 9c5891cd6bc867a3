/** Follows a message to its other end. */
import type { Link } from "../../recording/links.js";
import type { RecordedNode } from "../../recording/recording.js";
import { firstWhere } from "../../support/collections.js";
import type { ReplayNode } from "../node.js";
import { inSlice, type Position } from "../position.js";

/** A node has sent or received nothing so far, or the other end of its last message is not in the recording. */
export type DeadEnd = "nothing" | "outside";

export interface OtherEnd {
  node: RecordedNode;
  position: Position;
}

const lastBefore = (slices: Uint32Array, limit: number): number | undefined =>
  slices[firstWhere(0, slices.length, (i) => slices[i]! >= limit) - 1];

const isMessage = ({ kind }: Link): boolean => kind === "message";

/** The sender is in its call. Of several sends that one receive got bytes of, it is the last. */
export function findSender({ recorded: { traffic }, slicesStarted }: ReplayNode): OtherEnd | DeadEnd {
  const slice = lastBefore(traffic.receives, slicesStarted);
  if (slice === undefined) return "nothing";
  const link = traffic.causes.findLast((each) => each.slice === slice && isMessage(each));
  return link ? { node: link.from, position: inSlice(link.from, link.after - 1, "end") } : "outside";
}

/** The receiver has just returned from its call. Of several receives that got bytes of one send, it is the first. */
export function findReceiver({ recorded, nextSlice }: ReplayNode, all: RecordedNode[]): OtherEnd | DeadEnd {
  const slice = lastBefore(recorded.traffic.sends, nextSlice);
  if (slice === undefined) return "nothing";
  const [link] = all
    .flatMap(({ traffic }) => traffic.causes.filter((each) => each.from === recorded && each.after === slice + 1))
    .filter((each) => isMessage(each) && each.to.traffic.receives.includes(each.slice))
    .sort((a, b) => a.to.clocks[a.slice]! - b.to.clocks[b.slice]!);
  const returned = { since: undefined, kind: "step", address: 0, count: 1 } as const;
  return link ? { node: link.to, position: inSlice(link.to, link.slice, returned) } : "outside";
}
