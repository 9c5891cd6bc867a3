/** Collects from a log's events all that ordering and probes need. */
import { syscallName } from "../agent/link.js";
import { Column } from "../support/column.js";
import type { Read } from "../support/struct.js";
import { Effort } from "./effort.js";
import { chunksOf, type EventCursor } from "./events.js";
import { ImageTracker } from "./images.js";
import { ProcessLinks, concernsKin } from "./process-edges.js";
import * as layout from "../agent/abi/log.js";
import type { StoredFiles } from "./stored-files.js";
import { TransferCollector } from "./transfers.js";

const { Chunk, Event } = layout;
const PROT_WRITE = 2;
export const FORKS = ["clone", "fork", "vfork"];
const NUMBER_AT = layout.EventHeader.size + layout.EntryEvent.offsets.number;
const RESULT_AT = layout.EventHeader.size + layout.ExitEvent.offsets.result;
const BYTES_PER_MICROSECOND = 1000;
const MAX_SYSCALL = 1024;

export const beginsSlice = (kind: number): boolean =>
  kind === Event.exit || kind === Event.resume || kind === Event.start || kind === Event.fork;
const endsSlice = (kind: number): boolean => kind === Event.entry || kind === Event.yield;
export const takesPartInOrdering = (kind: number): boolean => beginsSlice(kind) || endsSlice(kind);

/** In microseconds. Replay copies what a call has logged, and hashes as many bytes as its result may say that it has sent. */
function costOfResult(exit: EventCursor, duration: number): number {
  const sent = exit.u32(RESULT_AT + 4) === 0 ? exit.u32(RESULT_AT) : 0;
  return exit.size / BYTES_PER_MICROSECOND + Math.min(sent / BYTES_PER_MICROSECOND, duration);
}

let notable: boolean[] | undefined;

/** Whether a call can do anything to threads or processes. */
function isNotable(number: number): boolean {
  notable ??= Array.from({ length: MAX_SYSCALL }, (_, each) => syscallName(each)).map(
    (name) => name === "exit" || FORKS.includes(name) || concernsKin(name),
  );
  return notable[number] === true;
}

/** A thread's last call. */
interface Call {
  isOpen: boolean;
  event: number;
  number: number;
  offset: number;
  time: number;
}

type Mapping = { map: Read<typeof layout.MapChunk>; path: string } & ReturnType<StoredFiles["check"]>;

export class Scanner {
  /** How much of the file the agent can replay as it is. */
  soundSize: number = layout.FIRST_EVENT_OFFSET;
  /** Where the logs of parallel threads lie in it, if there are any. */
  threadLogs: { after: number; limit: number } | undefined;
  eventCount = 0;
  pid: number | undefined;
  threadCount = 1;
  /** The numbers of slices after which a thread has been made, or has ended. */
  readonly threadChanges = new Set<number>();
  clockOffset: bigint | undefined;
  /** For each event that takes part in ordering: its Unix time, and where it ends in the file if that is kept. */
  readonly times = new Column();
  readonly offsets = new Column();
  /** For each slice, the index in `times` of the event that begins it. */
  readonly slices = new Column();
  readonly effort = new Effort();
  /** For each call that may have forked, by the end of its entry: how many slices came before. */
  readonly forks = new Map<number, number>();
  /** The files that it has mapped as shared, and when. */
  readonly sharedFiles: { file: bigint; path: string; writable: boolean; takesTurns: boolean; time: number }[] = [];
  readonly collector = new TransferCollector();
  readonly tracker = new ImageTracker();
  readonly processLinks = new ProcessLinks();
  /** By thread. */
  readonly calls = new Map<number, Call>();
  private sliceBegan = 0;

  /** Only the log of a node with relatives is referred to by offsets. */
  constructor(
    private readonly files: StoredFiles,
    private readonly keepsOffsets: boolean,
  ) {}

  /** Returns why the event cannot be replayed, if it cannot. */
  add(event: EventCursor): string | undefined {
    const { kind, thread, time } = event;
    const problem = this.addMappings(event);
    if (problem) return problem;

    const index = this.times.length;
    let call = this.calls.get(thread);
    if (!call) this.calls.set(thread, (call = { isOpen: false, event: 0, number: 0, offset: 0, time }));
    const entry = call.isOpen ? call.event : index;
    this.pid ??= thread;
    if (kind === Event.entry) this.enter(event, call, time);
    else if (kind === Event.exit && call.isOpen) this.leave(event, call);
    else if (kind === Event.signal) this.addSignal(event);
    for (let at = event.chunksAt; at < event.size; at = event.chunkAfter(at)) this.addChunk(event, at, entry);

    if (beginsSlice(kind)) {
      this.slices.push(index);
      this.sliceBegan = time - (kind === Event.exit ? costOfResult(event, time - call.time) : 0);
    } else if (endsSlice(kind)) {
      this.effort.add(this.slices.length - 1, time - this.sliceBegan);
    }
    if (takesPartInOrdering(kind)) {
      this.times.push(time);
      if (this.keepsOffsets) this.offsets.push(event.end);
    }
    if (!this.threadLogs) this.soundSize = event.end;
    this.eventCount++;
    return undefined;
  }

  private enter(event: EventCursor, call: Call, time: number): void {
    call.isOpen = true;
    call.time = time;
    call.event = this.times.length;
    call.number = event.u32(NUMBER_AT);
    call.offset = event.offset;
    if (!isNotable(call.number)) return;
    this.processLinks.entered(call.event, call.number, event.tail);
    if (FORKS.includes(syscallName(call.number))) this.forks.set(event.end, this.slices.length);
  }

  private leave(event: EventCursor, call: Call): void {
    call.isOpen = false;
    if (!isNotable(call.number)) return;
    if (syscallName(call.number) === "exit") this.threadChanges.add(this.slices.length + 1);
    const written = [...chunksOf(event)].find(({ kind }) => kind === Chunk.memory || kind === Chunk.result)?.bytes;
    this.processLinks.returned(this.times.length, call.number, layout.ExitEvent.read(event.body).result, written);
  }

  private addSignal({ body, time }: EventCursor): void {
    const { sender, signal } = layout.SignalEvent.read(body);
    if (sender) this.processLinks.received.push({ event: this.slices.at(-1)!, time, sender, signal });
  }

  private addChunk(event: EventCursor, at: number, entry: number): void {
    const index = this.times.length;
    switch (event.chunkKind(at)) {
      case Chunk.transfer:
        return this.collector.addTransfer(event, at, entry, index);
      case Chunk.channel:
        return this.collector.addChannel(event.chunkBytes(at));
      case Chunk.threadPointer:
        return this.tracker.threadPointerSet(this.slices.length);
      case Chunk.thread:
        // A forked child has its own first thread once it has run.
        this.threadChanges.add(1).add(this.slices.length + 1);
        return void this.threadCount++;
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

  /** Notes the start of a program, and what the event maps, unless it maps a file that is damaged. */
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
      if (map.sharing !== layout.Sharing.none && map.backing === layout.Backing.file)
        this.sharedFiles.push({
          file: map.file,
          path,
          writable: (map.protection & PROT_WRITE) !== 0,
          takesTurns: map.sharing === layout.Sharing.turns,
          time: event.time,
        });
    }
    return undefined;
  }

  private readMapping(bytes: Buffer): Mapping {
    const map = layout.MapChunk.read(bytes);
    return {
      map,
      path: bytes.toString("utf8", layout.MapChunk.size),
      ...(map.backing === layout.Backing.file && this.files.check(map.hash.toString("hex"))),
    };
  }
}
