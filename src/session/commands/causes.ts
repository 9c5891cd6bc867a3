/** The commands that ask how things came about: messages, the chain of stacks, and the changes of a value. */
import { nodeLabel } from "../../recording/recording.js";
import type { ReplayNode } from "../../replay/node/node.js";
import { ORIGIN, atClock, formatPosition } from "../../replay/node/position.js";
import type { Hit } from "../../replay/probes/probe.js";
import { findReceiver, findSender, type Answer, type OtherEnd, type Uncertain } from "../../replay/time/messages.js";
import { UserError } from "../../support/errors.js";
import { plural } from "../../support/text.js";
import { formatClock } from "../../support/time.js";
import { formatLocation } from "../state/stop-printer.js";
import type { Session } from "../state/session.js";
import { bindWatch, parseWatch } from "./triggers.js";
import { misuse, type Command } from "./command.js";
import { runOnNodes } from "./gdb.js";
import { announceArrival, goTo, oneNode, reportFailure, travel } from "./travel.js";

const DEFAULT_HOPS = 8;

function describeCandidates({ candidates, hasMore }: Uncertain, wanted: "sender" | "receiver"): string {
  const lines = candidates.map(({ node, position }) => `  ${nodeLabel(node)}: goto ${formatPosition(position)}`);
  if (hasMore) lines.splice(Math.floor(lines.length / 2), 0, "  ...");
  const choice = wanted === "sender" ? "which of these sends it was" : "which of these receives got it, if any did";
  return [`has an uncertain ${wanted}. The recording does not tell ${choice}:`, ...lines].join("\n");
}

/** Why the message cannot be followed, if it cannot. */
function whyNotFollowed(
  { replay }: Session,
  node: ReplayNode,
  end: Answer,
  wanted: "sender" | "receiver",
): string | undefined {
  const backwards = wanted === "sender";
  const verb = backwards ? "received" : "sent";
  if (end === "nothing") return `${node.label} has ${verb} no message so far.`;
  const message = `The message that ${node.label} last ${verb}`;
  if (end === "outside")
    return `${message} ${backwards ? "came from outside the recording" : "was lost, or left the recording"}.`;
  if ("candidates" in end) return `${message} ${describeCandidates(end, wanted)}`;
  if (replay.nodes.some(({ recorded }) => recorded === end.node)) return undefined;
  return `${message} ${backwards ? "came from" : "went to"} ${nodeLabel(end.node)}, which --nodes has left out.`;
}

const messageCommand = (name: "sender" | "receiver", summary: string): Command => ({
  names: [name],
  usage: `[NODE] ${name}`,
  summary,
  example: name,
  syntax: "words",
  takesNodes: true,
  repeats: true,
  travels: true,
  run(session, { words }, nodes) {
    if (words) throw misuse(`"${name}" takes no argument.`, this.usage);
    const { replay } = session;
    const node = oneNode(session, name, nodes);
    const end = name === "sender" ? findSender(node) : findReceiver(node, replay.recording.nodes);
    const why = whyNotFollowed(session, node, end, name);
    if (why) throw new UserError(why);
    goTo(session, (end as OtherEnd).position);
    announceArrival(session, name === "sender" ? "Sent" : "Received");
    if (!session.checking) session.say(replay.backtrace(session.current) ?? "");
  },
});

function causalBacktrace(session: Session, first: ReplayNode, hops: number): void {
  const { replay, stopPrinter, say } = session;
  const show = (node: ReplayNode, heading: string): void => {
    say(`${heading} ${stopPrinter.where(node)} [${formatPosition(replay.position)}]`, "heading");
    say(replay.backtrace(node) ?? "");
  };
  const walk = (): undefined => {
    show(first, "Now");
    for (let node = first, hop = 0; ; hop++) {
      const end = findSender(node);
      const why = whyNotFollowed(session, node, end, "sender");
      if (why) return void say(why, "note");
      if (hop === hops) return void say(`The chain goes on. For more, use: backtrace --causal ${2 * hops}`, "note");
      if (!replay.timeline.visit((end as OtherEnd).position))
        throw new UserError("The replay has not come to the send.");
      node = replay.node((end as OtherEnd).node.id);
      show(node, "After a message sent");
    }
  };
  travel(session, () => replay.timeline.sideTrip(walk));
}

function showHistory(session: Session, words: string, nodes: ReplayNode[] | undefined): void {
  const { replay, say } = session;
  const { trigger, only } = bindWatch(session, parseWatch(words), nodes?.[0] ?? session.current, "global");
  let count = 0;
  const handler = ({ node, writer, pc, change }: Hit): false => {
    const { subject, before, after } = change!.describe();
    const place = `${formatLocation(replay.locate(writer, pc))} [${formatPosition(replay.position)}]`;
    const margin = `${formatClock(replay.clock)} ${node.label}`;
    say(`${margin}: ${subject} = ${after}, was ${before}, ${place.trimStart()}`);
    count++;
    return false;
  };
  const probe = replay.probes.add(trigger, only ?? nodes ?? replay.nodes, { handler, category: "hidden" });
  const listChanges = (): undefined => {
    try {
      replay.timeline.visit(ORIGIN);
      replay.timeline.proceed(atClock(Infinity), (stop) => stop.kind === "lost" && reportFailure(session, stop));
    } finally {
      replay.probes.delete(probe, [...probe.nodes]);
    }
  };
  const { current } = session;
  try {
    travel(session, () => replay.timeline.sideTrip(listChanges));
  } finally {
    replay.probes.delete(probe, [...probe.nodes]);
    session.current = current;
  }
  session.note(`${plural(count, "change")} in the whole recording.`);
}

export const CAUSE_COMMANDS: Command[] = [
  messageCommand("sender", "Go back to the send of the last message received"),
  messageCommand("receiver", "Go to where the last message sent is received"),
  {
    names: ["backtrace", "bt", "where"],
    usage: "[NODES] backtrace [--causal [HOPS]]",
    summary: "Show the stack, or with --causal also those of the senders",
    example: "backtrace --causal",
    argument: ["--causal"],
    syntax: "words",
    takesNodes: true,
    run(session, { words, text }, nodes) {
      if (!words.startsWith("--causal")) return runOnNodes(session, text, nodes);
      const match = /^--causal(?:\s+([1-9]\d{0,3}))?$/.exec(words);
      if (!match) throw misuse("The number of hops is from 1 to 9999.", this.usage);
      causalBacktrace(session, oneNode(session, "backtrace --causal", nodes), Number(match[1] ?? DEFAULT_HOPS));
    },
  },
  {
    names: ["history"],
    usage: "[NODES] history [-l] EXPR, ...",
    summary: "List every change of a value in the whole recording",
    example: "2,5 history count",
    argument: "expression",
    syntax: "words",
    takesNodes: true,
    run(session, { words }, nodes) {
      if (!words) throw misuse("An expression is missing.", this.usage);
      showHistory(session, words, nodes);
    },
  },
];
