/**
 * Gathers from all logs what was done with each pipe, socket, eventfd, pty and their like (wake-log.ts), with times in
 * place of events. A process that was passed a descriptor, or opened a file by name, has its own `FileFacts` for it.
 */
import { FINDINGS, observationTable, type ChannelUse, type Observation } from "../causality/channel-wakes.js";
import type { Amount } from "../causality/counters.js";
import type { Hold } from "../causality/holds.js";
import { channelKey, type Channel, type Interval, type Operation } from "../causality/model.js";
import { memo } from "../support/collections.js";
import type { Table } from "../support/table.js";
import type { Descriptor, FileFacts, OpenFile } from "./descriptor-table.js";
import type { ProcessTable } from "./process-table.js";
import type { Action } from "./wake-log.js";

/** A `FileCall` with its times. The `event` is the exit. */
export interface Use extends Amount {
  entry: number;
  action: Action;
}

export interface UsedFile {
  facts: FileFacts;
  /** The process that had it first, and the call by which it did. */
  first: Interval;
  holds: Hold[];
  calls: Use[];
}

type GatheredChannel = ChannelUse & { observations: Table<Observation> };

const SHUT_RD = 0;
const SHUT_WR = 1;
const WAKING_TYPES: FileFacts["type"][] = ["socket", "eventfd", "ptyMaster", "ptySlave", "pidfd", "signalfd"];

export const atEntry = (call: Use): Use => ({ ...call, event: call.entry });
export const only = (calls: Use[], action: Action): Use[] => calls.filter((call) => call.action === action);

export class FileUses {
  /** What was done with each pipe and socket, by `channelKey`. */
  readonly channels = new Map<string, GatheredChannel>();
  /** The closes of each open file that has locks of its own. */
  readonly closes = new Map<OpenFile, Interval[]>();
  /** For each eventfd and each pty that several processes have had: the files that stand for it, its origin first. */
  readonly eventfds: UsedFile[][];
  readonly ptys: UsedFile[][];
  /** A socket goes by its `channelKey`. */
  private readonly files = new Map<FileFacts | string, UsedFile>();
  /** By `channelKey`, each datagram socket and queue, as a process has described it. */
  private readonly described = new Map<string, { process: number; channel: Channel }>();
  /** An older log does not name a pipe that nothing has crossed. */
  private readonly unnamedPipes = new Map<FileFacts, string>();

  constructor(private readonly table: ProcessTable) {
    const { started } = table;
    // One process has no other to wake. It may still have reopened a FIFO.
    const isAlone = started.length === 1;
    for (const process of started) this.addDescriptions(process);
    for (const process of started)
      for (const descriptor of table.nodes[process]!.log.wakes.descriptors.all)
        if (!isAlone || descriptor.opening) this.addHold(process, descriptor);
    this.eventfds = this.byOrigin(["eventfd"], ({ facts }) => facts.value !== undefined);
    this.ptys = this.byOrigin(
      ["ptyMaster", "ptySlave"],
      ({ facts, holds }) => facts.type === "ptyMaster" && holds.some(({ opening }) => opening),
    );
    for (const process of isAlone ? [] : started) this.addCalls(process);
    for (const { observations } of this.channels.values()) observations.sort();
  }

  ofType(...types: FileFacts["type"][]): UsedFile[] {
    return [...this.files.values()].filter(({ facts }) => types.includes(facts.type));
  }

  private addDescriptions(process: number): void {
    const { collector, wakes } = this.table.nodes[process]!.log;
    for (const { family, file } of wakes.locks) if (family !== "record") this.closes.set(file, []);
    for (const channel of collector.datagramChannels()) {
      const key = channelKey(this.table.processes[process]!, channel);
      if (!this.described.has(key) || Number.isFinite(channel.reachableAfter))
        this.described.set(key, { process, channel });
    }
  }

  private keyOf(facts: FileFacts, process: number): string | undefined {
    const { type, inode, device } = facts;
    if (type !== "pipe" && type !== "socket" && type !== "regular") return undefined;
    if (inode === undefined)
      return type === "pipe" ? memo(this.unnamedPipes, facts, () => String(this.unnamedPipes.size)) : undefined;
    const channel = { type: type === "pipe" ? type : "datagram", inode: Number(inode), device } as const;
    const key = channelKey(this.table.processes[process]!, channel);
    // A POSIX message queue looks like a regular file.
    return type !== "regular" || this.described.get(key)?.channel.device === device ? key : undefined;
  }

