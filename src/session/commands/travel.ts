/** The commands that go to another time. */
import type { ReplayNode } from "../../replay/node/node.js";
import { ORIGIN, formatPosition, chainOf, type Position } from "../../replay/node/position.js";
import { completeCut } from "../../replay/time/cut.js";
import { ReverseMotions, type Destination } from "../../replay/time/reverse.js";
import type { Announcement } from "../../replay/time/backward-search.js";
import { Interrupted, UserError } from "../../support/errors.js";
import { plural, table } from "../../support/text.js";
import { formatClock } from "../../support/time.js";
import type { Session } from "../state/session.js";
import { misuse, type Command } from "./command.js";
import { reportStop } from "./motion.js";

const MIB = 1 << 20;

/** Runs a move in time, and reports its failure. `motion` returns whether it has reached its destination. */
export function travel(session: Session, motion: () => boolean): void {
  const { replay } = session;
  try {
    if (!motion())
      throw new UserError(`The replay does not pass that position. It is now at clock ${formatClock(replay.clock)}.`);
  } catch (error) {
    throw error instanceof Interrupted ? new Interrupted(`Interrupted at clock ${formatClock(replay.clock)}.`) : error;
  }
}

export function goTo(session: Session, position: Position): void {
  travel(session, () => session.replay.timeline.goto(position, (stop) => reportFailure(session, stop)));
}

/** Of the stops that a move in time passes, only a crash and a lost node are reported. */
export function reportFailure(session: Session, stop: Parameters<typeof reportStop>[1]): void {
  if (stop.kind === "lost" || stop.kind === "crashed") reportStop(session, stop);
}

/** Makes the node that has just run the current one, and shows where it is. */
export function announceArrival(session: Session, heading = "Now"): void {
  const { replay, stopPrinter } = session;
  const { position } = replay;
  const node = replay.nodes.find(({ id, phase }) => id === position.node && phase !== "waiting");
  if (node) session.current = node;
  if (session.checking) return;
  if (!node) return session.note(`${heading} at clock ${formatClock(replay.clock)}.`);
  session.say(`${heading} ${stopPrinter.where(node)}`, "heading");
  showPosition(session, node, position);
}

/** A position at a change of memory lies after the write, so the instruction that wrote is shown instead. */
function showPosition({ stopPrinter }: Session, node: ReplayNode, position: Position): void {
  stopPrinter.position(node, chainOf(position).at(-1)?.kind === "change" ? node.process.report.writer : undefined);
}

function openCut(session: Session, positions: Position[]): void {
  const { replay } = session;
  const cut = completeCut(positions, replay.allNodes);
  travel(session, () => replay.timeline.openCut(cut));
  session.note('Each node is at a position of its own. Look around, and leave with "goto".');
  for (const node of session.checking ? [] : replay.nodes.filter((each) => positions.includes(cut.get(each)!))) {
    const position = cut.get(node)!;
    const place = `${node.label} at clock ${formatClock(position.clock)}`;
    if (node.phase !== "running") {
      session.say(`${place}: ${node.phase === "ended" ? "ended" : "not started"}`, "heading");
      continue;
    }
    session.say(place, "heading");
    showPosition(session, node, position);
  }
}

const stopForError =
  (session: Session) =>
  (error: UserError): Announcement =>
  () =>
    session.fail(error);

/**
 * Goes to the place that `find` gives, searching back from the present position, or else to `fallback`. Returns false if
 * a hit has ended the move early.
 */
function goBack(session: Session, find: (origin: Position) => Destination | undefined, fallback?: Position): boolean {
  let destination: Destination | undefined;
  travel(session, () =>
    session.replay.timeline.sideTrip((origin) => (destination = find(origin))?.position ?? fallback),
  );
  if (!destination && !fallback)
    throw new UserError("There is no earlier place of that kind in this node's recording.");
  if (!destination) session.note("Start of the recording: no earlier hit stops.");
  destination?.announce?.();
  return !destination?.announce;
}

export function oneNode(session: Session, name: string, nodes: ReplayNode[] = [session.current]): ReplayNode {
  const [node] = nodes as [ReplayNode];
  if (nodes.length > 1) throw new UserError(`"${name}" follows one node at a time.`);
  if (node.phase === "waiting") throw new UserError(`${node.label} has not started yet.`);
  return node;
}

