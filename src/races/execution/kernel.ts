/** Plays the kernel's part in a run: gives threads the events of the log, and emulates the calls that it leaves out. */
import { constants } from "node:os";
import { syscallName } from "../../agent/link.js";
import { Halt, Mismatch } from "../../agent/abi/protocol.js";
import * as layout from "../../agent/abi/log.js";
import { FORKS } from "../../recording/scanner.js";
import type { Stretch } from "./plan.js";
import { Futex, WORD, argumentsOf, futexCommand, isEmulated, isFutexWait, type Call } from "./calls.js";
import { compare } from "./compare.js";
import type { ExpectedEvents, Expected } from "./expected-events.js";
import { errandOf, type ErrandStep } from "./allocator-queries.js";
import { ARGUMENTS_AT, chunksOfExit, makeEvent, makeExit, storeWord, type EventChunk } from "./events.js";
import type { Explorer, HaltReport } from "./explorer.js";
import { MappingCall, movedHeap } from "./mappings.js";
import type { RunContext } from "./parts.js";
import type { ScheduleWriter } from "./schedule-writer.js";
import { addThread, beginStretch, type State, type Thread } from "./state.js";

const { Chunk, Event, EventHeader } = layout;
const { EAGAIN, EINTR, ENOSYS, ETIMEDOUT } = constants.errno;
const Clone = { setsTls: 0x80000, tellsParent: 0x100000, clearsTid: 0x200000, tellsChild: 0x1000000 };

const HOW: Record<number, string> = {
  [Mismatch.input]: "with other data",
  [Mismatch.sent]: "with other bytes",
  [Mismatch.memory]: "with no room for its result",
};

export const callOf = (halted: HaltReport): Call => ({
  name: syscallName(halted.detail),
  words: argumentsOf(halted.arguments),
});

export class Kernel {
  private readonly expectedEvents: ExpectedEvents;
  private readonly explorer: Explorer;
  private readonly state: State;
  private readonly scheduleWriter: ScheduleWriter | undefined;
  private readonly concessions: Stretch[];

  constructor({ expectedEvents, explorer, state, scheduleWriter, plan }: RunContext) {
    this.expectedEvents = expectedEvents;
    this.explorer = explorer;
    this.state = state;
    this.scheduleWriter = scheduleWriter;
    this.concessions = plan.concessions;
  }

  /** The thread has halted at a call, a fault or a logged instruction. */
  trapped(thread: Thread, halted: HaltReport): void {
    const expected = this.expectedEvents.events[thread.event];
    if (halted.halt === Halt.call && thread.errand?.[0]?.name === syscallName(halted.detail))
      return this.runErrand(thread, halted, thread.errand);
    const likeness = expected ? compare(this.expectedEvents, expected, halted) : "other";
    const isOtherSleep = likeness === "otherSleep";
    const isConceded =
      isOtherSleep && this.concessions.some((from) => from.thread === thread.thread && from.event <= thread.event);
    const matches = likeness === "same" || isConceded;
    this.state.otherSleeps += Number(isConceded);
    const errand = halted.halt === Halt.call && !matches && errandOf(callOf(halted), halted.inputHash);
    if (errand) return this.runErrand(thread, halted, this.expectedEvents.errands.get(errand) ?? []);
    if (halted.halt === Halt.call && !matches && isEmulated(callOf(halted))) return this.emulate(thread, halted);
    const isLast = halted.halt === Halt.fault && thread.event === this.expectedEvents.length - 1;
    if (matches && (thread.event === this.state.cursor || (halted.halt !== Halt.call && !isLast)))
      return this.meet(thread, halted);

    // A thread may run on to a call that the log ends before, or that a signal comes before. A fault would have been logged.
    const waits =
      matches ||
      (halted.halt !== Halt.fault && (!expected || (expected.kind === "signal" && halted.halt === Halt.call)));
    thread.status = waits ? { kind: "trapped", halted } : { kind: "strayed", halted, isOtherSleep };
    // A logged instruction always traps, so this is the first arrival at it.
    if (halted.halt === Halt.instruction) this.scheduleWriter?.yield(layout.YieldPoint.arrival, halted.pc, 1);
    else this.scheduleWriter?.yield(layout.YieldPoint.trap, halted.pc, 0);
  }

