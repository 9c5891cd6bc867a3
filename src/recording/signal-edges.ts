/**
 * The edges of signals: to a handler, to `sigwait`, to a signalfd, to the death of a process, and those of job control.
 *
 * A log names a signal's sender, but not the call. Real-time signals are queued, so each receipt has the next kill. Any
 * other signal is pending only once. Its receipt has the sender's first kill that an earlier receipt has not certainly
 * taken with it. At worst that is too early a kill, which orders less but nothing wrongly.
 */
import { byBeginning, firstOf } from "../causality/counters.js";
import type { EventId, Interval } from "../causality/model.js";
import type { Edges } from "../causality/tables.js";
import { countUpTo, firstWhere, groupBy, memo } from "../support/collections.js";
import { signalNumber } from "../support/signals.js";
import type { UsedFile } from "./file-uses.js";
import { endedBy } from "./process-edges.js";
import type { Receipt } from "./process-links.js";
import type { ProcessTable } from "./process-table.js";

interface Kill extends Interval {
  signal: number;
}

/** A poll has found one of these signals pending at a signalfd. The `event` is its exit. */
interface SignalPoll extends Interval {
  mask: bigint;
}

const FIRST_REAL_TIME = 32;
const SIGCHLD = signalNumber("SIGCHLD");
const SIGCONT = signalNumber("SIGCONT");
const STOPS = (["SIGSTOP", "SIGTSTP", "SIGTTIN", "SIGTTOU"] as const).map(signalNumber);

/** Gives the process group of a process at a time, as a key of the table. */
function followGroups(table: ProcessTable): (process: number, time: number) => string {
  const changes = new Map<number, { time: number; group: string }[]>();
  for (const [caller, { log }] of table.nodes.entries())
    for (const { event, pid, group } of log.processLinks.groups) {
      const time = table.timeOf({ process: caller, event });
      const moved = pid === 0 ? caller : table.find(caller, pid, time);
      const leader = group || pid || table.processes[caller]!.pid;
      if (moved !== undefined) memo(changes, moved, () => []).push({ time, group: table.key(caller, leader) });
    }
  for (const own of changes.values()) own.sort((a, b) => a.time - b.time);
  return function groupOf(process, time): string {
    const change = changes.get(process)?.findLast((each) => each.time <= time);
    if (change) return change.group;
    const parent = table.parentOf(process);
    if (parent !== undefined) return groupOf(parent, table.startOf(process));
    const { group } = table.nodes[process]!.log.processLinks;
    return group ? table.key(process, group) : `the group of ${process}`;
  };
}

/** The kills that went to each process, and by sender those whose targets are not known. All are in order of time. */
function sortKills(table: ProcessTable): { byTarget: Map<number, Kill[]>; untargeted: Map<number, Kill[]> } {
  const groupOf = followGroups(table);
  const byTarget = new Map<number, Kill[]>();
  const untargeted = new Map<number, Kill[]>();
  const alive = table.started;
  const lives = alive.map((process) => ({ process, from: table.startOf(process), to: table.endOf(process).ended }));
  const byThread = new Map(
    alive.flatMap((process) =>
      [...table.nodes[process]!.log.calls.keys()].map((id) => [table.key(process, id), process]),
    ),
  );
  for (const sender of alive)
    for (const { event, exit, target, signal } of table.nodes[sender]!.log.processLinks.sent) {
      const kill = { ...table.interval(sender, event, exit ?? -1), signal };
      const targets: (number | undefined)[] = [];
      if (target === undefined || target < 1) memo(untargeted, sender, () => []).push(kill);
      else targets.push(table.find(sender, target, kill.began) ?? byThread.get(table.key(sender, target)));
      if (target !== undefined && target < 1 && target !== -1) {
        const group = target === 0 ? groupOf(sender, kill.began) : table.key(sender, -target);
        for (const { process, from, to } of lives)
          if (from <= kill.began && kill.began <= to && groupOf(process, kill.began) === group) targets.push(process);
      }
      for (const process of targets) if (process !== undefined) memo(byTarget, process, () => []).push(kill);
    }
  for (const kills of byTarget.values()) kills.sort(byBeginning);
  return { byTarget, untargeted };
}

