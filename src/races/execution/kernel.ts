/**
 * Stands in for the kernel during a run. When a thread halts at a call, a fault or a logged instruction, there are four
 * cases:
 *
 * - It is the thread's next expected event. The thread gets the logged result, once it is that event's turn.
 * - It is part of an allocator query. The thread gets the logged answer, whichever thread asked when it was recorded.
 * - It depends on contention, like a futex call or an anonymous mapping. It is emulated.
 * - Otherwise the thread has diverged, and is left where it is.
 *
 * Whatever a thread is given also goes to the schedule writer, if there is one.
 */
import { constants } from "node:os";
import { syscallName } from "../../agent/link.js";
import { Halt, Mismatch } from "../../agent/abi/protocol.js";
import * as layout from "../../agent/abi/log.js";
import { FORKS } from "../../recording/scanner.js";
import type { Segment } from "./plan.js";
import { Futex, WORD, argumentsOf, futexCommand, isEmulated, isFutexWait, type Call } from "./calls.js";
import { compare } from "./compare.js";
import type { ExpectedEvents, ExpectedEvent } from "./expected-events.js";
import { allocatorQueryOf, type QueryStep } from "./allocator-queries.js";
import { ARGUMENTS_AT, chunksOfExit, makeEvent, makeExit, storeWord, withTimeOf, type EventChunk } from "./events.js";
import type { Explorer, HaltReport } from "./explorer.js";
import { matchHint } from "./follow-hints.js";
import { MappingCall, movedHeap } from "./mappings.js";
import type { RunContext } from "./run-context.js";
import type { ScheduleWriter } from "./schedule-writer.js";
import { addThread, beginSegment, type State, type Thread } from "./state.js";

const { Chunk, Event, EventHeader } = layout;
const { EAGAIN, EINTR, ENOSYS, ETIMEDOUT } = constants.errno;
const Clone = { setsTls: 0x80000, tellsParent: 0x100000, clearsTid: 0x200000, tellsChild: 0x1000000 };