  /** It is now the turn of the call or the fault at which the thread is trapped. */
  release(thread: Thread, halted: HaltReport): void {
    const mismatch = halted.halt === Halt.call ? this.explorer.apply(this.entryFor(thread, halted), false).mismatch : 0;
    if (mismatch) return void (thread.status = { kind: "strayed", halted, how: HOW[mismatch] });
    this.scheduleWriter?.giveTurn(thread.thread, true);
    this.meet(thread, halted);
  }

  /** The process begins anew, with one thread. */
  restart(expected: Expected): boolean {
    const { state } = this;
    state.threads.clear();
    state.numbers.clear();
    state.holds = [];
    if (expected.kind === "start") {
      state.heap = { start: 0, end: 0 };
      state.hasExecuted = true;
    }
    const thread = addThread(state, expected.thread, state.cursor, { kind: "ready" }, 0);
    return this.give(thread, this.expectedEvents.read(expected)) === 0 && (this.advance(thread), true);
  }

  finishCall(thread: Thread, halted: HaltReport): void {
    if (this.giveResult(thread, halted, this.eventOf(thread))) this.advance(thread);
  }

  /** What a call sends is compared as it begins, since its receiver may have another thread free it before it returns. */
  private sendAtOnce(thread: Thread, halted: HaltReport): void {
    if (this.expectedEvents.events[thread.event]?.kind !== "exit" || thread.event === this.state.cursor + 1) return;
    const exit = this.eventOf(thread);
    if (layout.ExitEvent.read(exit, EventHeader.size).sentHash === 0) return;
    if (this.giveResult(thread, halted, EventHeader.write({ time: 0n }, exit, 0))) thread.status = { kind: "early" };
  }

  private giveResult(thread: Thread, halted: HaltReport, exit: Buffer): boolean {
    const call = callOf(halted);
    const logged = this.expectedEvents.read(this.expectedEvents.events[thread.met]!).subarray(ARGUMENTS_AT);
    const { result } = layout.ExitEvent.read(exit, EventHeader.size);
    const chunks = chunksOfExit(exit);
    const isBirth = chunks.some(({ kind }) => kind === Chunk.thread);
    if (isBirth) exit = this.makeThread(halted, exit, chunks, argumentsOf(logged));
    for (const { kind, bytes } of chunks)
      if (kind === Chunk.threadPointer) halted.arguments.copy(bytes, 0, WORD, 2 * WORD);
    // What a vfork child has written to its parent's stack is known only by address.
    const isMisplaced =
      thread.hasMoved && !isBirth && FORKS.includes(call.name) && chunks.some(({ kind }) => kind === Chunk.memory);
    if (isMisplaced) thread.status = { kind: "strayed", halted, how: "on another stack" };
    if (
      isMisplaced ||
      !this.giveOrStray(thread, exit, halted, logged.length > WORD ? logged.readBigUInt64LE(WORD) : 0n)
    )
      return false;
    if (call.name === "brk") this.state.heap = movedHeap(this.state.heap, result);
    if (call.name === "set_tid_address") thread.tidAddress = call.words[0];
    if (call.name === "futex") [call.words[0]!, call.words[4]!].forEach((address) => this.wake(address));
    return true;
  }

  timeOut(thread: Thread): void {
    this.give(
      thread,
      EventHeader.write({ time: EventHeader.read(this.eventOf(thread)).time }, makeExit(thread.thread, -ETIMEDOUT), 0),
    );
    this.advance(thread);
  }

  /** Ends the wait of a thread that has been woken. */
  resume(thread: Thread): void {
    this.give(thread, makeExit(thread.thread, 0));
  }