/** The kills to one process that it has yet to receive. */
class Pending {
  private readonly queues: Map<string, { kills: Kill[]; next: number }>;
  /** For each signal that is not queued, the time before which all its kills have been received. */
  private readonly mergedBefore = new Map<number, number>();

  constructor(
    kills: Kill[],
    private readonly untargetedOf: (sender: number) => Kill[],
  ) {
    const bySource = groupBy(kills, ({ process, signal }) => `${process} ${signal}`);
    this.queues = new Map([...bySource].map(([key, own]) => [key, { kills: own, next: 0 }]));
  }

  /** The signal was taken from the kernel from `since` to `time`. */
  take(sender: number | undefined, signal: number, since: number, time: number): Kill | undefined {
    const queue =
      sender === undefined
        ? undefined
        : memo(this.queues, `${sender} ${signal}`, () => ({
            kills: this.untargetedOf(sender).filter((kill) => kill.signal === signal),
            next: 0,
          }));
    const kill = queue && this.headOf(queue, time);
    if (kill) queue.next++;
    if (signal < FIRST_REAL_TIME) this.mergedBefore.set(signal, since);
    return kill;
  }

  /** The kill that made one of these signals pending by `time`, if it is certain which. */
  first(isWanted: (signal: number) => boolean, time: number): Kill | undefined {
    const heads = [...this.queues.values()].flatMap((queue) => this.headOf(queue, time) ?? []);
    return firstOf(heads.filter(({ signal }) => isWanted(signal)));
  }

  private headOf(queue: { kills: Kill[]; next: number }, time: number): Kill | undefined {
    const isMerged = ({ signal, ended }: Kill): boolean => ended < (this.mergedBefore.get(signal) ?? -Infinity);
    while (queue.next < queue.kills.length && isMerged(queue.kills[queue.next]!)) queue.next++;
    const kill = queue.kills[queue.next];
    return kill && kill.began <= time ? kill : undefined;
  }
}

/** The kills that stopped and continued a process: the first of each run of one kind. */
function jobControl(kills: Kill[] = []): Kill[] {
  const all = kills.filter(({ signal }) => signal === SIGCONT || STOPS.includes(signal));
  const continues = (kill: Kill | undefined): boolean => !kill || kill.signal === SIGCONT;
  return all.filter((kill, i) => continues(kill) !== continues(all[i - 1]));
}

function lastBy(kills: Kill[], time: number): Kill | undefined {
  return kills[firstWhere(0, kills.length, (i) => kills[i]!.began > time) - 1];
}

class SignalEdges {
  private readonly kills: ReturnType<typeof sortKills>;
  private readonly pending = new Map<number, Pending>();
  private readonly controls = new Map<number, Kill[]>();
  /** The stops that a wait has reported. */
  private readonly reportedStops = new Set<Kill>();

  constructor(
    private readonly edges: Edges,
    private readonly table: ProcessTable,
  ) {
    this.kills = sortKills(table);
  }

  linkReceipts(process: number, polls: SignalPoll[]): void {
    const { received } = this.table.nodes[process]!.log.processLinks;
    for (const each of [...received, ...polls].sort((a, b) => a.event - b.event)) {
      if (!("mask" in each)) {
        this.linkReceipt(process, each);
        continue;
      }
      const kill = this.pendingOf(process).first((signal) => ((each.mask >> BigInt(signal - 1)) & 1n) > 0, each.ended);
      if (kill) this.edges.addWake(kill, each);
    }
  }

  /** The log does not say who sent the fatal signal. */
  linkDeath(process: number): void {
    const { table, edges } = this;
    const { ending } = table.nodes[process]!.end;
    if (ending.kind !== "signalled") return;
    const kill = this.pendingOf(process).first((signal) => signal === ending.signal, endedBy(table, edges, process));
    this.link(kill, table.endOf(process));
  }

