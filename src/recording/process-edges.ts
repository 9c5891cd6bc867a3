/**
 * The causal edges that do not come from messages: forks, shared memory, signals and waits.
 *
 * While a log is scanned, its `ProcessLinks` notes what it says about other processes. Once all logs are scanned,
 * `addProcessEdges` joins those notes up. A fork or a turn on shared memory names the other node's event exactly. A
 * signal or a wait names only a pid, and is matched by time among the nodes of the same time source.
 */
import { syscallName } from "../agent/link.js";
import type { Edge, EventId, Process } from "../causality/model.js";
import type { Edges } from "../causality/tables.js";
import { countUpTo, firstWhere, groupBy, type Sequence } from "../support/collections.js";
import { signalNumber } from "../support/signals.js";
import { readU64 } from "../support/struct.js";
import { Numbering, Table } from "../support/table.js";

/** For each syscall that sends a signal, the indexes of its target and signal arguments. */
const SIGNAL_CALLS: Record<string, [number, number]> = {
  kill: [0, 1],
  tgkill: [0, 2],
  rt_sigqueueinfo: [0, 1],
  rt_tgsigqueueinfo: [0, 2],
};
/** The offset of `si_pid` in `siginfo_t`. */
const WAITID_PID_AT = 16;

export const signalsOrWaits = (call: string): boolean => call in SIGNAL_CALLS || call === "wait4" || call === "waitid";

/** This event came after the one that ends at `offset` in that node's log. */
interface After {
  event: number;
  node: string;
  offset: number;
}

function afterTable(): Table<After> {
  const nodes = new Numbering<string>();
  return new Table({
    width: 3,
    encode: ({ event, node, offset }) => [event, nodes.of(node), offset],
    decode: (cell) => ({ event: cell(0), node: nodes.values[cell(1)]!, offset: cell(2) }),
  });
}

/** What one log says about other processes. Events are numbered as in `Process.times`. */
export class ProcessLinks {
  /** A `target` below 1 is a group of processes. */
  readonly sent: { event: number; target: number; signal: number }[] = [];
  readonly received: { event: number; time: number; sender: number; signal: number }[] = [];
  readonly waits: { event: number; pid: number }[] = [];
  /** The fork that made this node, and each turn that it took from a node that shares its memory. */
  readonly after = afterTable();

  /** Notes the entry of syscall `number`. `words` holds its arguments. */
  entered(event: number, number: number, words: Buffer): void {
    const [target, signal] =
      SIGNAL_CALLS[syscallName(number)]?.map((argument) => words.readInt32LE(argument * 8)) ?? [];
    if (signal) this.sent.push({ event, target: target!, signal });
  }

  /** Notes a syscall's exit. `written` is its first memory chunk: an address of 8 bytes, and then the data. */
  returned(event: number, number: number, result: number, written: Buffer | undefined): void {
    const name = syscallName(number);
    if (name === "wait4" && result > 0) this.waits.push({ event, pid: result });
    if (name === "waitid" && result === 0 && written && readU64(written, 0) !== 0)
      this.waits.push({ event, pid: written.readInt32LE(8 + WAITID_PID_AT) });
  }
}

/** What `addProcessEdges` needs of a node besides its `Process`. */
export interface ProcessFacts {
  id: string;
  parent: string | undefined;
  processLinks: ProcessLinks;
  /** Where each event ends in the log. */
  offsets: Sequence<number>;
  /** The signal that ended it. */
  killedBy: number | undefined;
}

/** `facts` and `processes` describe the same nodes, in the same order. */
export function addProcessEdges(edges: Edges, facts: ProcessFacts[], processes: Process[]): void {
  const indexOf = new Map(facts.map(({ id }, index) => [id, index]));
  const byPid = groupBy(processes.keys(), (index) => `${processes[index]!.clock} ${processes[index]!.pid}`);
  const timeOf = ({ process, event }: EventId): number => processes[process]!.times.at(event)!;
  const endOf = (process: number): EventId => ({ process, event: processes[process]!.times.length - 1 });
  const timeOfLastEvent = (process: number): number =>
    timeOf({ process, event: Math.max(endOf(process).event - 1, 0) });

  for (const [process, { processLinks, killedBy, id }] of facts.entries()) {
    const { clock, pid: ownPid, times } = processes[process]!;
    const link = (kind: Edge["kind"], from: EventId | undefined, event: number): void => {
      if (from && from.process !== process) edges.add({ kind, from, to: { process, event } });
    };
    const withPid = (pid: number): number[] =>
      (byPid.get(`${clock} ${pid}`) ?? []).filter((other) => processes[other]!.times.length > 0);
    /** A child that has been waited for may only have stopped. It has ended if it did nothing afterwards. */
    const endedChild = (pid: number, time: number): EventId | undefined => {
      const child = withPid(pid).find(
        (other) => facts[other]!.parent === id && timeOfLastEvent(other) <= time && timeOf(endOf(other)) <= time,
      );
      return child === undefined ? undefined : endOf(child);
    };
    /** The last time up to `time` that one of `senders` sent this signal to this process or, if allowed, to a group. */
    const lastKill = (
      senders: number[],
      signal: number,
      time: number,
      to: "pid" | "pid or group",
    ): EventId | undefined =>
      senders
        .flatMap((sender) => {
          const { sent } = facts[sender]!.processLinks;
          const before = firstWhere(0, sent.length, (i) => timeOf({ process: sender, event: sent[i]!.event }) > time);
          for (let i = before - 1; i >= 0; i--)
            if (
              sent[i]!.signal === signal &&
              (sent[i]!.target === ownPid || (to === "pid or group" && sent[i]!.target < 1))
            )
              return { process: sender, event: sent[i]!.event };
          return [];
        })
        .sort((a, b) => timeOf(a) - timeOf(b))
        .at(-1);

    for (const { event, node, offset } of processLinks.after) {
      const other = indexOf.get(node);
      const offsets = other === undefined ? [] : facts[other]!.offsets;
      const count = countUpTo(offsets, offset);
      if (count > 0) link("process", { process: other!, event: count - 1 }, event);
    }
    for (const { event, pid } of processLinks.waits) link("process", endedChild(pid, times.at(event)!), event);
    for (const { event, time, sender, signal } of processLinks.received)
      link(
        "signal",
        lastKill(withPid(sender), signal, time, "pid or group") ??
          (signal === signalNumber("SIGCHLD") ? endedChild(sender, time) : undefined),
        event,
      );
    if (killedBy === undefined || times.length === 0) continue;
    // The log does not say who sent the fatal signal, so any node of the same time source may have.
    const possibleSenders = [...processes.keys()].filter(
      (other) => processes[other]!.clock === clock && facts[other]!.processLinks.sent.length > 0,
    );
    link("signal", lastKill(possibleSenders, killedBy, times.at(-1)!, "pid"), times.length - 1);
  }
}