  /** Where the signal that is the thread's next event was delivered, if that is one. */
  signalPc(thread: Thread): number | undefined {
    if (this.expectedEvents.events[thread.event]?.kind !== "signal") return undefined;
    return layout.SignalEvent.read(this.eventOf(thread), EventHeader.size).pc;
  }

  /** Delivers it where the thread stands. A call that it is in, or about to make, is interrupted. */
  deliver(thread: Thread): void {
    const { status } = thread;
    if (status.kind === "trapped") {
      this.scheduleWriter?.giveTurn(thread.thread, true);
      this.scheduleWriter?.add(this.entryFor(thread, status.halted));
    }
    const wasInterrupted = status.kind !== "trapped" && this.signalPc(thread) === thread.pc;
    if (status.kind !== "ready")
      this.give(thread, makeExit(thread.thread, wasInterrupted ? -EINTR : layout.RESULT_RESTART));
    if (this.give(thread, this.eventOf(thread)) === 0) this.advance(thread);
  }

  /** The thread has met its next event. */
  advance(thread: Thread): void {
    thread.met = thread.event;
    thread.spin = undefined;
    beginStretch(thread, this.expectedEvents.events[thread.event]!.next, 0);
  }

  /** Ends a call with an exit that the log does not have there. */
  answer(thread: Thread, halted: HaltReport, exit: Buffer): void {
    this.scheduleWriter?.add(this.entryFor(thread, halted));
    beginStretch(thread, thread.event, thread.calls + 1);
    this.giveOrStray(thread, exit, halted);
  }

  /** Returns the kind of mismatch, or zero. */
  give(thread: Thread, event: Buffer, loggedBuffer?: bigint): number {
    const { mismatch, pc, taken } = this.explorer.apply(event, this.scheduleWriter !== undefined, loggedBuffer);
    if (mismatch) return mismatch;
    this.scheduleWriter?.add(taken, this.state.threads.has(thread.thread) ? pc : undefined);
    thread.pc = pc;
    thread.status = { kind: "ready" };
    return 0;
  }

  private eventOf(thread: Thread): Buffer {
    return this.expectedEvents.read(this.expectedEvents.events[thread.event]!);
  }

  private entryFor(
    { thread }: Thread,
    { detail: number, inputHash, pc, arguments: words, argumentCount }: HaltReport,
  ): Buffer {
    return makeEvent(Event.entry, thread, [
      layout.EntryEvent.encode({ number, inputHash, pc }),
      words.subarray(0, argumentCount * WORD),
    ]);
  }

  private giveOrStray(thread: Thread, event: Buffer, halted: HaltReport, loggedBuffer?: bigint): boolean {
    const mismatch = this.give(thread, event, loggedBuffer);
    if (mismatch) thread.status = { kind: "strayed", halted, how: HOW[mismatch] };
    return mismatch === 0;
  }

  private meet(thread: Thread, halted: HaltReport): void {
    const expected = this.expectedEvents.events[thread.event]!;
    if (halted.halt !== Halt.call)
      return void (this.giveOrStray(thread, this.eventOf(thread), halted) && this.advance(thread));
    const { name } = callOf(halted);
    this.scheduleWriter?.add(
      EventHeader.write({ time: EventHeader.read(this.eventOf(thread)).time }, this.entryFor(thread, halted), 0),
    );
    if (FORKS.includes(name)) this.scheduleWriter?.noteFork(expected.end);
    thread.status = { kind: "calling", halted };
    this.advance(thread);
    this.sendAtOnce(thread, halted);
    if (name === "exit" && thread.event === this.expectedEvents.length && this.state.threads.size > 1)
      this.endThread(thread, expected);
  }

