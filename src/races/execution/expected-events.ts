/**
 * The events of a node's parallel threads that a run has to meet, in their logged order.
 *
 * Calls that depend on contention are left out, since a run emulates them (kernel.ts), and so are the allocator's
 * queries. Two things about a futex wait do count. That it timed out is input, like the time of day, and becomes a
 * `timeout` event. That it had lasted long when the program was ended becomes part of a `hang` event.
 *
 * Only a summary of each event is held in memory. Its bytes are read from the file when they are needed.
 */
import { openSync, closeSync } from "node:fs";
import { constants } from "node:os";
import { syscallName } from "../../agent/link.js";
import { chunksOf, type EventCursor } from "../../recording/events.js";
import type { ScannedNode } from "../../recording/scan-recording.js";
import * as layout from "../../agent/abi/log.js";
import { beginsSlice } from "../../recording/scanner.js";
import { readThreadLogs } from "../../recording/thread-logs.js";
import { memo, type Range } from "../../support/collections.js";
import { readAt } from "../../support/files.js";
import type { Segment } from "./plan.js";
import { argumentsOf, isEmulated, isFutexWait, MAP_FIXED, type Call } from "./calls.js";
import { AllocatorQueryFinder } from "./allocator-queries.js";
import { Hints, hintOf, type Hint } from "./hints.js";

const { Chunk, Event } = layout;

/** In microseconds. A wait, or a time without events, that has lasted this long at the end counts as a hang. */
const LONG_WAIT = 100_000;
/** A program that exits within this many events of a signal is taken to have exited because of it. */
const EVENTS_OF_A_HANDLER = 16;
/** Calls that may end the process before their exit is logged. */
const LAST_CALLS = ["exit_group", "kill", "tkill", "tgkill", "rt_tgsigqueueinfo"];

type Kind = "start" | "fork" | "resume" | "entry" | "exit" | "instruction" | "fault" | "signal" | "timeout" | "hang";

export interface ExpectedEvent {
  kind: Kind;
  thread: number;
  /** Unix time in microseconds. */
  time: number;
  /** Where it begins and ends in the file, including the sequence number at its end. */
  offset: number;
  end: number;
  /** How many slices of the log had begun, which says what was loaded. */
  slice: number;
  /** The indexes of the same thread's events before and after it. If there is none: -1, and the number of events. */
  previous: number;
  next: number;
  /** Identifies its place in the code: a call's name and pc, or a signal's number and pc. */
  label: string;
  /** For the entry of a thread's `exit`, where the rest of that call is logged. */
  ending?: { offset: number; end: number };
}

/** How the threads stood when a program that hung or failed was ended. */
export interface Hang {
  /** By thread, the futex that it had long been waiting on. */
  waits: Map<number, number>;
  /** Those that had long been running without a call. */
  busy: number[];
}

interface OpenCall {
  call: Call;
  inputHash: number;
  entry: ExpectedEvent;
  index: number;
}

const KINDS: Record<number, Kind> = {
  [Event.start]: "start",
  [Event.fork]: "fork",
  [Event.resume]: "resume",
  [Event.entry]: "entry",
  [Event.exit]: "exit",
  [Event.instruction]: "instruction",
};

export class ExpectedEvents {
  readonly events: ExpectedEvent[];
  readonly hang: Hang = { waits: new Map(), busy: [] };
  readonly hints: Hints;
  readonly endTime: number;
  readonly hasFailed: boolean;
  /** It has exited with a status other than 0, and not because it was told to. */
  readonly hasExitedWithError: boolean;
  /** Where the kernel put anonymous memory, by length, in the order of time. An emulated call prefers those places. */
  readonly placements = new Map<number, { thread: number; time: number; address: number }[]>();
  /** Where the kernel chose to map files, and when. No emulated mapping may be in the way. */
  readonly reserved: (Range & { time: number })[] = [];
  private readonly queryFinder = new AllocatorQueryFinder();
  readonly allocatorQueries = this.queryFinder.queries;
  private readonly fd: number;
  /** The events while the log is being read. Those that turn out not to count become holes. */
  private readonly found: (ExpectedEvent | undefined)[] = [];
  /** While the log is being read, `before` is an index into `found`. */
  private readonly hinted: Hint[] = [];
  private readonly open = new Map<number, OpenCall>();
  private readonly live = new Set<number>();
  /** The first `brk` after an exec is not emulated, since it tells where the heap is. */
  private awaitsHeap = false;

