/**
 * The processes of a recording by their pids. A pid means something only within one pid namespace of one kernel, and
 * may be used again there.
 */
import type { EventId, Interval, Process } from "../causality/model.js";
import { firstWhere, groupBy, memo } from "../support/collections.js";
import type { ScannedNode } from "./scan-recording.js";

export class ProcessTable {
  /** The processes that have any events. */
  readonly started: number[];
  private readonly indexes: Map<ScannedNode, number>;
  private readonly byPid = new Map<string, number[]>();

  /** Both lists describe the same nodes, in the same order. */
  constructor(
    readonly nodes: ScannedNode[],
    readonly processes: Process[],
  ) {
    this.indexes = new Map(nodes.map((node, index) => [node, index]));
    this.started = [...processes.keys()].filter((index) => processes[index]!.times.length > 0);
    for (const index of this.started.toSorted((a, b) => this.startOf(a) - this.startOf(b)))
      for (const key of this.keysOf(index)) memo(this.byPid, key, () => []).push(index);
  }

  /** What a pid, as this process sees it, means to all. */
  key(viewer: number, pid: number): string {
    const { clock, pidNamespace } = this.processes[viewer]!;
    return `${clock} ${pidNamespace} ${pid}`;
  }

  /** The keys under which others know a process. */
  keysOf(process: number): string[] {
    const { clock, pid, outerPid } = this.processes[process]!;
    return [this.key(process, pid), ...(outerPid ? [`${clock} ${outerPid.pidNamespace} ${outerPid.pid}`] : [])];
  }

  /** The last process to have had this pid by `time`. An older log has no namespaces, so relatives come first. */
  find(viewer: number, pid: number, time: number): number | undefined {
    const all = this.byPid.get(this.key(viewer, pid)) ?? [];
    const started = all.slice(
      0,
      firstWhere(0, all.length, (i) => this.startOf(all[i]!) > time),
    );
    const isRelative = (other: number): boolean => this.parentOf(other) === viewer || this.parentOf(viewer) === other;
    return (this.processes[viewer]!.pidNamespace ? undefined : started.findLast(isRelative)) ?? started.at(-1);
  }

  parentOf(process: number): number | undefined {
    const parent = this.nodes[process]!.origin?.node;
    return parent && this.indexes.get(parent);
  }

  children(): Map<number | undefined, number[]> {
    return groupBy(this.nodes.keys(), (process) => this.parentOf(process));
  }

  /** The entry of the call that made a child. */
  forkOf(process: number): EventId | undefined {
    const event = this.nodes[process]!.log.forkedAt;
    return event === undefined ? undefined : { process: this.parentOf(process)!, event };
  }

  /** From when it may have had its pid. */
  startOf(process: number): number {
    return this.timeOf(this.forkOf(process) ?? { process, event: 0 });
  }

  timeOf({ process, event }: EventId): number {
    return this.processes[process]!.times.at(event)!;
  }

  /** The interval of a call. Its `event` is the entry. */
  interval(process: number, entry: number, exit: number): Interval {
    const { times } = this.processes[process]!;
    return { process, event: entry, began: times.at(entry)!, ended: times.at(exit)! };
  }

  /** A process has ended after its last event, and at the latest when that was noticed. */
  endOf(process: number): Interval {
    const event = this.processes[process]!.times.length - 1;
    return { ...this.interval(process, Math.max(event - 1, 0), event), event };
  }
}