  /** The log has the robust locks that it gave up, and last the id that it cleared. */
  private endThread(thread: Thread, { ending }: Expected): void {
    const { tidAddress } = thread;
    const logged = ending
      ? chunksOfExit(this.expectedEvents.read(ending)).filter(({ kind }) => kind === Chunk.memory)
      : [];
    const chunks = tidAddress ? [...logged.slice(0, -1), storeWord(tidAddress, 0)] : logged;
    this.state.threads.delete(thread.thread);
    this.give(thread, makeExit(thread.thread, 0, chunks));
    for (const { bytes } of chunks) this.wake(layout.AddressChunk.read(bytes).address);
  }

  private makeThread(halted: HaltReport, exit: Buffer, chunks: EventChunk[], logged: number[]): Buffer {
    const [flags = 0, sp, parentTid = 0, childTid = 0, tls] = callOf(halted).words;
    const birth = chunks.find(({ kind }) => kind === Chunk.thread)!.bytes;
    const { id } = layout.ThreadChunk.read(
      layout.ThreadChunk.write({ sp, ...(flags & Clone.setsTls && { threadPointer: tls }) }, birth, 0),
    );
    const thread = addThread(
      this.state,
      id,
      this.expectedEvents.firstOf(id, this.state.cursor),
      { kind: "early" },
      halted.pc,
    );
    thread.tidAddress = flags & Clone.clearsTid ? childTid : undefined;
    thread.hasMoved = sp !== logged[1];
    const told = [flags & Clone.tellsParent && parentTid, flags & Clone.tellsChild && childTid].filter(Boolean);
    const kept = chunks.filter(({ kind }) => kind !== Chunk.memory);
    const made = makeExit(EventHeader.read(exit).thread, id, [
      ...kept,
      ...told.map((address) => storeWord(address, id)),
    ]);
    return EventHeader.write({ time: EventHeader.read(exit).time }, made, 0);
  }

  /** A wait may end for no reason, so all are woken. Which of them gets on is then a matter of who runs first. */
  private wake(address: number): number {
    const waiters = [...this.state.threads.values()].filter(
      ({ status }) => status.kind === "waiting" && status.address === address,
    );
    for (const { status } of waiters) status.kind = "woken";
    return waiters.length;
  }

  /** If the recorded run never asked, the call fails, and the allocator makes do. */
  private runErrand(thread: Thread, halted: HaltReport, [step, ...rest]: ErrandStep[]): void {
    thread.errand = rest;
    const exit = step
      ? EventHeader.write({ thread: thread.thread, time: 0n }, this.expectedEvents.read(step), 0)
      : makeExit(thread.thread, -ENOSYS);
    this.answer(thread, halted, exit);
  }

  private emulate(thread: Thread, halted: HaltReport): void {
    const call = callOf(halted);
    const [address = 0, , value = 0, timeout, , expectedWord = 0] = call.words;
    const holds = (wanted: number): boolean => halted.word === halted.arguments.readUInt32LE(wanted * WORD);
    const finish = (result: number, chunks?: EventChunk[]): void =>
      void this.give(thread, makeExit(thread.thread, result, chunks));
    this.scheduleWriter?.add(this.entryFor(thread, halted));
    this.expectedEvents.hints.note(this.state, thread, call);
    beginStretch(thread, thread.event, thread.calls + 1);
    if (call.name === "sched_yield") return finish(0);
    if (isFutexWait(call) && holds(2))
      return void (thread.status = { kind: "waiting", address, isTimed: timeout !== 0 });
    if (isFutexWait(call)) return finish(halted.word < 0 ? halted.word : -EAGAIN);
    if (call.name === "futex") {
      const isStale = futexCommand(call) === Futex.compareAndRequeue && halted.word !== expectedWord >>> 0;
      return finish(isStale ? -EAGAIN : Math.min(this.wake(address), value));
    }
    const time = this.expectedEvents.events[thread.met]?.time ?? 0;
    const { result, chunks } = new MappingCall(
      this.expectedEvents,
      this.explorer.regions(),
      thread.thread,
      time,
    ).emulate(call, this.state.heap);
    if (call.name === "brk") this.state.heap = movedHeap(this.state.heap, result);
    finish(result, chunks);
  }
}
