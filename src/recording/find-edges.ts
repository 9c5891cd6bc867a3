/** Finds all happens-before edges between the nodes of a recording. docs/all-orders.md lists their kinds. */
import { matchMessages, type Matching } from "../causality/messages.js";
import type { Process } from "../causality/model.js";
import type { Edges } from "../causality/tables.js";
import { memo, viewOf } from "../support/collections.js";
import { FileUses } from "./file-uses.js";
import { addLockEdges, addSemaphoreEdges } from "./lock-edges.js";
import { Payloads } from "./payloads.js";
import { addProcessEdges, endedBy } from "./process-edges.js";
import { ProcessTable } from "./process-table.js";
import type { ScannedNode } from "./scan-recording.js";
import { addSignalEdges } from "./signal-edges.js";
import { addWakeEdges } from "./wake-edges.js";

const rootOf = (node: ScannedNode): ScannedNode => (node.origin ? rootOf(node.origin.node) : node);

/** A child that ends before any of its calls has returned does not log its namespace. */
function pidNamespaceOf({ log, origin, metadata }: ScannedNode): string {
  const own = log.processLinks.pidNamespace;
  if (own !== undefined || !origin) return String(own ?? "");
  const parent = pidNamespaceOf(origin.node);
  return log.pid === 1 && parent ? `that of ${metadata.pid}` : parent;
}

/** The metadata has the pid that the recorder sees, whose namespace is mostly that of the first process. */
function outerPidOf(node: ScannedNode): Process["outerPid"] {
  const root = rootOf(node);
  const { pid } = node.metadata;
  const isKnown = node.log.pid !== pid && root.log.pid === root.metadata.pid;
  return isKnown ? { pidNamespace: pidNamespaceOf(root), pid } : undefined;
}

function toProcesses(nodes: ScannedNode[], payloads: Payloads): Process[] {
  // Nodes on one host share the monotonic clock, even if the time of day was set between their starts.
  const offsets = new Map<string, bigint>();
  return nodes.map((node) => {
    const { metadata, log, eventsPath } = node;
    const { pid, host, boot, networkNamespace, timeNamespace, interfaces } = metadata;
    const clock = `${boot} ${host} ${timeNamespace}`;
    const own = log.clockOffset;
    const shift = own === undefined ? 0 : Number((memo(offsets, clock, () => own) - own) / 1000n);
    const times = shift === 0 ? log.times : viewOf(log.times, (time) => time + shift);
    return {
      pid: log.pid ?? pid,
      pidNamespace: pidNamespaceOf(node),
      outerPid: outerPidOf(node),
      kernel: boot,
      network: `${boot} ${networkNamespace}`,
      clock,
      interfaces,
      times,
      transfers: log.collector.transfers,
      socketPairs: log.collector.pairs,
      payloadOf: (receive) => payloads.read(eventsPath, receive),
    };
  });
}

/** Moves the end of a process that was killed back to when another process noticed it. */
function withTimelyEnd(table: ProcessTable, edges: Edges, index: number): Process {
  const process = table.processes[index]!;
  const { times } = process;
  if (times.length === 0) return process;
  const end = table.endOf(index);
  const time = endedBy(table, edges, index);
  if (time === end.ended) return process;
  return { ...process, times: { length: times.length, at: (i) => (i === end.event || i === -1 ? time : times.at(i)) } };
}

/** `processes` are the nodes in the terms of src/causality. */
export function findEdges(nodes: ScannedNode[]): Matching & { processes: Process[] } {
  const payloads = new Payloads();
  try {
    const table = new ProcessTable(nodes, toProcesses(nodes, payloads));
    const uses = new FileUses(table);
    const matching = matchMessages(table.processes, uses.channels);
    const { edges } = matching;
    addWakeEdges(edges.addWake, table, uses);
    addLockEdges(edges.addWake, table, uses);
    addSemaphoreEdges(edges.addWake, table);
    addProcessEdges(edges, table);
    addSignalEdges(edges, table, uses.ofType("signalfd"));
    return { ...matching, processes: nodes.map((_, index) => withTimelyEnd(table, edges, index)) };
  } finally {
    payloads.close();
  }
}
