/**
 * Scans all the logs of a recording, and names and numbers its nodes.
 *
 * A parent is scanned before its children, because a forked child's log has no start of its own: the child inherits the
 * binaries and the time base that its parent had at the fork.
 */
import { constants } from "node:os";
import { basename, resolve } from "node:path";
import { groupBy } from "../support/collections.js";
import { signalNumber } from "../support/signals.js";
import { eventsFile, type NodeMetadata } from "./folder.js";
import { findNodes } from "./metadata.js";
import { damaged, scanLog, type ScanResult } from "./scan-log.js";
import { Scanner } from "./scanner.js";
import { findSchedule, type Schedule } from "./schedule.js";
import { StoredFiles } from "./stored-files.js";
import { noteFailure } from "./wake-calls.js";

export interface ScannedNode {
  /** The name of its folder. */
  id: string;
  name: string;
  /** Its schedule if that is used, and else its `events` file. */
  eventsPath: string;
  schedule: Schedule | undefined;
  metadata: NodeMetadata;
  log: Scanner;
  end: ScanResult;
  /** It is forked from `node` once that has run `slice` slices. */
  origin?: { node: ScannedNode; slice: number };
}

/** Compares runs of digits as numbers. It does not depend on the locale, as node numbers must not. */
export function compareNaturally(a: string, b: string): number {
  const key = (text: string): string => text.replace(/\d+/g, (digits) => digits.padStart(32, "0"));
  const compare = (x: string, y: string): number => (x < y ? -1 : x > y ? 1 : 0);
  return compare(key(a).toLowerCase(), key(b).toLowerCase()) || compare(a, b);
}

/** Whether to use a schedule that `friday reconstruct` has saved, in place of the log that it was made from. */
export type ScheduleFilter = (schedule: Schedule) => boolean;

function scanAll(recording: string, isWanted: ScheduleFilter): ScannedNode[] {
  const files = new StoredFiles(resolve(recording));
  const found = new Map(findNodes(recording).map((node) => [basename(node.folder), node]));
  const parents = new Set([...found.values()].map(({ metadata }) => metadata.parent?.node));
  const scanned = new Map<string, ScannedNode>();
  const scan = (id: string): ScannedNode => {
    if (scanned.has(id)) return scanned.get(id)!;
    const { folder, metadata } = found.get(id)!;
    const log = new Scanner(files, { keepsOffsets: metadata.parent !== undefined || parents.has(id) });
    const orphaned = damaged(`the log of its parent, ${metadata.parent?.node}, is missing or does not reach the fork`);
    const saved = findSchedule(folder);
    const schedule = saved && isWanted(saved) ? saved : undefined;
    const node: ScannedNode = {
      id,
      name: metadata.name,
      eventsPath: resolve(schedule?.path ?? eventsFile(folder)),
      schedule,
      metadata,
      log,
      end: orphaned,
    };
    scanned.set(id, node);
    if (metadata.parent) {
      const parent = found.has(metadata.parent.node) ? scan(metadata.parent.node) : undefined;
      // A child's schedule starts from the memory that its parent's schedule leads to, so it is useless without that.
      if (parent?.log.threadLogs) Object.assign(node, { schedule: undefined, eventsPath: resolve(eventsFile(folder)) });
      const offset = parent?.schedule ? parent.schedule.forkAt(metadata.parent.offset) : metadata.parent.offset;
      const slice = offset === undefined ? undefined : parent?.log.forks.get(offset);
      if (parent?.end.ending.kind === "cut" && parent.schedule?.isWhole === false && slice === undefined)
        node.end = { ending: { kind: "cut", why: "the schedule of its parent does not reach the fork" } };
      if (!parent || slice === undefined) return node;
      node.origin = { node: parent, slice };
      log.inherit(parent.log, slice);
      // In the logs of parallel threads, offsets are not in the order of time.
      log.processLinks.after.push({ event: 0, node: parent.id, offset: parent.log.threadLogs ? 0 : offset! });
    }
    node.end = scanLog(node.eventsPath, log);
    return node;
  };
  return [...found.keys()].map(scan);
}

/**
 * Adds the node's end as one more slice. The supervisor notices late that a child was killed, so that time is moved
 * back to when the parent's wait returned.
 */
function addEnd({ log, end, origin }: ScannedNode): void {
  const last = log.times.at(-1);
  if (last === undefined) return;
  const parent = origin?.node.log;
  const waits =
    parent?.processLinks.waits.filter(({ pid, event }) => pid === log.pid && parent.times.at(event)! >= last) ?? [];
  log.slices.push(log.times.length);
  if (end.ending.kind === "signalled" && end.ending.signal === signalNumber("SIGPIPE"))
    for (const call of log.calls.values())
      if (call.isOpen && call.event === log.times.length - 1)
        noteFailure(log.wakes, { ...call, exit: log.times.length, result: -constants.errno.EPIPE });
  log.times.push(
    Math.max(last, Math.min(end.time ?? 0, ...waits.slice(-1).map(({ event }) => parent!.times.at(event)!))),
  );
}

/** Started programs come first, by name. A child is named after its parent, as in `nginx/2`. */
export function scanRecording(recording: string, isWanted: ScheduleFilter): ScannedNode[] {
  const all = scanAll(recording, isWanted);
  all.forEach(addEnd);
  const byName = (a: ScannedNode, b: ScannedNode): number => compareNaturally(a.name, b.name);
  const byStart = (a: ScannedNode, b: ScannedNode): number =>
    (a.log.times.at(0) ?? 0) - (b.log.times.at(0) ?? 0) || compareNaturally(a.id, b.id);
  const roots = all.filter((node) => !node.metadata.parent).sort((a, b) => byName(a, b) || byStart(a, b));
  for (const sameName of groupBy(roots, (node) => node.name).values())
    if (sameName.length > 1) for (const [i, node] of sameName.entries()) node.name += `.${i + 1}`;

  const forked = all
    .filter((node) => node.metadata.parent)
    .sort((a, b) => a.metadata.parent!.offset - b.metadata.parent!.offset);
  const childrenOf = groupBy(forked, (node) => node.metadata.parent!.node);
  for (const node of forked) node.name += `/${node.metadata.pid}`; // This stays only if the parent is missing.
  const named = [...roots];
  for (const parent of named)
    for (const [i, child] of (childrenOf.get(parent.id) ?? []).entries()) {
      child.name = `${parent.name}/${i + 1}`;
      named.push(child);
    }
  return [...roots, ...forked.sort(byName)];
}
