/** Collects from a log's events all that ordering and probes need. */
import { syscallName } from "../agent/link.js";
import { chunksOf, type LoggedEvent } from "./events.js";
import { ImageTracker } from "./images.js";
import { Kinship } from "./kinship.js";
import * as layout from "./layout.js";
import type { StoredFiles } from "./stored-files.js";
import { TransferCollector } from "./transfers.js";

const { Chunk, Event } = layout;
const BEGINS_SLICE: number[] = [Event.start, Event.fork, Event.exit, Event.resume];
const ENDS_SLICE: number[] = [Event.entry, Event.yield];
const PROT_WRITE = 2;
const FORKS = ["clone", "fork", "vfork"];

export class Scanner {
  soundSize: number = layout.FIRST_EVENT_OFFSET;
  eventCount = 0;
  pid: number | undefined;
  threadCount = 1;
  /** The numbers of slices after which a thread has been made, or has ended. */
  readonly threadChanges = new Set<number>();
  clockOffset: bigint | undefined;
  /** For each event that takes part in ordering: its Unix time, and where it ends in the file. */
  readonly times: number[] = [];
  readonly offsets: number[] = [];
  /** For each slice, the index in `times` of the event that begins it. */
  readonly slices: number[] = [];
  /** For each call that may have forked, by the end of its entry: how many slices came before. */
  readonly forks = new Map<number, number>();
  /** The files that it has mapped as shared, and when. */
  readonly sharedFiles: { file: bigint; path: string; writable: boolean; takesTurns: boolean; time: number }[] = [];
  readonly collector = new TransferCollector();
  readonly tracker = new ImageTracker();
  readonly kinship = new Kinship();
  /** The call that each thread is in. */
  readonly calls = new Map<number, { event: number; number: number; offset: number }>();

  constructor(private readonly files: StoredFiles) {}

  /** Returns why the event cannot be replayed, if it cannot. */
  add(event: LoggedEvent): string | undefined {
    const { kind, body, thread } = event;
    const chunks = event.tail.length > 0 ? [...chunksOf(event)] : [];
    const maps = chunks.filter((chunk) => chunk.kind === Chunk.map).map(({ bytes }) => this.readMapping(bytes));
    const broken = maps.find(({ problem }) => problem);
    if (broken) return `the stored copy of ${broken.path} is unusable: ${broken.problem}`;

    const index = this.times.length;
    const call = this.calls.get(thread);
    this.pid ??= thread;
    if (kind === Event.start) {
      const { programEntry, clockOffset } = layout.StartEvent.read(body);
      this.clockOffset = clockOffset;
      this.tracker.started(programEntry, this.slices.length);
    } else if (kind === Event.entry) {
      const number = body.readUInt32LE(layout.EntryEvent.offsets.number);
      this.calls.set(thread, { event: index, number, offset: event.offset });
      this.kinship.entered(index, number, event.tail);
      if (FORKS.includes(syscallName(number))) this.forks.set(event.end, this.slices.length);
    } else if (kind === Event.exit && call) {
      this.calls.delete(thread);
      if (syscallName(call.number) === "exit") this.threadChanges.add(this.slices.length + 1);
      this.kinship.returned(
        index,
        call.number,
        layout.ExitEvent.read(body).result,
        chunks.find((chunk) => chunk.kind === Chunk.memory)?.bytes,
      );
    } else if (kind === Event.signal) {
      const { sender, signal } = layout.SignalEvent.read(body);
      if (sender) this.kinship.received.push({ event: this.slices.at(-1)!, time: event.time, sender, signal });
    }
    for (const { map, path, binary } of maps)
      this.tracker.mapped(map, path, binary, this.slices.length, kind === Event.start);
    for (const { map, path } of maps)
      if (map.sharing !== layout.Sharing.none && map.backing === layout.Backing.file)
        this.sharedFiles.push({
          file: map.file,
          path,
          writable: (map.protection & PROT_WRITE) !== 0,
          takesTurns: map.sharing === layout.Sharing.turns,
          time: event.time,
        });
    for (const chunk of chunks) this.addChunk(chunk.kind, chunk.bytes, call?.event ?? index);

    if (BEGINS_SLICE.includes(kind)) this.slices.push(index);
    if (BEGINS_SLICE.includes(kind) || ENDS_SLICE.includes(kind)) {
      this.times.push(event.time);
      this.offsets.push(event.end);
    }
    this.soundSize = event.end;
    this.eventCount++;
    return undefined;
  }

  private addChunk(kind: number, bytes: Buffer, entry: number): void {
    const event = this.times.length;
    if (kind === Chunk.channel) this.collector.addChannel(bytes);
    if (kind === Chunk.transfer) this.collector.addTransfer(bytes, entry, event);
    if (kind === Chunk.threadPointer) this.tracker.threadPointerSet(this.slices.length);
    if (kind === Chunk.thread) {
      // A forked child has its own first thread once it has run.
      this.threadChanges.add(1).add(this.slices.length + 1);
      this.threadCount++;
    }
    if (kind === Chunk.after) {
      const { node, offset } = layout.AfterChunk.read(bytes);
      this.kinship.after.push({ event, node: node.toString(16).padStart(16, "0"), offset });
    }
    if (kind === Chunk.unmap) {
      const { address, length } = layout.RangeChunk.read(bytes);
      this.tracker.unmapped({ start: address, end: address + length }, this.slices.length);
    }
  }

  private readMapping(
    bytes: Buffer,
  ): { map: ReturnType<typeof layout.MapChunk.read>; path: string } & ReturnType<StoredFiles["check"]> {
    const map = layout.MapChunk.read(bytes);
    return {
      map,
      path: bytes.toString("utf8", layout.MapChunk.size),
      ...(map.backing === layout.Backing.file && this.files.check(map.hash.toString("hex"))),
    };
  }
}
