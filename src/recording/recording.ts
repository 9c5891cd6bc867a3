/**
 * Opens a recording: finds its nodes, and gives each of their slices a Lamport clock.
 *
 * A recording stores no order between its nodes: each has only its own log. `analyseRecording` derives the order:
 *
 * 1. It scans every log, checks it, and notes its slices, transfers and mappings (scanner.ts).
 * 2. It matches sends to receives, and finds the other edges between nodes (find-edges.ts).
 * 3. It gives each event a Lamport clock (src/causality/clocks.ts). A slice has the clock of the event that begins it.
 */
import { resolve } from "node:path";
import { assignClocks } from "../causality/clocks.js";
import type { Edges } from "../causality/tables.js";
import { groupBy, viewOf, type Sequence } from "../support/collections.js";
import { Status, UserError } from "../support/errors.js";
import { signalName } from "../support/signals.js";
import { plural, shellWord } from "../support/text.js";
import { describeOtherSleeps } from "./describe.js";
import { scanRecording, type ScannedNode, type ScheduleFilter } from "./scan-recording.js";
import { findEdges } from "./find-edges.js";
import { LazyLinks, type CausalGraph } from "./links.js";
import type { NodeLinks, RecordedNode } from "./recorded-node.js";
import type { Ending } from "./scan-log.js";
import { openMappings, sharingWarnings, type Mapper, type OpenMapping } from "./shared-mappings.js";

export type { RecordedNode };
export interface Recording {
  folder: string;
  nodes: RecordedNode[];
  /** The clock of the last event. */
  duration: number;
  /**
   * How many receives have a recorded sender or none, of how many of the first it is uncertain which send they got, and
   * how many edges were dropped to break cycles.
   */
  messages: { matched: number; outside: number; uncertain: number; contradictory: number };
  /** For each time source: its nodes, and by how many microseconds it was found to be ahead of the first node's. */
  hosts: { host: string; nodes: number[]; skew: number }[];
  /** What may make a replay differ from the run without its being noticed. */
  warnings: string[];
  openMappings: OpenMapping[];
}

function toNode(scanned: ScannedNode, id: number, clocks: Sequence<number>, links: NodeLinks): RecordedNode {
  const { name, metadata, eventsPath, log, end, schedule } = scanned;
  return {
    id,
    name,
    metadata,
    eventsPath,
    validSize: log.validSize,
    schedule: schedule ? (schedule.isWhole ? "whole" : "partial") : log.threadLogs && "missing",
    eventCount: log.eventCount,
    threadCount: log.threadCount,
    preemptions: log.preemptions,
    refusals: log.refusals.all,
    threadChanges: log.threadChanges,
    addresses: [...log.collector.bound],
    epochs: log.tracker.epochs,
    ending: end.ending,
    origin: undefined,
    sharers: new Set(),
    links: links,
    clocks: viewOf(log.slices, (event) => clocks.at(event)!),
    realTimes: viewOf(log.slices, (event) => log.times.at(event)!),
    replayCost: log.replayCost,
  };
}

/** Fills in each node's `origin` and `sharers`. */
function connectRelatives(scanned: ScannedNode[], nodes: RecordedNode[]): void {
  const byId = new Map(scanned.map(({ id }, index) => [id, nodes[index]!]));
  for (const { id, origin, log } of scanned) {
    const node = byId.get(id)!;
    node.origin = origin && { node: byId.get(origin.node.id)!, slice: origin.slice };
    // The first entry of a forked node is the fork itself.
    for (let i = origin ? 1 : 0; i < log.processLinks.after.length; i++) {
      const other = byId.get(log.processLinks.after.at(i)!.node);
      if (other) node.sharers.add(other);
      other?.sharers.add(node);
    }
  }
}

/** Gives the same object for all nodes that are connected by forks and shared memory. */
export function connectedGroups(nodes: readonly RecordedNode[]): Map<RecordedNode, object> {
  const children = groupBy(nodes, ({ origin }) => origin?.node);
  const groups = new Map<RecordedNode, object>();
  for (const first of nodes) {
    if (groups.has(first)) continue;
    const group = new Set([first]);
    for (const node of group) {
      groups.set(node, group);
      for (const other of [...node.sharers, ...(children.get(node) ?? []), node.origin?.node ?? node]) group.add(other);
    }
  }
  return groups;
}

