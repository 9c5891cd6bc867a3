/**
 * Collects all that ordering and probes need from one node's log, in a single pass and without running the program.
 *
 * The events that begin or end a slice take part in ordering. They are numbered by their index in `times`, and that is
 * what "event" means in src/causality. The other events, such as signals and emulated instructions, lie within a slice
 * and get no number. `add` runs for each of tens of millions of events, so its usual path allocates little.
 */
import { Column } from "../support/column.js";
import type { Read } from "../support/struct.js";
import { ReplayCost } from "./replay-cost.js";
import { bySyscall, sameFor, type Call } from "./calls.js";
import { noteDescriptor, noteEntry, noteExec } from "./descriptor-calls.js";
import type { TableCopy } from "./descriptor-table.js";
import type { EventCursor } from "./events.js";
import { ImageTracker } from "./images.js";
import { ProcessLinks } from "./process-links.js";
import * as layout from "../agent/abi/log.js";
import { Refusals } from "./refusals.js";
import { SharedMappings } from "./shared-mappings.js";
import type { StoredFiles } from "./stored-files.js";
import { TransferCollector } from "./transfers.js";
import { noteExit } from "./wake-calls.js";
import { WakeLog } from "./wake-log.js";

const { Chunk, Event } = layout;
export const FORKS = ["clone", "fork", "vfork"];
const NUMBER_AT = layout.EventHeader.size + layout.EntryEvent.offsets.number;
const RESULT_AT = layout.EventHeader.size + layout.ExitEvent.offsets.result;
const IS_SAMPLED_AT = layout.ChunkHeader.size + layout.StateChunk.offsets.isSampled;
const BYTES_PER_MICROSECOND = 1000;
const INPUT_HASH_AT = layout.EventHeader.size + layout.EntryEvent.offsets.inputHash;
const ARGUMENTS_AT = layout.EventHeader.size + layout.EntryEvent.size;
/** No call that is followed has anything of interest in a later one. */
const ARGUMENT_COUNT = 4;
const CLONE_THREAD = 0x10000;
const IS_CLONE = bySyscall({ clone: true });

export const beginsSlice = (kind: number): boolean =>
  kind === Event.exit || kind === Event.resume || kind === Event.start || kind === Event.fork;
const endsSlice = (kind: number): boolean => kind === Event.entry || kind === Event.yield;
export const takesPartInOrdering = (kind: number): boolean => beginsSlice(kind) || endsSlice(kind);

/**
 * Estimates in microseconds what a syscall's exit costs to replay. Replay copies the logged data, and hashes the bytes
 * that were sent. A positive result may be their count, so it is taken as that, but for no more time than the call
 * took.
 */
function costOfResult(exit: EventCursor, duration: number): number {
  const sent = exit.u32(RESULT_AT + 4) === 0 ? exit.u32(RESULT_AT) : 0;
  return exit.size / BYTES_PER_MICROSECOND + Math.min(sent / BYTES_PER_MICROSECOND, duration);
}

const CHANGES_THREADS = bySyscall({ ...sameFor(FORKS.join(" "), "fork"), exit: "exit" });
const IS_EXEC = bySyscall(sameFor("execve execveat", true));

type Mapping = { map: Read<typeof layout.MapChunk>; path: string } & ReturnType<StoredFiles["check"]>;

export class Scanner {
  /** How much of the file the agent can replay as it is. */
  validSize: number = layout.FIRST_EVENT_OFFSET;
  /** The range of the file that holds the logs of parallel threads, if there are any. */
  threadLogs: { after: number; limit: number } | undefined;
  eventCount = 0;
  pid: number | undefined;
  threadCount = 1;
  readonly preemptions = { count: 0, sampled: 0 };
  /** The counts of finished slices at which it gains or loses a thread. */
  readonly threadChanges = new Set<number>();
  /** What was added to the monotonic clock to give the events' times, in nanoseconds. */
  clockOffset: bigint | undefined;
  /** For each event that takes part in ordering: its Unix time, and where it ends in the file if that is kept. */
  readonly times = new Column();
  readonly offsets = new Column();
  /** For each slice, the index in `times` of the event that begins it. */
  readonly slices = new Column();
  readonly replayCost = new ReplayCost();
  /** For each syscall that may have forked, by the offset at which its entry ends: how many slices came before. */
  readonly forks = new Map<number, number>();
  readonly sharedMappings = new SharedMappings();
  readonly refusals = new Refusals();
  readonly wakes = new WakeLog();
  readonly collector = new TransferCollector(this.wakes);
  readonly tracker = new ImageTracker();
  readonly processLinks = new ProcessLinks(this.wakes.descriptors);
  /** For a child, the entry of the fork among its parent's events. */
  forkedAt: number | undefined;
  /** By thread. */
  readonly calls = new Map<number, Call>();
  private readonly keepsOffsets: boolean;
  private sliceBegan = 0;
  /** By the number of slices before it: the entry of each fork, and the descriptors that the child inherits. */
  private readonly bequests = new Map<number, { event: number; descriptors: TableCopy }>();
  private lastExec: number | undefined;

