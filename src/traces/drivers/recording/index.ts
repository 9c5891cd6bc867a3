/**
 * The driver for friday's own recordings. It passes on the very edges by which a recording is replayed, and does not
 * leave them to be guessed from the events' fields.
 *
 * The logs give the events of threads and sockets. They hold only a hash of what a program wrote, so the LOG events for
 * its output come from a replay (output.ts).
 */
import { existsSync } from "node:fs";
import type { Edge } from "../../../causality/model.js";
import { nodesFolder } from "../../../recording/folder.js";
import {
  analyseRecording,
  describeEnding,
  isIncomplete,
  nodeLabel,
  requireSchedules,
} from "../../../recording/recording.js";
import { firstWhere } from "../../../support/collections.js";
import { plural } from "../../../support/text.js";
import type { Driver, Input, ReadOptions, Sink } from "../../events/driver.js";
import { SOCKET_TYPES, type EdgeKind } from "../../events/event.js";
import { STREAM_NAMES } from "../../events/output-lines.js";
import { NodeEvents, oneWayPipes, type NodeEvent } from "./node-events.js";
import { replayForOutput } from "./output.js";

type Link = [EdgeKind, NodeEvent, NodeEvent];

/**
 * Translates an edge of the recording, and adds the events that it needs. A wait becomes only a JOIN event, which
 * ../../model/threads.ts links to the child by its name.
 */
function linkFor({ kind, from, to, transfers }: Edge, nodes: NodeEvents[]): Link | undefined {
  const source = nodes[from.process]!;
  const target = nodes[to.process]!;
  if (transfers)
    return [
      kind === "connection" ? "connect" : "message",
      source.byTransfer[transfers[0]]!,
      target.byTransfer[transfers[1]]!,
    ];
  const fromEnd = from.event === source.lastEvent;
  if (kind === "signal") {
    const cause = fromEnd ? source.end : source.add(from.event, "SND", { socket_type: "SIGNAL" });
    if (!cause) return undefined;
    const effect = target.add(to.event, "RCV", { socket_type: "SIGNAL", signal: fromEnd ? "SIGCHLD" : undefined });
    return ["signal", cause, effect];
  }
  if (fromEnd && kind === "process") target.add(to.event, "JOIN", { child: source.threadName() });
  return undefined;
}

/**
 * The `turn` edges. Threads that share memory took turns, and whatever one did may have reached the next. So it is with
 * a process that has woken another without a message, as by a lock. `chosen` has each node's trace events in order.
 * Most log events are no trace events, so an edge between processes is moved to the last trace event before it and the
 * first one after it.
 */
function turnEdges(chosen: NodeEvent[][], edges: Edge[]): Link[] {
  const links: Link[] = [];
  for (const own of chosen)
    for (let i = 1; i < own.length; i++)
      if (own[i - 1]!.event.thread !== own[i]!.event.thread) links.push(["turn", own[i - 1]!, own[i]!]);
  const latest = new Map<number, Link>();
  for (const { kind, from, to } of edges) {
    const source = chosen[from.process]!;
    const target = chosen[to.process]!;
    const cause = source[firstWhere(0, source.length, (i) => source[i]!.at > from.event) - 1];
    const effect = target[firstWhere(0, target.length, (i) => target[i]!.at >= to.event)];
    const [, lastCause, lastEffect] = latest.get(to.process) ?? [];
    if ((kind !== "process" && kind !== "wake") || !cause || !effect || (cause === lastCause && effect === lastEffect))
      continue;
    // A fork or a join has an edge of its own.
    if (cause.event.child === effect.event.thread || effect.event.child === cause.event.thread) continue;
    latest.set(to.process, ["turn", cause, effect]);
    links.push(latest.get(to.process)!);
  }
  return links;
}