function toMappers(scanned: ScannedNode[], nodes: RecordedNode[]): Mapper[] {
  const groupOf = connectedGroups(nodes);
  return scanned.map(({ log, metadata: { boot } }, i) => ({
    id: i + 1,
    group: groupOf.get(nodes[i]!)!,
    boot,
    end: log.times.at(-1)!,
    mappings: log.sharedMappings,
  }));
}

/** A recording, with what its clocks were computed from. The lists are indexed by node, and `clocks` then by event. */
export interface Analysis {
  recording: Recording;
  scanned: ScannedNode[];
  /** Without those that were dropped to break cycles. */
  edges: Edges;
  /** From the sends that each uncertain receive may have got. */
  candidates: Edges;
  clocks: Sequence<number>[];
}

export const openRecording = (folder: string): Recording => analyseRecording(folder).recording;

export function analyseRecording(folder: string, usesSchedule: ScheduleFilter = () => true): Analysis {
  const scanned = scanRecording(folder, usesSchedule);
  const { processes, edges, candidates, ...counts } = findEdges(scanned);
  const { clocks, dropped, corrections } = assignClocks(processes, edges);
  const graph: CausalGraph = {
    nodes: [],
    logs: scanned.map(({ log }) => log),
    edges: edges.without(dropped),
    candidates,
  };
  const nodes = scanned.map((node, i) => toNode(node, i + 1, clocks[i]!, new LazyLinks(graph, i)));
  graph.nodes = nodes;
  connectRelatives(scanned, nodes);
  const hosts = [...corrections].map(([clock, correction]) => {
    const on = nodes.filter((_, index) => processes[index]!.clock === clock);
    return { host: on[0]!.metadata.host, nodes: on.map(({ id }) => id), skew: 0 - correction };
  });
  const duration = nodes.reduce((longest, node) => Math.max(longest, node.clocks.at(-1) ?? 0), 0);
  const mappers = toMappers(scanned, nodes);
  const warnings = sharingWarnings(mappers);
  for (const [i, { schedule }] of scanned.entries())
    if (schedule?.otherSleeps) warnings.push(`${nodeLabel(nodes[i]!)}: ${describeOtherSleeps(schedule.otherSleeps)}`);
  if (dropped.length > 0)
    warnings.push(`${dropped.length} matches of sends to receives contradict the rest, and are not used for ordering.`);
  const recording = {
    folder: resolve(folder),
    nodes,
    duration,
    messages: { ...counts, contradictory: dropped.length },
    hosts,
    warnings,
    openMappings: openMappings(mappers),
  };
  return { recording, scanned, edges: graph.edges, candidates, clocks };
}

/** The nodes without which these cannot be replayed, themselves included: their ancestors and sharers. */
export function withRelatives(nodes: readonly RecordedNode[]): RecordedNode[] {
  const needed = new Set(nodes);
  for (const node of needed)
    for (const other of [...node.sharers, ...(node.origin ? [node.origin.node] : [])]) needed.add(other);
  return [...needed].sort((a, b) => a.id - b.id);
}

/** Refuses nodes that need `friday reconstruct` before they can be replayed. `folder` is as the user wrote it. */
export function requireSchedules(folder: string, nodes: readonly RecordedNode[]): void {
  const missing = withRelatives(nodes).filter(({ schedule }) => schedule === "missing");
  if (missing.length === 0) return;
  const broken = missing.find(({ ending }) => ending.kind === "damaged");
  if (broken) throw new UserError(`${nodeLabel(broken)}: ${describeEnding(broken.ending)}`, Status.damaged);
  const others = missing.length > 1 ? ` and ${plural(missing.length - 1, "other")}` : "";
  throw new UserError(
    `The threads of ${nodeLabel(missing[0]!)}${others} ran in parallel, and have no schedule yet. Find one with: friday reconstruct ${shellWord(folder)}`,
  );
}

export const isIncomplete = (ending: Ending): ending is Ending & { why: string } => "why" in ending;

export function describeEnding(ending: Ending): string {
  switch (ending.kind) {
    case "exited":
      return `exited with status ${ending.code}`;
    case "signalled":
      return `killed by ${signalName(ending.signal)}`;
    case "unknown":
      return "no end recorded: still running, or killed with its recorder";
    case "cut":
      return `recording cut short: ${ending.why}`;
    case "damaged":
      return `recording damaged: ${ending.why}`;
  }
}

export const nodeLabel = ({ id, name }: Pick<RecordedNode, "id" | "name">): string => `node ${id} (${name})`;