  /** Other logs refer to an event by its offset, but only within a process tree. A lone node need not keep them. */
  constructor(
    private readonly files: StoredFiles,
    { keepsOffsets }: { keepsOffsets: boolean },
  ) {
    this.keepsOffsets = keepsOffsets;
  }

  /** Begins as a child that `parent` has forked after so many slices. */
  inherit(parent: Scanner, slice: number): void {
    const bequest = parent.bequests.get(slice);
    parent.bequests.delete(slice);
    this.clockOffset = parent.clockOffset;
    this.tracker.inherit(parent.tracker.epochs, slice);
    this.forkedAt = bequest?.event;
    if (bequest) this.wakes.descriptors.inherit(bequest.descriptors);
  }

  /** Returns why the event cannot be replayed, if it cannot. */
  add(event: EventCursor): string | undefined {
    const { kind, thread, time } = event;
    const problem = this.addMappings(event);
    if (problem) return problem;

    const index = this.times.length;
    let call = this.calls.get(thread);
    if (!call) {
      const entry = { number: 0, event: 0, offset: 0, time, arguments: new Int32Array(ARGUMENT_COUNT), inputHash: 0 };
      call = { isOpen: false, ...entry, exit: 0, result: 0 };
      this.calls.set(thread, call);
    }
    if (index === 0) this.collector.start = time;
    this.pid ??= thread;
    if (kind === Event.entry) this.enter(event, call, time);
    else if (kind === Event.exit && call.isOpen) this.exit(event, call);
    else if (kind === Event.signal) this.addSignal(event, call);
    else if (kind === Event.start && this.lastExec !== undefined) this.finishExec(this.lastExec);
    for (let at = event.chunksAt; at < event.size; at = event.chunkAfter(at)) this.addChunk(event, at, call);

    if (beginsSlice(kind)) {
      this.slices.push(index);
      this.sliceBegan = time - (kind === Event.exit ? costOfResult(event, time - call.time) : 0);
    } else if (endsSlice(kind)) {
      this.replayCost.add(this.slices.length - 1, time - this.sliceBegan);
    }
    if (takesPartInOrdering(kind)) {
      this.times.push(time);
      if (this.keepsOffsets) this.offsets.push(event.end);
    }
    if (!this.threadLogs) this.validSize = event.end;
    this.eventCount++;
    return undefined;
  }

  private enter(event: EventCursor, call: Call, time: number): void {
    call.isOpen = true;
    call.time = time;
    call.event = this.times.length;
    call.number = event.u32(NUMBER_AT);
    call.offset = event.offset;
    call.inputHash = event.u32(INPUT_HASH_AT);
    for (let i = 0; i < ARGUMENT_COUNT; i++) call.arguments[i] = event.u32(ARGUMENTS_AT + 8 * i);
    noteEntry(this.wakes, call);
    this.processLinks.entered(call);
    if (IS_EXEC(call.number)) this.lastExec = call.event;
    if (CHANGES_THREADS(call.number) !== "fork") return;
    this.forks.set(event.end, this.slices.length);
    if (!IS_CLONE(call.number) || !(call.arguments[0]! & CLONE_THREAD))
      this.bequests.set(this.slices.length, { event: call.event, descriptors: this.wakes.descriptors.copy() });
  }

  private exit(event: EventCursor, call: Call): void {
    call.isOpen = false;
    call.exit = this.times.length;
    call.result = event.u32(RESULT_AT) + (event.u32(RESULT_AT + 4) | 0) * 2 ** 32;
    if (CHANGES_THREADS(call.number) === "exit") this.threadChanges.add(this.slices.length + 1);
    noteExit(this.wakes, call, event);
    this.processLinks.returned(call, event);
    if (call.result >= 0) this.collector.addCall(event, call);
  }