const reverseCommand = (
  names: [string, ...string[]],
  summary: string,
  plan: (reverse: ReverseMotions) => (origin: Position) => Destination | undefined,
): Command => ({
  names,
  usage: `[NODE] ${names[0]} [COUNT]`,
  summary,
  example: `2 ${names[0]}`,
  syntax: "words",
  takesNodes: true,
  repeats: true,
  travels: true,
  run(session, { words }, nodes) {
    if (!/^([1-9]\d{0,5})?$/.test(words)) throw misuse("The count is a number.", this.usage);
    const node = oneNode(session, names[0], nodes);
    for (let left = Number(words || 1); left > 0; left--) {
      if (!goBack(session, plan(new ReverseMotions(session.replay, node, stopForError(session))))) return;
      session.current = node;
      if (!session.checking) session.stopPrinter.position(node);
    }
  },
});

export function showCheckpoints({ say, bookmarks, replay }: Session): void {
  const { checkpoints } = replay.timeline;
  if (bookmarks.length > 0) {
    const rows = bookmarks.map(({ position }, i) => [
      `${i + 1}`,
      formatClock(position.clock),
      formatPosition(position),
    ]);
    const [heading, ...lines] = table([["Num", "Clock", "Position"], ...rows]);
    say(heading!, "heading");
    say(lines.join("\n"));
  }
  const [used, budget] = [checkpoints.measure(), checkpoints.budget].map((size) => Math.ceil(size / MIB));
  say(`${plural(checkpoints.count, "automatic checkpoint")}, in ${used} MiB of at most ${budget}.`);
  say(`The position is ${formatPosition(replay.position)}.`);
}

export const TRAVEL_COMMANDS: Command[] = [
  {
    names: ["goto"],
    usage: "goto CLOCK|POSITION|start|end",
    summary: "Move all nodes to another time, in either direction",
    example: "goto 1.5s",
    argument: ["start", "end"],
    syntax: "words",
    travels: true,
    run(session, { words }) {
      const { replay } = session;
      if (!words) throw misuse("A clock or a position is missing.", this.usage);
      const cut = /^cut\s+(.*)/.exec(words)?.[1];
      if (cut)
        return openCut(
          session,
          cut.split(/[\s,]+/).map((text) => replay.parsePosition(text)),
        );
      const position = replay.parsePosition(words);
      goTo(session, position);
      if (replay.finished && position.node === Infinity) reportStop(session, { kind: "end" });
      else announceArrival(session);
    },
  },
  {
    names: ["checkpoint"],
    usage: "checkpoint",
    summary: "Remember this position, to come back with restart",
    example: "checkpoint",
    syntax: "words",
    travels: true,
    run(session, { words }) {
      const { replay, bookmarks } = session;
      if (words) throw misuse('"checkpoint" takes no argument.', this.usage);
      travel(session, () => bookmarks.push({ ...replay.timeline.bookmark(), current: session.current }) > 0);
      session.note(`Checkpoint ${bookmarks.length} at clock ${formatClock(replay.clock)}.`);
    },
  },
  {
    names: ["restart"],
    usage: "restart [ID]",
    summary: "Go to a checkpoint or the start, and undo later writes",
    example: "restart 1",
    syntax: "words",
    travels: true,
    run(session, { words }) {
      const { replay, bookmarks, current } = session;
      const bookmark = words
        ? /^\d+$/.test(words) && bookmarks[Number(words) - 1]
        : { position: ORIGIN, serial: 0, current };
      if (!bookmark) throw new UserError(`There is no checkpoint ${words}. See "info checkpoints".`);
      travel(session, () => replay.timeline.restart(bookmark, (stop) => reportFailure(session, stop)));
      announceArrival(session);
      session.current = bookmark.current;
    },
  },
  {
    names: ["reverse-continue", "rc"],
    usage: "reverse-continue",
    summary: "Go back to the last hit that stops, on any node",
    example: "reverse-continue",
    syntax: "words",
    repeats: true,
    travels: true,
    run(session, { words }) {
      if (words) throw misuse('"reverse-continue" takes no argument.', this.usage);
      const lastHit = (origin: Position): Destination | undefined => {
        const [last] = session.replay.timeline.stopsBefore(origin, stopForError(session));
        return last && { position: last.position, announce: last.what as Announcement };
      };
      goBack(session, lastHit, ORIGIN);
    },
  },
  reverseCommand(["reverse-step", "rs"], "Go back one source line, entering calls", (reverse) =>
    reverse.line({ intoCalls: true }),
  ),
  reverseCommand(["reverse-next", "rn"], "Go back one source line, over calls", (reverse) =>
    reverse.line({ intoCalls: false }),
  ),
  reverseCommand(["reverse-finish"], "Go back to the call of the selected frame", (reverse) => reverse.finish()),
];