const MISMATCH_TEXTS: Record<number, string> = {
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
  private readonly relaxations: Segment[];

  constructor({ expectedEvents, explorer, state, scheduleWriter, plan }: RunContext) {
    this.expectedEvents = expectedEvents;
    this.explorer = explorer;
    this.state = state;
    this.scheduleWriter = scheduleWriter;
    this.relaxations = plan.relaxations;
  }

  /** The thread has halted at a call, a fault or a logged instruction. */
  trapped(thread: Thread, halted: HaltReport): void {
    const expected = this.expectedEvents.events[thread.event];
    if (halted.halt === Halt.call && thread.allocatorQuery?.[0]?.name === syscallName(halted.detail))
      return this.answerQuery(thread, halted, thread.allocatorQuery);
    const comparison = expected ? compare(this.expectedEvents, expected, halted) : "other";
    const isOtherSleep = comparison === "otherSleep";
    const isRelaxed =
      isOtherSleep && this.relaxations.some((from) => from.thread === thread.thread && from.event <= thread.event);
    const matches = comparison === "same" || isRelaxed;
    this.state.otherSleeps += Number(isRelaxed);
    const query = halted.halt === Halt.call && !matches && allocatorQueryOf(callOf(halted), halted.inputHash);
    if (query) return this.answerQuery(thread, halted, this.expectedEvents.allocatorQueries.get(query) ?? []);
    if (halted.halt === Halt.call && !matches && isEmulated(callOf(halted))) return this.emulate(thread, halted);
    const isLast = halted.halt === Halt.fault && thread.event === this.expectedEvents.length - 1;
    if (matches && (thread.event === this.state.cursor || (halted.halt !== Halt.call && !isLast)))
      return this.meet(thread, halted);

    // It is no divergence to reach a call after the end of the log, or one that a signal precedes. A fault would have
    // been logged.
    const waits =
      matches ||
      (halted.halt !== Halt.fault && (!expected || (expected.kind === "signal" && halted.halt === Halt.call)));
    thread.status = waits ? { kind: "trapped", halted } : { kind: "diverged", halted, isOtherSleep };
    // A logged instruction always traps, so this is the first arrival at it.
    if (halted.halt === Halt.instruction) this.scheduleWriter?.yield(layout.YieldPoint.arrival, halted.pc, 1);
    else this.scheduleWriter?.yield(layout.YieldPoint.trap, halted.pc, 0);
  }

  /** Lets a trapped thread go ahead, when the turn of its call or fault has come. */
  release(thread: Thread, halted: HaltReport): void {
    const mismatch = halted.halt === Halt.call ? this.explorer.apply(this.entryFor(thread, halted)).mismatch : 0;
    if (mismatch) {
      thread.status = { kind: "diverged", halted, how: MISMATCH_TEXTS[mismatch] };
      return;
    }
    this.scheduleWriter?.giveTurnAtTrap(thread.thread);
    this.meet(thread, halted);
  }

  /** After an exec or in the child of a fork, the process has one thread. Says whether the agent took the event. */
  restart(expected: ExpectedEvent): boolean {
    const { state } = this;
    state.threads.clear();
    state.numbers.clear();
    state.activePreemptions = [];
    if (expected.kind === "start") {
      state.heap = { start: 0, end: 0 };
      state.hasExecuted = true;
    }
    const thread = addThread(state, expected.thread, state.cursor, { kind: "ready" }, 0);
    const mismatch = this.give(thread, this.expectedEvents.read(expected));
    if (!mismatch) this.advance(thread);
    return !mismatch;
  }

  finishCall(thread: Thread, halted: HaltReport): void {
    if (this.giveResult(thread, halted, this.eventOf(thread))) this.advance(thread);
  }

  /**
   * Gives a call that sends data its result at once, if other events come before its exit. The data has to be compared
   * now, since its receiver may have another thread free the buffer before the call returns.
   */
  private sendAtOnce(thread: Thread, halted: HaltReport): void {
    if (this.expectedEvents.events[thread.event]?.kind !== "exit" || thread.event === this.state.cursor + 1) return;
    const exit = this.eventOf(thread);
    if (layout.ExitEvent.read(exit, EventHeader.size).sentHash === 0) return;
    if (this.giveResult(thread, halted, EventHeader.write({ time: 0n }, exit, 0))) thread.status = { kind: "early" };
  }

  /** Gives the thread a logged exit, adjusted to this run's addresses. Returns false if the thread diverges. */
  private giveResult(thread: Thread, halted: HaltReport, exit: Buffer): boolean {
    const call = callOf(halted);
    const logged = this.expectedEvents.read(this.expectedEvents.events[thread.met]!).subarray(ARGUMENTS_AT);
    const { result } = layout.ExitEvent.read(exit, EventHeader.size);
    const chunks = chunksOfExit(exit);
    const makesThread = chunks.some(({ kind }) => kind === Chunk.thread);
    if (makesThread) exit = this.makeThread(halted, exit, chunks, argumentsOf(logged));
    for (const { kind, bytes } of chunks)
      if (kind === Chunk.threadPointer) halted.arguments.copy(bytes, 0, WORD, 2 * WORD);
    // What a vfork child has written to its parent's stack is known only by address.
    const isMisplaced =
      thread.hasMoved && !makesThread && FORKS.includes(call.name) && chunks.some(({ kind }) => kind === Chunk.memory);
    if (isMisplaced) {
      thread.status = { kind: "diverged", halted, how: "on another stack" };
      return false;
    }
    const loggedBuffer = logged.length > WORD ? logged.readBigUInt64LE(WORD) : 0n;
    if (!this.giveOrDiverge(thread, exit, halted, loggedBuffer)) return false;
    if (call.name === "brk") this.state.heap = movedHeap(this.state.heap, result);
    if (call.name === "set_tid_address") thread.tidAddress = call.words[0];
    if (call.name === "futex") [call.words[0]!, call.words[4]!].forEach((address) => this.wake(address));
    return true;
  }

  timeOut(thread: Thread): void {
    this.give(thread, withTimeOf(this.eventOf(thread), makeExit(thread.thread, -ETIMEDOUT)));
    this.advance(thread);
  }

  /** Ends the wait of a thread that has been woken. */
  resume(thread: Thread): void {
    this.give(thread, makeExit(thread.thread, 0));
  }

  /** If the thread's next event is a signal, the pc at which it was delivered. */
  signalPc(thread: Thread): number | undefined {
    if (this.expectedEvents.events[thread.event]?.kind !== "signal") return undefined;
    return layout.SignalEvent.read(this.eventOf(thread), EventHeader.size).pc;
  }

  /**
   * Delivers the thread's next event, a signal, where it stands. That interrupts a call that it is in or about to make.
   */
  deliver(thread: Thread): void {
    const { status } = thread;
    if (status.kind === "trapped") {
      this.scheduleWriter?.giveTurnAtTrap(thread.thread);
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
    beginSegment(thread, this.expectedEvents.events[thread.event]!.next, 0);
  }

  /** Ends a call that is not an expected event with this exit. */
  answer(thread: Thread, halted: HaltReport, exit: Buffer): void {
    this.scheduleWriter?.add(this.entryFor(thread, halted));
    beginSegment(thread, thread.event, thread.calls + 1);
    this.giveOrDiverge(thread, exit, halted);
  }

  /** Has the agent apply an event to the thread. Returns the kind of mismatch, or zero if the event fits. */
  give(thread: Thread, event: Buffer, loggedBuffer?: bigint): number {
    const wantsCopy = this.scheduleWriter !== undefined;
    const { mismatch, pc, taken } = this.explorer.apply(event, { wantsCopy, loggedBuffer });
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

  private giveOrDiverge(thread: Thread, event: Buffer, halted: HaltReport, loggedBuffer?: bigint): boolean {
    const mismatch = this.give(thread, event, loggedBuffer);
    if (mismatch) thread.status = { kind: "diverged", halted, how: MISMATCH_TEXTS[mismatch] };
    return mismatch === 0;
  }

  private meet(thread: Thread, halted: HaltReport): void {
    const expected = this.expectedEvents.events[thread.event]!;
    if (halted.halt !== Halt.call) {
      if (this.giveOrDiverge(thread, this.eventOf(thread), halted)) this.advance(thread);
      return;
    }
    const { name } = callOf(halted);
    this.scheduleWriter?.add(withTimeOf(this.eventOf(thread), this.entryFor(thread, halted)));
    if (FORKS.includes(name)) this.scheduleWriter?.noteFork(expected.end);
    thread.status = { kind: "calling", halted };
    this.advance(thread);
    this.sendAtOnce(thread, halted);
    if (name === "exit" && thread.event === this.expectedEvents.length && this.state.threads.size > 1)
      this.endThread(thread, expected);
  }

  /**
   * The logged exit has a store for each robust lock that the thread gave up, and last the one that cleared its id.
   * That last store is redone at this run's address.
   */
  private endThread(thread: Thread, { ending }: ExpectedEvent): void {
    const { tidAddress } = thread;
    const logged = ending
      ? chunksOfExit(this.expectedEvents.read(ending)).filter(({ kind }) => kind === Chunk.memory)
      : [];
    const chunks = tidAddress ? [...logged.slice(0, -1), storeWord(tidAddress, 0)] : logged;
    this.state.threads.delete(thread.thread);
    this.give(thread, makeExit(thread.thread, 0, chunks));
    for (const { bytes } of chunks) this.wake(layout.AddressChunk.read(bytes).address);
  }

  /** Adds the thread that a clone makes. Returns the call's exit, with this run's stack, TLS and id addresses. */
  private makeThread(halted: HaltReport, exit: Buffer, chunks: EventChunk[], logged: number[]): Buffer {
    const [flags = 0, sp, parentTid = 0, childTid = 0, tls] = callOf(halted).words;
    const threadChunk = chunks.find(({ kind }) => kind === Chunk.thread)!.bytes;
    const { id } = layout.ThreadChunk.read(
      layout.ThreadChunk.write({ sp, ...(flags & Clone.setsTls && { threadPointer: tls }) }, threadChunk, 0),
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
    const idAddresses = [flags & Clone.tellsParent && parentTid, flags & Clone.tellsChild && childTid].filter(Boolean);
    const kept = chunks.filter(({ kind }) => kind !== Chunk.memory);
    const made = makeExit(EventHeader.read(exit).thread, id, [
      ...kept,
      ...idAddresses.map((address) => storeWord(address, id)),
    ]);
    return withTimeOf(exit, made);
  }

  /** A futex wait may end spuriously, so all waiters are woken. Which one wins then depends on who runs first. */
  private wake(address: number): number {
    const waiters = [...this.state.threads.values()].filter(
      ({ status }) => status.kind === "waiting" && status.address === address,
    );
    for (const { status } of waiters) status.kind = "woken";
    return waiters.length;
  }

  /** Answers one call of an allocator query. If the log has no answer the call fails, which the allocator tolerates. */
  private answerQuery(thread: Thread, halted: HaltReport, [step, ...rest]: QueryStep[]): void {
    thread.allocatorQuery = rest;
    const exit = step
      ? EventHeader.write({ thread: thread.thread, time: 0n }, this.expectedEvents.read(step), 0)
      : makeExit(thread.thread, -ENOSYS);
    this.answer(thread, halted, exit);
  }

  private emulate(thread: Thread, halted: HaltReport): void {
    const call = callOf(halted);
    const [address = 0, , value = 0, timeout, , expectedWord = 0] = call.words;
    const finish = (result: number, chunks?: EventChunk[]): void => {
      this.give(thread, makeExit(thread.thread, result, chunks));
    };
    this.scheduleWriter?.add(this.entryFor(thread, halted));
    matchHint(this.expectedEvents.hints, this.state, thread, call);
    beginSegment(thread, thread.event, thread.calls + 1);
    if (call.name === "sched_yield") return finish(0);
    // `word` is the value of the futex, or a negative error if it cannot be read.
    if (isFutexWait(call) && halted.word === halted.arguments.readUInt32LE(2 * WORD)) {
      thread.status = { kind: "waiting", address, isTimed: timeout !== 0 };
      return;
    }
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
