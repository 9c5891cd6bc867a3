/** The commands that show the state of the replay. */
import { describeEnding } from "../../recording/recording.js";
import { writeCoreFile } from "../../replay/core-file.js";
import type { ReplayNode } from "../../replay/node/node.js";
import type { Probe } from "../../replay/probes/probe.js";
import { UserError } from "../../support/errors.js";
import { table } from "../../support/text.js";
import { formatClock } from "../../support/time.js";
import type { Session } from "../state/session.js";
import type { Command } from "./command.js";
import { listDisplays } from "./display.js";
import { runOnNodes } from "./gdb.js";
import { describeNodes, describeTrigger } from "./probes.js";
import { oneNode, showCheckpoints } from "./travel.js";

function describeState(node: ReplayNode): string {
  if (node.phase === "ended")
    return node.nextSlice < node.sliceCount ? "diverged" : describeEnding(node.recorded.ending);
  return node.phase === "waiting" ? "not started" : node.phase;
}

/** At a terminal the table is kept narrow: a host that all share is named once, and further addresses are counted. */
function showNodes({ say, current, replay, terminal }: Session, nodes: ReplayNode[]): void {
  const hosts = new Set(nodes.map((node) => node.recorded.metadata.host));
  const sharedHost = terminal && hosts.size === 1 ? [...hosts][0] : undefined;
  const addresses = ({ recorded: { addresses: all } }: ReplayNode): string =>
    terminal && nodes.length > 1 && all.length > 1 ? `${all[0]} +${all.length - 1}` : all.join(" ");
  const columns: Record<string, (node: ReplayNode) => string> = {
    "  Node": (node) => `${node === current ? "*" : " "} ${node.id}`,
    Name: (node) => node.name,
    Pid: (node) => String(node.recorded.metadata.pid),
    ...(sharedHost === undefined && { Host: (node) => node.recorded.metadata.host }),
    Addresses: addresses,
    State: (node) => describeState(node) + (node.changed ? ", changed" : ""),
  };
  const rows = nodes.map((node) => Object.values(columns).map((cell) => cell(node)));
  const [heading, ...lines] = table([Object.keys(columns), ...rows]);
  say(heading!, "heading");
  for (const [i, node] of nodes.entries()) say(lines[i]!, "plain", { node: node.id, length: heading!.indexOf("Pid") });
  const clock = `The clock is at ${formatClock(replay.clock)} of ${formatClock(replay.recording.duration)}.`;
  say(sharedHost === undefined ? clock : `${clock} The host is ${sharedHost}.`);
}

function showProbes({ say }: Session, probes: Probe[]): void {
  if (probes.length === 0) return say("No breakpoints or watchpoints.");
  const rows = probes.map(({ id, trigger, invariant, nodes, disabled, hits }) => [
    String(id),
    trigger.kind === "watch" ? "watchpoint" : trigger.temporary ? "temporary breakpoint" : "breakpoint",
    disabled.size === 0 ? "y" : disabled.size === nodes.size ? "n" : `not on ${describeNodes(disabled)}`,
    describeNodes(nodes),
    String(hits),
    describeTrigger(trigger) + (invariant === undefined ? "" : ` (invariant "${invariant}")`),
  ]);
  const [heading, ...lines] = table([["Num", "Type", "Enabled", "Nodes", "Hits", "What"], ...rows]);
  say(heading!, "heading");
  say(lines.join("\n"));
}

export const INSPECTION_COMMANDS: Command[] = [
  {
    names: ["info", "i", "inf"],
    usage: "[NODES] info nodes|breakpoints|checkpoints",
    summary: "List the nodes, the probes or the checkpoints",
    example: "info nodes",
    argument: "info",
    syntax: "words",
    takesNodes: true,
    run(session, { words, text }, nodes) {
      const { replay } = session;
      const [topic = ""] = words.split(/\s/);
      const probes = replay.probes.all.filter((probe) => !nodes || nodes.some((node) => probe.nodes.has(node)));
      if (topic === "")
        throw new UserError('"info" takes a topic: nodes, breakpoints, or any of GDB\'s, such as locals.');
      if ("nodes".startsWith(topic)) showNodes(session, nodes ?? replay.nodes);
      else if ("breakpoints".startsWith(topic)) showProbes(session, probes);
      else if (topic.length > 1 && "checkpoints".startsWith(topic)) showCheckpoints(session);
      else if (topic.length > 1 && "display".startsWith(topic)) listDisplays(session);
      else if (topic.length > 1 && "watchpoints".startsWith(topic))
        showProbes(
          session,
          probes.filter((probe) => probe.trigger.kind === "watch"),
        );
      else runOnNodes(session, text, nodes);
    },
  },
  {
    names: ["generate-core-file", "gcore"],
    usage: "[NODE] generate-core-file [FILE]",
    summary: "Save a node's memory and threads as a core file",
    example: "2 generate-core-file core",
    argument: "file",
    syntax: "words",
    takesNodes: true,
    run(session, { words }, nodes) {
      const node = oneNode(session, "generate-core-file", nodes);
      if (!node.hasProcess) node.start();
      const path = words || `core.${node.recorded.metadata.pid}`;
      writeCoreFile(node, path, session.interrupted, (text) => session.say(text, "warning"));
      session.say(`Saved corefile ${path}`);
    },
  },
  {
    names: ["node"],
    usage: "node [NUMBER|NAME]",
    summary: "Choose the current node",
    example: "node 3",
    argument: "node",
    syntax: "words",
    run(session, { words }) {
      if (words) session.current = session.replay.node(/^\d+$/.test(words) ? Number(words) : words);
      const node = session.current;
      session.note(`The current node is ${node.label}: ${describeState(node)}.`);
      if (node.phase === "running" && !session.checking) session.stopPrinter.position(node);
    },
  },
];
