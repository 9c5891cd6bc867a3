/** Finds the other end of a node's last message, for `sender`, `receiver` and `backtrace --causal`. */
import type { Link } from "../../recording/links.js";
import type { RecordedNode } from "../../recording/recording.js";
import { countUpTo, firstWhere, type Sequence } from "../../support/collections.js";
import type { ReplayNode } from "../node/node.js";
import { inSlice, type Position } from "../node/position.js";

/** A node has sent or received nothing so far, or the other end of its last message is not in the recording. */
export type DeadEnd = "nothing" | "outside";

export interface OtherEnd {
  node: RecordedNode;
  position: Position;
}

/** The last of the slices that is not after this one. */
function latest(slices: Sequence<number>, slice: number): number | undefined {
  const count = countUpTo(slices, slice);
  return count > 0 ? slices.at(count - 1) : undefined;
}

function* messagesInto({ links: { causes } }: RecordedNode, fromSlice: number): Generator<Link> {
  const first = firstWhere(0, causes.length, (i) => causes.at(i)!.slice >= fromSlice);
  for (let i = first; i < causes.length; i++) {
    const link = causes.at(i)!;
    if (link.kind === "message") yield link;
  }
}

/**
 * Where the message that the node last received was sent: the sender is waiting in its call. If one receive got the
 * bytes of several sends, it is the last of them.
 */
export function findSender({ recorded, slicesStarted }: ReplayNode): OtherEnd | DeadEnd {
  const slice = latest(recorded.links.slicesThat("receive"), slicesStarted - 1);
  if (slice === undefined) return "nothing";
  let link: Link | undefined;
  for (const each of messagesInto(recorded, slice)) {
    if (each.slice > slice) break;
    link = each;
  }
  return link ? { node: link.from, position: inSlice(link.from, link.after - 1, "end") } : "outside";
}

/**
 * Where the message that the node last sent is received: the receiver has just returned from its call. If several
 * receives got bytes of one send, it is the first of them.
 */
export function findReceiver({ recorded, nextSlice }: ReplayNode, all: RecordedNode[]): OtherEnd | DeadEnd {
  const slice = latest(recorded.links.slicesThat("send"), nextSlice - 1);
  if (slice === undefined) return "nothing";
  const clockOf = (link: Link): number => link.to.clocks.at(link.slice)!;
  const isReceive = (link: Link): boolean => latest(link.to.links.slicesThat("receive"), link.slice) === link.slice;
  let first: Link | undefined;
  for (const node of all)
    for (const link of messagesInto(node, countUpTo(node.clocks, recorded.clocks.at(slice)!))) {
      if (first && clockOf(link) >= clockOf(first)) break;
      if (link.from === recorded && link.after === slice + 1 && isReceive(link)) first = link;
    }
  const returned = { since: undefined, kind: "step", address: 0, count: 1 } as const;
  return first ? { node: first.to, position: inSlice(first.to, first.slice, returned) } : "outside";
}