  /** Links the waits that found a child stopped or continued. */
  linkJobChanges(process: number): void {
    for (const { event, pid, change } of this.table.nodes[process]!.log.processLinks.jobChanges) {
      const time = this.table.timeOf({ process, event });
      const child = this.table.find(process, pid, time);
      const controls = child === undefined ? [] : this.controlsOf(child);
      const count = firstWhere(0, controls.length, (i) => controls[i]!.began > time);
      const isFitting = ({ signal }: Kill): boolean => (signal === SIGCONT) === (change === "continued");
      const kill = controls.slice(Math.max(count - 2, 0), count).findLast(isFitting);
      if (kill) this.edges.addWake(kill, { process, event });
      if (kill && change === "stopped") this.reportedStops.add(kill);
    }
  }

  /** Links each SIGCONT to the next event of a process that is known to have been stopped. */
  linkContinuations(process: number): void {
    const { times } = this.table.processes[process]!;
    const controls = this.controlsOf(process);
    for (let i = 1; i < controls.length; i += 2) {
      const stop = controls[i - 1]!;
      const resume = controls[i]!;
      const wasStopped = this.reportedStops.has(stop) || (stop.process === process && stop.ended >= resume.began);
      const event = countUpTo(times, resume.began - 1);
      if (wasStopped && event < times.length - 1) this.edges.addWake(resume, { process, event });
    }
  }

  private link(from: EventId | undefined, to: EventId): void {
    if (from && from.process !== to.process) this.edges.add({ kind: "signal", from, to });
  }

  private pendingOf(process: number): Pending {
    const { byTarget, untargeted } = this.kills;
    const untargetedOf = (sender: number): Kill[] =>
      (untargeted.get(sender) ?? []).filter(({ ended }) => ended >= this.table.startOf(process));
    return memo(this.pending, process, () => new Pending(byTarget.get(process) ?? [], untargetedOf));
  }

  private controlsOf(process: number): Kill[] {
    return memo(this.controls, process, () => jobControl(this.kills.byTarget.get(process)));
  }

  private linkReceipt(process: number, { event, since, signal, ...receipt }: Receipt): void {
    const { table } = this;
    const to = { process, event };
    // The receipt has the time of the node's own log.
    const time = receipt.time + table.timeOf(to) - table.nodes[process]!.log.times.at(event)!;
    const sender = table.find(process, receipt.sender, time);
    const kill = this.pendingOf(process).take(sender, signal, table.timeOf({ process, event: since }), time);
    if (kill !== undefined || sender === undefined) return this.link(kill, to);
    // The kernel sends SIGCHLD, and the signal of PR_SET_PDEATHSIG, in the name of a process that has ended.
    if (signal === SIGCHLD ? table.parentOf(sender) !== process : table.parentOf(process) !== sender) return;
    const end = table.endOf(sender);
    const control = signal === SIGCHLD ? lastBy(this.controlsOf(sender), time) : undefined;
    const isNoticedLate = table.nodes[sender]!.end.ending.kind === "signalled" && !control;
    if ((isNoticedLate ? end.began : end.ended) <= time) this.link(end, to);
    else if (control) this.edges.addWake(control, to);
  }
}

/** Comes after all other edges, as those may show how early a process was killed. */
export function addSignalEdges(edges: Edges, table: ProcessTable, signalfds: UsedFile[]): void {
  const polls = groupBy(
    signalfds.flatMap(({ facts, calls }) => calls.map((call) => ({ ...call, mask: BigInt(facts.value ?? 0) }))),
    ({ process }) => process,
  );
  const signals = new SignalEdges(edges, table);
  for (const process of table.started) {
    signals.linkReceipts(process, polls.get(process) ?? []);
    signals.linkJobChanges(process);
  }
  for (const process of table.started) {
    signals.linkDeath(process);
    signals.linkContinuations(process);
  }
}
