/** One pass over a node's log, which checks it and collects all that ordering and probes need. */
import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import type { Transfer } from "../causality/model.js";
import { reason } from "../support/errors.js";
import type { Read } from "../support/struct.js";
import { describeCall, describeCut } from "./describe.js";
import { chunksOf, readEvents, type LoggedEvent } from "./events.js";
import { headerChecksum } from "./folder.js";
import { ImageTracker, type Image } from "./images.js";
import * as layout from "./layout.js";
import type { StoredFiles } from "./stored-files.js";
import { TransferCollector } from "./transfers.js";

const { Chunk, Event } = layout;

/** How a node's log ends. */
export type Ending =
  | { kind: "exited"; code: number }
  | { kind: "signalled"; signal: number }
  /** The program is still running, or was killed together with its recorder. */
  | { kind: "unknown" }
  | { kind: "cut" | "damaged"; why: string };

export interface ScannedLog {
  /** How much of the file can be replayed. */
  soundSize: number;
  eventCount: number;
  start: Read<typeof layout.StartEvent> | undefined;
  /** The Unix time of each event that takes part in ordering. The last is the node's end. */
  times: number[];
  /** For each slice, the index in `times` of the event that begins it. */
  slices: number[];
  transfers: Transfer[];
  addresses: string[];
  images: Image[];
  ending: Ending;
}

class Scanner {
  soundSize: number = layout.FIRST_EVENT_OFFSET;
  eventCount = 0;
  start: ScannedLog["start"];
  lastEntry: number | undefined;
  readonly times: number[] = [];
  readonly slices: number[] = [];
  readonly collector = new TransferCollector();
  readonly tracker = new ImageTracker();

  constructor(private readonly files: StoredFiles) {}

  /** Returns why the event cannot be replayed, if it cannot. */
  add(event: LoggedEvent): string | undefined {
    const chunks = event.tail.length > 0 ? [...chunksOf(event)] : [];
    for (const { kind, bytes } of chunks) {
      const problem = kind === Chunk.map ? this.addMapping(bytes) : undefined;
      if (problem) return problem;
    }
    if (event.kind === Event.start) this.start = layout.StartEvent.read(event.body);
    if (event.kind === Event.entry) this.lastEntry = event.offset;
    for (const { kind, bytes } of chunks) {
      if (kind === Chunk.channel) this.collector.addChannel(bytes);
      if (kind === Chunk.transfer) this.collector.addTransfer(bytes, this.times.length - 1, this.times.length);
      if (kind !== Chunk.unmap) continue;
      const { address, length } = layout.RangeChunk.read(bytes);
      this.tracker.unmapped({ start: address, end: address + length }, this.slices.length);
    }
    const endsSpin =
      event.kind === Event.signal && layout.SignalEvent.read(event.body).delivery === layout.Delivery.spin;
    const beginsSlice = event.kind === Event.start || event.kind === Event.exit || endsSpin;
    if (beginsSlice) this.slices.push(this.times.length);
    if (beginsSlice || event.kind === Event.entry) this.times.push(event.time);
    this.soundSize = event.end;
    this.eventCount++;
    return undefined;
  }

  private addMapping(bytes: Buffer): string | undefined {
    const map = layout.MapChunk.read(bytes);
    const path = bytes.toString("utf8", layout.MapChunk.size);
    const { problem, binary } = map.backing === layout.Backing.file ? this.files.check(map.hash.toString("hex")) : {};
    if (problem) return `the stored copy of ${path} is unusable: ${problem}`;
    this.tracker.mapped(map, path, binary, this.slices.length);
    return undefined;
  }
}

function endingOf(header: Read<typeof layout.LogHeader>, fd: number, scanner: Scanner): Ending {
  if (header.cut !== layout.Cut.none) {
    const [entry] = scanner.lastEntry ? readEvents(fd, scanner.lastEntry, scanner.soundSize) : [];
    const call = entry && describeCall(layout.EntryEvent.read(entry.body).number, entry.tail);
    return { kind: "cut", why: describeCut(header.cut, header.cutDetail, call) };
  }
  if (header.ending === layout.Ending.exited) return { kind: "exited", code: header.endingDetail };
  if (header.ending === layout.Ending.signalled) return { kind: "signalled", signal: header.endingDetail };
  return { kind: "unknown" };
}

function scanOpen(path: string, fd: number, scanner: Scanner): { ending: Ending; endTime?: number } {
  const damaged = (why: string): { ending: Ending } => ({ ending: { kind: "damaged", why } });
  const bytes = Buffer.alloc(layout.LogHeader.size);
  readSync(fd, bytes, 0, bytes.length, 0);
  const header = layout.LogHeader.read(bytes);
  const unsealed = header.sealed === 0 && header.checksum === 0;
  const headerSound = header.magic === layout.LOG_MAGIC && (unsealed || header.checksum === headerChecksum(bytes));
  const { size } = fstatSync(fd);

  for (const event of readEvents(
    fd,
    layout.FIRST_EVENT_OFFSET,
    headerSound ? Math.min(header.committed, size) : size,
  )) {
    const problem = scanner.add(event);
    if (problem) return damaged(problem);
  }
  if (!headerSound) return damaged(`the header of ${path} is damaged`);
  if (size < header.committed) return damaged(`${path} is truncated: it has ${size} of its ${header.committed} bytes`);
  if (scanner.soundSize < header.committed)
    return damaged(`${path} is damaged in the event at byte ${scanner.soundSize}`);
  const ending = endingOf(header, fd, scanner);
  return { ending, endTime: ending.kind === "signalled" ? header.endTime : undefined };
}

export function scanLog(path: string, files: StoredFiles): ScannedLog {
  const scanner = new Scanner(files);
  let result: ReturnType<typeof scanOpen>;
  let fd: number | undefined;
  try {
    result = scanOpen(path, (fd = openSync(path, "r")), scanner);
  } catch (error) {
    result = { ending: { kind: "damaged", why: `${path} cannot be read (${reason(error)})` } };
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
  const { soundSize, eventCount, start, times, slices, collector, tracker } = scanner;
  // A node that is killed while it waits is running until then.
  if (times.length > 0) times.push(Math.max(times.at(-1)!, result.endTime ?? 0));
  const { transfers, bound } = collector;
  return {
    soundSize,
    eventCount,
    start,
    times,
    slices,
    transfers,
    addresses: [...bound],
    images: tracker.images,
    ending: result.ending,
  };
}
