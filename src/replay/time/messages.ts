/** Finds the other end of a node's last message, for `sender`, `receiver` and `backtrace --causal`. */
import { MAX_CANDIDATES } from "../../causality/messages.js";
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

/** The log does not tell which of these is the other end. With `hasMore`, they are only the first and the last. */
export interface Uncertain {
  candidates: OtherEnd[];
  hasMore: boolean;
}

export type Answer = OtherEnd | Uncertain | DeadEnd;

/** The last of the slices that is not after this one. */
function latest(slices: Sequence<number>, slice: number): number | undefined {
  const count = countUpTo(slices, slice);
  return count > 0 ? slices.at(count - 1) : undefined;
}

function* messagesAmong(links: Sequence<Link>, fromSlice: number, toSlice = Infinity): Generator<Link> {
  for (let i = firstWhere(0, links.length, (each) => links.at(each)!.slice >= fromSlice); i < links.length; i++) {
    const link = links.at(i)!;
    if (link.slice > toSlice) return;
    if (link.kind === "message") yield link;
  }
}

const candidatesAt = ({ links }: RecordedNode, slice: number): Link[] => [
  ...messagesAmong(links.candidates, slice, slice),
];

const sendOf = ({ from, after }: Link): OtherEnd => ({ node: from, position: inSlice(from, after - 1, "end") });
const receiveOf = ({ to, slice }: Link): OtherEnd => ({
  node: to,
  position: inSlice(to, slice, { since: undefined, kind: "step", address: 0, count: 1 }),
});

/**
 * Where the message that the node last received was sent: the sender is waiting in its call. If one receive got the
 * bytes of several sends, it is the last of them.
 */
export function findSender({ recorded, slicesStarted }: ReplayNode): Answer {
  const slice = latest(recorded.links.slicesThat("receive"), slicesStarted - 1);
  if (slice === undefined) return "nothing";
  // One call may have made several of the sends.
  const bySend = new Map(candidatesAt(recorded, slice).map((link) => [`${link.from.id} ${link.after}`, sendOf(link)]));
  const candidates = [...bySend.values()];
  if (candidates.length === 1) return candidates[0]!;
  if (candidates.length > 1) return { candidates, hasMore: candidates.length > MAX_CANDIDATES };
  const link = [...messagesAmong(recorded.links.causes, slice, slice)].at(-1);
  return link ? sendOf(link) : "outside";
}

/**
 * Where the message that the node last sent is received: the receiver has just returned from its call. If several
 * receives got bytes of one send, it is the first of them.
 */
export function findReceiver({ recorded, nextSlice }: ReplayNode, all: RecordedNode[]): Answer {
  const slice = latest(recorded.links.slicesThat("send"), nextSlice - 1);
  if (slice === undefined) return "nothing";
  const clockOf = (link: Link): number => link.to.clocks.at(link.slice)!;
  const isOwn = (link: Link): boolean =>
    link.from === recorded &&
    link.after === slice + 1 &&
    latest(link.to.links.slicesThat("receive"), link.slice) === link.slice;
  let first: Link | undefined;
  const possible: Link[] = [];
  for (const node of all) {
    const later = countUpTo(node.clocks, recorded.clocks.at(slice)!);
    for (const link of messagesAmong(node.links.causes, later)) {
      if (first && clockOf(link) >= clockOf(first)) break;
      if (isOwn(link) && candidatesAt(node, link.slice).length === 0) first = link;
    }
    for (const link of messagesAmong(node.links.candidates, later)) if (isOwn(link)) possible.push(link);
  }
  if (first) return receiveOf(first);
  const candidates = possible.sort((a, b) => clockOf(a) - clockOf(b)).map(receiveOf);
  candidates.splice(MAX_CANDIDATES / 2, candidates.length - MAX_CANDIDATES - 1);
  return candidates.length > 0 ? { candidates, hasMore: candidates.length > MAX_CANDIDATES } : "outside";
}