function addAll(input: Input, sink: Sink, all: NodeEvent[], links: Link[], uncertain: NodeEvent[]): void {
  const numbers = new Map(all.map((nodeEvent) => [nodeEvent, sink.add(input, 0, nodeEvent.event)]));
  // Only an IP socket can have its other end in another input.
  for (const [{ event }, number] of numbers)
    if (SOCKET_TYPES.has(event.type) && event.socket_type !== "TCP" && event.socket_type !== "UDP") sink.settle(number);
  // The recording has found that these cannot be matched.
  for (const nodeEvent of uncertain) if (numbers.has(nodeEvent)) sink.settle(numbers.get(nodeEvent)!);
  for (const [kind, ...ends] of links) {
    const [cause, effect] = ends.map((nodeEvent) => numbers.get(nodeEvent));
    for (const end of kind === "turn" ? [] : [cause, effect]) if (end !== undefined) sink.settle(end);
    if (cause !== undefined && effect !== undefined) sink.link(kind, cause, effect);
  }
}

async function readRecording(
  input: Input,
  sink: Sink,
  { from = 0, to = Infinity, output = true, marks = [] }: ReadOptions,
): Promise<void> {
  const { recording, scanned, clocks, edges, candidates } = analyseRecording(input.path);
  requireSchedules(input.path, recording.nodes);
  const first = recording.nodes.find((node) => node.clocks.length > 0);
  const origin = first ? first.realTimes.at(0)! - first.clocks.at(0)! : 0;
  const nodes = scanned.map((node, i) => new NodeEvents(i + 1, node, clocks[i]!, origin));
  for (const warning of recording.warnings) sink.note(`${input.path}: ${warning}`);
  if (recording.messages.uncertain > 0)
    sink.note(
      `${input.path}: the sender of ${plural(recording.messages.uncertain, "message")} is uncertain. ` +
        "Each is linked to the earliest possible send if all are one node's, and else to none.",
    );
  for (const [i, node] of recording.nodes.entries()) {
    const { ending, origin: fork } = node;
    const parent = fork && nodes[fork.node.id - 1]!;
    parent?.add(parent.startOf(fork!.slice - 1) + 1, "CREATE", { child: nodes[i]!.threadName() });
    if (isIncomplete(ending)) sink.damage(`${input.path}: ${nodeLabel(node)}: ${describeEnding(ending)}`);
    else if (ending.kind !== "unknown" && node.clocks.length > 0)
      nodes[i]!.end = nodes[i]!.add(nodes[i]!.lastEvent, "END", { message: describeEnding(ending) });
  }

  const used = [...edges];
  const links = used.flatMap((edge): Link[] => {
    const link = linkFor(edge, nodes);
    return link ? [link] : [];
  });
  const { lines = [], problems = [] } = output ? await replayForOutput(input.path, from, to) : {};
  for (const problem of problems) sink.damage(`${input.path}: some of the programs' output is missing: ${problem}`);
  for (const { node, slice, fd, text } of lines)
    nodes[node - 1]!.add(nodes[node - 1]!.callBefore(slice), "LOG", {
      message: text,
      data: { stream: STREAM_NAMES[fd] },
    });
  for (const { kind, node, slice, position, text } of marks) {
    const own = nodes[node - 1];
    if (own && own.lastEvent >= 0) own.add(own.startOf(slice), "LOG", { message: text, mark: kind, position });
  }

  const unpaired = oneWayPipes(nodes);
  const isWanted = (nodeEvent: NodeEvent): boolean => {
    const { replay_clock: clock, mark } = nodeEvent.event;
    return !unpaired.has(nodeEvent) && ((clock! >= from && clock! <= to) || mark === "now");
  };
  const isLast = ({ event }: NodeEvent): number => Number(event.type === "END");
  const chosen = nodes.map(({ events }) =>
    events.filter(isWanted).sort((a, b) => a.at - b.at || isLast(a) - isLast(b)),
  );
  const uncertain = [...candidates].flatMap(({ from, to, transfers }) => [
    nodes[from.process]!.byTransfer[transfers![0]]!,
    nodes[to.process]!.byTransfer[transfers![1]]!,
  ]);
  addAll(input, sink, chosen.flat(), links.concat(turnEdges(chosen, used)), uncertain);
}

export const isRecording = (path: string): boolean => existsSync(nodesFolder(path));

export const recording: Driver = {
  name: "friday recording",
  recognises: ({ kind, path }) => kind === "folder" && isRecording(path),
  async read(inputs, sink, options) {
    for (const input of inputs) await readRecording(input, sink, options);
  },
};