  private channelAt(key: string): GatheredChannel {
    return memo(this.channels, key, () => ({ holds: [], shutdowns: [], observations: observationTable() }));
  }

  private holdOf(process: number, { file: { reads, writes }, entry, exit, closedBy, opening }: Descriptor): Hold {
    const { table } = this;
    const { kind } = table.nodes[process]!.end.ending;
    const start = table.startOf(process);
    const opened =
      exit === 0 ? { process, event: 0, began: start, ended: start } : table.interval(process, entry, exit);
    const closed = closedBy === undefined ? table.endOf(process) : table.interval(process, closedBy, closedBy + 1);
    if (closedBy === undefined && kind !== "exited" && kind !== "signalled") closed.ended = Infinity;
    const mayBeLater = closedBy === undefined && kind !== "exited";
    return { opened, openedBy: exit, closed, mayBeLater, reads, writes, opening };
  }

  private addHold(process: number, descriptor: Descriptor): void {
    const { facts } = descriptor.file;
    const hold = this.holdOf(process, descriptor);
    this.closes.get(descriptor.file)?.push(hold.closed);
    const key = this.keyOf(facts, process);
    const channel = key === undefined ? undefined : this.channelAt(key);
    channel?.holds.push(hold);
    if (channel && facts.type === "pipe") {
      const { capacity, isUsed } = channel.pipe ?? { capacity: 0, isUsed: false };
      const own = facts.isSpliced ? Infinity : (facts.capacity ?? Infinity);
      channel.pipe = facts.channel ? { capacity: Math.max(capacity, own), isUsed: true } : { capacity, isUsed };
    }
    if (!WAKING_TYPES.includes(facts.type)) return;
    const file = memo(this.files, key ?? facts, (): UsedFile => ({ facts, first: hold.opened, holds: [], calls: [] }));
    if (hold.opened.began < file.first.began) file.first = hold.opened;
    // One process may bind a socket, and another listen on it.
    if (file.facts !== facts)
      file.facts = {
        ...file.facts,
        listens: file.facts.listens ?? facts.listens,
        channel: file.facts.channel ?? facts.channel,
      };
    file.holds.push(hold);
  }

  /** The number of an eventfd or a pty is used again once that is closed. Forgets those that have one process. */
  private byOrigin(types: FileFacts["type"][], isOrigin: (file: UsedFile) => boolean): UsedFile[][] {
    const groups: UsedFile[][] = [];
    const latest = new Map<string, UsedFile[]>();
    const files = this.ofType(...types).sort((a, b) => a.first.ended - b.first.ended);
    for (const file of files) {
      const { kernel, pidNamespace } = this.table.processes[file.first.process]!;
      // Each container numbers its ptys from 0.
      const key = `${kernel} ${file.facts.type === "eventfd" ? "" : pidNamespace} ${file.facts.inode}`;
      if (isOrigin(file)) groups.push(latest.set(key, []).get(key)!);
      latest.get(key)?.push(file);
    }
    const shared = groups.filter((group) =>
      group.some(({ holds }) => holds.some(({ opened }) => opened.process !== group[0]!.first.process)),
    );
    const kept = new Set(shared.flat());
    for (const file of files) if (!kept.has(file)) this.files.delete(file.facts);
    return shared;
  }

  private peekAt(key: string): Operation | undefined {
    const described = this.described.get(key);
    if (!described) return undefined;
    const { process, channel } = described;
    const transfer = { flow: "peek", event: 0, channel, length: 0, hash: 0, partial: true } as const;
    return { processIndex: process, process: this.table.processes[process]!, ordinal: -1, time: 0, transfer };
  }

  private addCalls(process: number): void {
    const keys = new Map<FileFacts, string | undefined>();
    for (const { facts, action, amount, entry, exit } of this.table.nodes[process]!.log.wakes.calls) {
      const { began, ended } = this.table.interval(process, entry, exit);
      const key = memo(keys, facts, () => this.keyOf(facts, process));
      const file = this.files.get(key ?? facts);
      const channel = key === undefined || file?.facts.listens ? undefined : this.channelAt(key);
      const found = FINDINGS.find((each) => each === action);
      if (channel && found) {
        channel.observations.push({ process, event: exit, began, ended, found });
        channel.peek ??= this.peekAt(key!);
      } else if (action === "shutdown") {
        const sides = { reads: amount !== SHUT_WR, writes: amount !== SHUT_RD };
        channel?.shutdowns.push({ process, event: entry, began, ended, ...sides });
      } else {
        file?.calls.push({ process, event: exit, entry, began, ended, action, amount });
      }
    }
  }
}