  private finishExec(entry: number): void {
    this.processLinks.firstExec ??= entry;
    noteExec(this.wakes, entry);
  }

  /** The agent holds a signal until after an event, so it may have come in the slice before the thread's last call. */
  private addSignal({ body, time }: EventCursor, call: Call): void {
    const { sender, signal } = layout.SignalEvent.read(body);
    const since = Math.max(call.event - 1, 0);
    if (sender) this.processLinks.received.push({ event: this.slices.at(-1)!, since, time, sender, signal });
  }

  /** The other kinds are read together with their calls (wake-calls.ts). */
  private addSynchronisation(bytes: Buffer, call: Call): void {
    switch (bytes.readUInt32LE()) {
      case layout.Synchronisation.descriptor:
        this.collector.addDevice(bytes);
        return noteDescriptor(this.wakes, call, bytes);
      case layout.Synchronisation.peer:
        return this.collector.addPeer(bytes);
      case layout.Synchronisation.process: {
        const { group, pidNamespace } = layout.ProcessChunk.read(bytes);
        this.processLinks.group ??= group;
        this.processLinks.pidNamespace ??= pidNamespace;
      }
    }
  }

  private addChunk(event: EventCursor, at: number, call: Call): void {
    const index = this.times.length;
    switch (event.chunkKind(at)) {
      case Chunk.transfer:
        return this.collector.addTransfer(event, at, call);
      case Chunk.synchronisation:
        return this.addSynchronisation(event.chunkBytes(at), call);
      case Chunk.channel:
        return this.collector.addChannel(event.chunkBytes(at));
      case Chunk.threadPointer:
        return this.tracker.threadPointerSet(this.slices.length);
      case Chunk.thread:
        // A forked child has its own first thread once it has run.
        this.threadChanges.add(1).add(this.slices.length + 1);
        this.threadCount++;
        return;
      case Chunk.state:
        this.preemptions.count++;
        this.preemptions.sampled += event.u32(at + IS_SAMPLED_AT);
        return;
      case Chunk.newFile:
        return void this.sharedMappings.newFiles.add(layout.NewFileChunk.read(event.chunkBytes(at)).file);
      case Chunk.refusal:
        return this.refusals.add(layout.RefusalChunk.read(event.chunkBytes(at)));
      case Chunk.after: {
        const { node, offset } = layout.AfterChunk.read(event.chunkBytes(at));
        return this.processLinks.after.push({ event: index, node: node.toString(16).padStart(16, "0"), offset });
      }
      case Chunk.unmap: {
        const { address, length } = layout.RangeChunk.read(event.chunkBytes(at));
        return this.tracker.unmapped({ start: address, end: address + length }, this.slices.length);
      }
    }
  }

  /**
   * Notes what the event maps, and the start of a program. Returns the problem if a mapped file is damaged.
   *
   * This walks the chunks apart from `addChunk`, and before it. An event with a damaged file must leave no trace in the
   * scanner, and a program's epoch must exist before any other chunk changes it.
   */
  private addMappings(event: EventCursor): string | undefined {
    let maps: Mapping[] | undefined;
    for (let at = event.chunksAt; at < event.size; at = event.chunkAfter(at))
      if (event.chunkKind(at) === Chunk.map) (maps ??= []).push(this.readMapping(event.chunkBytes(at)));
    if (!maps) return undefined;
    const broken = maps.find(({ problem }) => problem);
    if (broken) return `the stored copy of ${broken.path} is unusable: ${broken.problem}`;
    const isStart = event.kind === Event.start;
    if (isStart) {
      const { programEntry, clockOffset } = layout.StartEvent.read(event.body);
      this.clockOffset = clockOffset;
      this.tracker.started(programEntry, this.slices.length);
    }
    for (const { map, path, binary } of maps) {
      this.tracker.mapped(map, path, binary, this.slices.length, isStart);
      this.sharedMappings.add(map, path, event.time);
    }
    return undefined;
  }

  private readMapping(bytes: Buffer): Mapping {
    const map = layout.MapChunk.read(bytes);
    const isWhole = map.backing === layout.Backing.file;
    const isStored = isWhole || map.backing === layout.Backing.filePart;
    const { problem, binary } = isStored ? this.files.check(map.hash.toString("hex")) : {};
    return { map, path: bytes.toString("utf8", layout.MapChunk.size), problem, binary: isWhole ? binary : undefined };
  }
}
