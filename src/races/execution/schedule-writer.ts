/**
 * Writes a run as the node's schedule: a log in which threads take turns, which ordinary replay can follow
 * (docs/format.md). It is given the events of the run, and adds a `yield` and a `resume` event at each change of
 * thread.
 */
import * as fs from "node:fs";
import { crc32 } from "node:zlib";
import { PRIVATE_FILE, headerChecksum } from "../../recording/folder.js";
import * as layout from "../../agent/abi/log.js";
import type { RecordedNode } from "../../recording/recording.js";
import { beginsSlice } from "../../recording/scanner.js";
import { writingError } from "../../support/errors.js";
import type { Read } from "../../support/struct.js";
import { makeEvent, type EventChunk } from "./events.js";

const { Event, EventHeader } = layout;
const BATCH_SIZE = 1 << 20;

/** Where replay stands at the end of the part of the log in which threads took turns. */
export interface Start {
  thread: number;
  pc: number;
  slicesStarted: number;
}

export class ScheduleWriter {
  /** How many slices have begun. */
  slices: number;
  private readonly fd: number;
  private size: number;
  /** The size at the time when the last expected event had been met. */
  private confirmed: number;
  private batch: Buffer[] = [];
  private written: number;
  private time = 0n;
  /** The thread that has the turn, and where it stands. */
  private running: { thread: number; pc: number } | undefined;
  /** The thread of the last event. */
  private last = 0;
  private readonly forks: Buffer[] = [];

  /** Calls `use`, which has to finish the schedule. The file appears at `path` only if that does not throw. */
  static write<T>(path: string, node: RecordedNode, first: Start, use: (scheduleWriter: ScheduleWriter) => T): T {
    const draft = `${path}.${process.pid}`;
    let scheduleWriter: ScheduleWriter | undefined;
    try {
      scheduleWriter = new ScheduleWriter(draft, node, first);
      const result = use(scheduleWriter);
      fs.renameSync(draft, path);
      return result;
    } catch (error) {
      throw writingError(path, error);
    } finally {
      if (scheduleWriter) fs.closeSync(scheduleWriter.fd);
      fs.rmSync(draft, { force: true });
    }
  }

  /** The schedule begins with a copy of the part of the log in which threads took turns. */
  private constructor(path: string, node: RecordedNode, first: Start) {
    fs.copyFileSync(node.eventsPath, path);
    fs.chmodSync(path, PRIVATE_FILE);
    this.fd = fs.openSync(path, "r+");
    this.size = this.written = this.confirmed = node.validSize;
    this.slices = first.slicesStarted;
    this.running = this.slices > 0 ? first : undefined;
    this.last = first.thread;
  }

  /** An event with no time gets that of the one before. `pc` is where the thread continues, unless it has ended. */
  add(event: Buffer, pc?: number): void {
    const { kind, thread } = EventHeader.read(event);
    if (beginsSlice(kind)) this.stopRunning();
    else this.giveTurn(thread);
    this.append(event);
    this.running = pc === undefined ? undefined : { thread, pc };
  }

  giveTurn(thread: number): void {
    this.switchTo(thread, []);
  }

  /** For a thread whose next event is the call or the fault at which it gave up its turn. */
  giveTurnAtTrap(thread: number): void {
    this.switchTo(thread, [{ kind: layout.Chunk.trapped, bytes: Buffer.alloc(0) }]);
  }

  yield(point: number, pc: number, count: number): void {
    this.append(makeEvent(Event.yield, this.running!.thread, [layout.YieldEvent.encode({ point, pc, count })]));
    this.running = undefined;
  }

  /** Makes a slice of this thread end here, so that a position can name the place. Returns its number. */
  endSlice(thread: number, pc: number): number {
    if (this.last !== thread) this.giveTurn(thread);
    if (this.running) this.yield(layout.YieldPoint.afterEvent, pc, 0);
    return this.slices - 1;
  }

  /** The entry just written is a fork. `logged` is where it ends in the log, by which the child refers to it. */
  noteFork(logged: number): void {
    this.forks.push(layout.ForkOffsets.encode({ logged, scheduled: this.size }));
  }

  /** An expected event has been met, so a partial schedule may end here. */
  confirm(): void {
    this.confirmed = this.size;
  }

  /** `head` is the log's header. A partial schedule leaves out what the run did after the last event that it met. */
  finish(head: Buffer, { isWhole, otherSleeps }: { isWhole: boolean; otherSleeps: number }): void {
    this.flush();
    const committed = isWhole ? this.size : this.confirmed;
    const forks = Buffer.concat(this.forks);
    const state = { source: crc32(head), checksum: crc32(forks), forkCount: this.forks.length, otherSleeps };
    const own = Buffer.concat([head.subarray(0, layout.PARALLEL_STATE_OFFSET), layout.ScheduleState.encode(state)]);
    this.seal(own, { committed, ...(!isWhole && { cut: layout.Cut.unscheduled }) });
    this.writeAt(forks, committed);
  }

  /** Finishes the file as a log in its own right, of a program that `signal` has killed. */
  finishAsLog(head: Buffer, signal: number): void {
    this.flush();
    const own = Buffer.concat([head.subarray(0, layout.PARALLEL_STATE_OFFSET)], layout.FIRST_EVENT_OFFSET);
    const ending = { cut: layout.Cut.none, ending: layout.Ending.signalled, endingDetail: signal };
    this.seal(own, { committed: this.size, ...ending, endTime: Number(this.time / 1000n) });
  }

  private seal(head: Buffer, changes: Partial<Read<typeof layout.LogHeader>> & { committed: number }): void {
    layout.LogHeader.write({ ...changes, sealed: 1 }, head, 0);
    layout.LogHeader.write({ checksum: headerChecksum(head) }, head, 0);
    fs.ftruncateSync(this.fd, changes.committed);
    this.writeAt(head, 0);
  }

  private switchTo(thread: number, chunks: EventChunk[]): void {
    if (this.running?.thread === thread) return;
    this.stopRunning();
    this.append(makeEvent(Event.resume, thread, [], chunks));
    this.running = { thread, pc: 0 };
  }

  private stopRunning(): void {
    if (this.running) this.yield(layout.YieldPoint.afterEvent, this.running.pc, 0);
  }

  private append(event: Buffer): void {
    const { kind, time, thread } = EventHeader.read(event);
    this.last = thread;
    if (time > this.time) this.time = time;
    EventHeader.write({ time: this.time }, event, 0);
    this.batch.push(EventHeader.write({ checksum: crc32(event.subarray(EventHeader.offsets.kind)) }, event, 0));
    this.size += event.length;
    if (beginsSlice(kind)) this.slices++;
    if (this.size - this.written > BATCH_SIZE) this.flush();
  }

  private flush(): void {
    this.writeAt(Buffer.concat(this.batch), this.written);
    this.batch = [];
    this.written = this.size;
  }

  private writeAt(bytes: Buffer, at: number): void {
    for (let done = 0; done < bytes.length;) done += fs.writeSync(this.fd, bytes, done, bytes.length - done, at + done);
  }
}
