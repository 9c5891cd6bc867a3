/**
 * The causal edges of forks, shared memory and waits.
 *
 * A fork or a turn on shared memory names the other node's event exactly. A wait names only a pid, and is matched by
 * time among the nodes of the same time source.
 */
import type { EventId } from "../causality/model.js";
import type { Edges } from "../causality/tables.js";
import { countUpTo } from "../support/collections.js";
import type { ProcessTable } from "./process-table.js";

/** The supervisor notices late that a process was killed. The edges from its end may show an earlier time. */
export function endedBy(table: ProcessTable, edges: Edges, process: number): number {
  const end = table.endOf(process);
  const { clock } = table.processes[process]!;
  const effects = edges.effectsOfEnd(end).filter((effect) => table.processes[effect.process]!.clock === clock);
  const noticed = effects.reduce((first, effect) => Math.min(first, table.timeOf(effect) - 1), end.ended);
  return Math.max(noticed, end.began);
}

export function addProcessEdges(edges: Edges, table: ProcessTable): void {
  const { nodes, processes } = table;
  const indexOf = new Map(nodes.map(({ id }, index) => [id, index]));
  const children = table.children();
  for (const [process, { log }] of nodes.entries()) {
    const { after, waits, childless, firstExec } = log.processLinks;
    const { times } = processes[process]!;
    const link = (from: EventId, event: number): void => {
      if (from.process !== process) edges.add({ kind: "process", from, to: { process, event } });
    };
    for (const { event, node, offset } of after) {
      const other = indexOf.get(node);
      const count = countUpTo(other === undefined ? [] : nodes[other]!.log.offsets, offset);
      if (count > 0) link({ process: other!, event: count - 1 }, event);
    }

    // A wait that took no status may have found the child only stopped. It has ended if it did nothing afterwards.
    const waitedFor = new Set<number>();
    for (const { event, pid } of waits) {
      const child = table.find(process, pid, times.at(event)!);
      if (child === undefined || table.endOf(child).ended > times.at(event)!) continue;
      link(table.endOf(child), event);
      waitedFor.add(child);
    }
    // Where SIGCHLD is ignored, a wait fails once all children have ended.
    for (const child of childless.length > 0 ? (children.get(process) ?? []) : []) {
      if (waitedFor.has(child) || processes[child]!.times.length === 0) continue;
      const end = table.endOf(child);
      const event = childless.find((each) => times.at(each)! >= end.ended);
      if (event !== undefined) edges.addWake(end, { process, event });
    }

    // The caller of vfork goes on once the child has called exec, or has ended.
    const fork = times.length > 0 ? table.forkOf(process) : undefined;
    const exit = fork && nodes[fork.process]!.log.processLinks.vforks.get(fork.event);
    if (exit === undefined) continue;
    const from = firstExec === undefined ? table.endOf(process) : table.interval(process, firstExec, firstExec);
    const to = { process: fork!.process, event: exit };
    if (from.began <= table.timeOf(to)) edges.addWake(from, to);
  }
}