  /** `slice` is the number of slices in the part of the log in which threads took turns. */
  constructor({ eventsPath, log, end }: ScannedNode, slice: number) {
    this.fd = openSync(eventsPath, "r");
    let lastTime = 0;
    let lastCall = Infinity;
    let signalAfterSilence = -Infinity;
    for (const event of readThreadLogs(this.fd, log.threadLogs!.after, log.threadLogs!.limit, 0)) {
      if (beginsSlice(event.kind)) slice++;
      if (event.kind === Event.signal && event.time - lastCall > LONG_WAIT) signalAfterSilence = this.found.length;
      if (event.kind === Event.entry) lastCall = event.time;
      lastTime = Math.max(lastTime, event.time);
      this.add(event, slice);
    }
    this.endTime = Math.max(layout.LogHeader.read(this.head).endTime, lastTime);
    const last = this.takeLastEvent(end.ending.kind);
    // A program that hangs may handle the signal that is to end it, and exit with 0. That is a failure too.
    const wasEndedBySignal = this.found.length - signalAfterSilence < EVENTS_OF_A_HANDLER;
    this.hasFailed =
      end.ending.kind === "signalled" || (end.ending.kind === "exited" && (end.ending.code !== 0 || wasEndedBySignal));
    this.hasExitedWithError = this.hasFailed && end.ending.kind === "exited" && !wasEndedBySignal;
    if (this.hasFailed) this.addHang(last, lastTime, slice);
    for (const { call, index } of this.open.values()) if (isEmulated(call)) this.found[index] = undefined;
    let index = 0;
    let kept = 0;
    for (const hint of this.hinted) {
      for (; index < hint.before; index++) if (this.found[index]) kept++;
      hint.before = kept;
    }
    this.hints = new Hints(this.hinted);
    this.events = [...this.found.splice(0), last].filter((event) => event !== undefined);
    this.link();
  }

  get length(): number {
    return this.events.length;
  }

  /** The bytes of the file that come before its first event. */
  get head(): Buffer {
    return readAt(this.fd, 0, layout.FIRST_EVENT_OFFSET);
  }

  /** The bytes of an event without its sequence number, as in a serial log. Its checksum is not updated. */
  read({ offset, end }: { offset: number; end: number }): Buffer {
    const size = end - offset - layout.SEQUENCE_SIZE;
    return layout.EventHeader.write({ size }, readAt(this.fd, offset, size), 0);
  }

  /** The index of the first event of a thread at or after `from`. */
  firstOf(thread: number, from: number): number {
    while (from < this.length && (this.events[from]!.thread !== thread || this.events[from]!.kind === "hang")) from++;
    return from;
  }

  /** The thread's last event before this segment, or -1. */
  lastBefore({ thread, event }: Segment): number {
    return this.events[event]?.previous ?? this.events.findLastIndex((each) => each.thread === thread);
  }

  close(): void {
    closeSync(this.fd);
  }

  private add(event: EventCursor, slice: number): void {
    const { thread, time, offset, end } = event;
    const expected: ExpectedEvent = {
      kind: KINDS[event.kind]!,
      thread,
      time,
      offset,
      end,
      slice,
      previous: -1,
      next: 0,
      label: "",
    };
    if (event.kind === Event.start) this.restart();
    this.live.add(thread);
    if (event.kind === Event.signal) {
      const { delivery, signal, pc } = layout.SignalEvent.read(event.body);
      expected.kind = delivery === layout.Delivery.fault ? "fault" : "signal";
      expected.label = `signal ${signal} ${pc}`;
    } else if (event.kind === Event.entry) {
      const { number, pc, inputHash } = layout.EntryEvent.read(event.body);
      const call = { name: syscallName(number), words: argumentsOf(event.tail) };
      expected.label = `${call.name} ${pc}`;
      const hint = isEmulated(call) && hintOf(call);
      if (hint) this.hinted.push({ ...hint, thread, before: this.found.length });
      this.open.set(thread, { call, inputHash, entry: expected, index: this.found.length });
    } else if (event.kind === Event.exit && !this.keepsExit(event, expected)) {
      return;
    }
    this.found.push(expected);
  }

  private restart(): void {
    for (const { call, index } of this.open.values()) if (isEmulated(call)) this.found[index] = undefined;
    this.open.clear();
    this.live.clear();
    this.awaitsHeap = true;
  }

