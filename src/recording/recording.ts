/** An opened recording: its nodes, numbered, with a Lamport clock for each of their slices. */
import { resolve } from "node:path";
import { assignClocks } from "../causality/clocks.js";
import { matchMessages } from "../causality/messages.js";
import type { Process } from "../causality/model.js";
import { groupBy, memo } from "../support/collections.js";
import { signalName } from "../support/signals.js";
import { eventsFile, type NodeMetadata } from "./folder.js";
import type { Image } from "./images.js";
import { findNodes } from "./metadata.js";
import { scanLog, type Ending, type ScannedLog } from "./scan.js";
import { StoredFiles } from "./stored-files.js";

export interface RecordedNode {
  id: number;
  name: string;
  metadata: NodeMetadata;
  eventsPath: string;
  soundSize: number;
  eventCount: number;
  programEntry: number;
  addresses: string[];
  images: Image[];
  ending: Ending;
  /** The clock of each slice, and last of the node's end. Empty if nothing of the node can be replayed. */
  clocks: Float64Array;
  /** The node's own Unix time at the same moments. */
  realTimes: Float64Array;
}

export interface Recording {
  folder: string;
  nodes: RecordedNode[];
  /** The clock of the last event. */
  duration: number;
  messages: { matched: number; outside: number; contradictory: number };
}

interface Scanned {
  folder: string;
  metadata: NodeMetadata;
  log: ScannedLog;
}

/** Compares runs of digits as numbers. It does not depend on the locale, as node numbers must not. */
export function compareNaturally(a: string, b: string): number {
  const key = (text: string): string => text.replace(/\d+/g, (digits) => digits.padStart(32, "0"));
  const compare = (x: string, y: string): number => (x < y ? -1 : x > y ? 1 : 0);
  return compare(key(a).toLowerCase(), key(b).toLowerCase()) || compare(a, b);
}

function toProcesses(nodes: Scanned[]): Process[] {
  // Nodes on one host share the monotonic clock, even if the time of day was set between their starts.
  const offsets = new Map<string, bigint>();
  return nodes.map(({ metadata: { pid, host, boot, networkNamespace, timeNamespace, interfaces }, log }) => {
    const clock = `${boot} ${host} ${timeNamespace}`;
    const own = log.start?.clockOffset;
    const shift = own === undefined ? 0 : Number((memo(offsets, clock, () => own) - own) / 1000n);
    const times = shift === 0 ? log.times : log.times.map((time) => time + shift);
    return {
      pid,
      kernel: boot,
      network: `${boot} ${networkNamespace}`,
      clock,
      interfaces,
      times,
      transfers: log.transfers,
    };
  });
}

export function openRecording(folder: string): Recording {
  const files = new StoredFiles(resolve(folder));
  const scanned = findNodes(folder)
    .map((node) => ({ ...node, log: scanLog(eventsFile(node.folder), files) }))
    .sort(
      (a, b) =>
        compareNaturally(a.metadata.name, b.metadata.name) ||
        (a.log.times[0] ?? 0) - (b.log.times[0] ?? 0) ||
        compareNaturally(a.folder, b.folder),
    );
  const processes = toProcesses(scanned);
  const { edges, matched, outside } = matchMessages(processes);
  const { clocks, dropped } = assignClocks(processes, edges);
  const namesakes = groupBy(scanned, (node) => node.metadata.name);

  const nodes = scanned.map((node, index): RecordedNode => {
    const { metadata, log } = node;
    const { soundSize, eventCount, addresses, images, ending } = log;
    const sameName = namesakes.get(metadata.name)!;
    const moments = log.times.length > 0 ? [...log.slices, log.times.length - 1] : [];
    return {
      id: index + 1,
      name: sameName.length > 1 ? `${metadata.name}.${sameName.indexOf(node) + 1}` : metadata.name,
      eventsPath: resolve(eventsFile(node.folder)),
      programEntry: log.start?.programEntry ?? 0,
      clocks: Float64Array.from(moments, (moment) => clocks[index]![moment]!),
      realTimes: Float64Array.from(moments, (moment) => log.times[moment]!),
      ...{ metadata, soundSize, eventCount, addresses, images, ending },
    };
  });
  const duration = nodes.reduce((longest, node) => Math.max(longest, node.clocks.at(-1) ?? 0), 0);
  return { folder: resolve(folder), nodes, duration, messages: { matched, outside, contradictory: dropped.length } };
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