  /** Says whether a call's exit is an expected event. If the call is emulated, also removes its entry. */
  private keepsExit(event: EventCursor, exit: ExpectedEvent): boolean {
    const { call, inputHash, entry, index } = this.open.get(event.thread)!;
    const { result } = layout.ExitEvent.read(event.body);
    this.open.delete(event.thread);
    exit.label = entry.label;
    // The end of `exit` has no reliable place in the order: a joining thread may log its next call before it.
    if (call.name === "exit" && result !== layout.RESULT_RESTART) {
      entry.ending = { offset: exit.offset, end: exit.end };
      this.live.delete(event.thread);
      return false;
    }
    const step = { name: call.name, offset: exit.offset, end: exit.end };
    const queryEvents = this.queryFinder.add(event.thread, call, inputHash, result, step, [index, this.found.length]);
    for (const each of queryEvents) this.found[each] = undefined;
    if (queryEvents.length > 0) return false;
    if (call.name === "brk" && this.awaitsHeap) {
      this.awaitsHeap = false;
      return true;
    }
    const map =
      call.name === "mmap" || call.name === "mremap"
        ? [...chunksOf(event)].find(({ kind }) => kind === Chunk.map)
        : undefined;
    const mapped = map && layout.MapChunk.read(map.bytes);
    if (!isEmulated(call) || mapped?.file) {
      if (mapped && !(call.name === "mmap" && call.words[3]! & MAP_FIXED))
        this.reserved.push({ start: mapped.address, end: mapped.address + mapped.length, time: exit.time });
      return true;
    }
    if (call.name !== "futex" && result < 0) return true; // An emulation could not tell that it fails.
    this.found[index] = undefined;
    if (mapped)
      memo(this.placements, mapped.address + mapped.length - result, () => []).push({
        thread: event.thread,
        time: exit.time,
        address: result,
      });
    if (isFutexWait(call))
      this.hinted.push({ kind: "return", thread: event.thread, address: 0, before: this.found.length });
    exit.kind = "timeout";
    return isFutexWait(call) && result === -constants.errno.ETIMEDOUT;
  }

  /** Removes the event that ended the process, to be put last: other threads may log a little more while it dies. */
  private takeLastEvent(ending: string): ExpectedEvent | undefined {
    const calls = [...this.open.values()].filter(({ call }) => LAST_CALLS.includes(call.name));
    const isFatal = (event: ExpectedEvent | undefined): boolean =>
      (event?.kind === "fault" || event?.kind === "signal") &&
      layout.SignalEvent.read(this.read(event), layout.EventHeader.size).handler === 0;
    const signal = this.found.findLastIndex(isFatal);
    const call = Math.max(-1, ...calls.map((each) => each.index));
    // One thread may crash while another exits. Both are then logged, and the process's end tells which came first.
    const matchingEnd = ending === "signalled" ? signal : ending === "exited" ? call : -1;
    const index = matchingEnd >= 0 ? matchingEnd : Math.max(signal, call);
    const last = this.found[index];
    if (last) this.found[index] = undefined;
    return last;
  }

  private addHang(last: ExpectedEvent | undefined, lastTime: number, slice: number): void {
    const { waits, busy } = this.hang;
    // If the log shows what ended the program, any time after that is only how long a busy machine took to end it.
    const endTime = last ? lastTime : this.endTime;
    for (const thread of this.live) {
      const { call, entry } = this.open.get(thread) ?? {};
      if (!call && endTime - lastTime > LONG_WAIT) busy.push(thread);
      if (call && isFutexWait(call) && endTime - entry!.time > LONG_WAIT) waits.set(thread, call.words[0]!);
    }
    if (waits.size + busy.length === 0) return;
    this.found.push({
      kind: "hang",
      thread: 0,
      time: lastTime,
      offset: 0,
      end: 0,
      slice,
      previous: -1,
      next: 0,
      label: "hang",
    });
  }

  private link(): void {
    const latest = new Map<number, number>();
    for (const [index, event] of this.events.entries()) {
      if (event.kind === "start") latest.clear();
      event.previous = latest.get(event.thread) ?? -1;
      event.next = this.length;
      if (event.previous >= 0) this.events[event.previous]!.next = index;
      if (event.ending) latest.delete(event.thread);
      else latest.set(event.thread, index);
    }
  }
}
