/**
 * Answers the calls of a predicted run that its thread's log does not have next: other output, and those with which the
 * C library reports a failed assertion and aborts.
 */
import { constants } from "node:os";
import { crc32 } from "node:zlib";
import { Halt } from "../../../agent/abi/protocol.js";
import { Delivery, Event, EventHeader, ExitEvent, SignalEvent } from "../../../agent/abi/log.js";
import { compare } from "../../execution/compare.js";
import { makeEvent, makeExit } from "../../execution/events.js";
import type { HaltReport } from "../../execution/explorer.js";
import { callOf, type Kernel } from "../../execution/kernel.js";
import type { RunContext } from "../../execution/parts.js";
import type { Thread } from "../../execution/state.js";

const STDOUT = 1;
const STDERR = 2;
/** Whichever thread prints first makes these. */
const ANYONES = ["newfstatat", "fstat", "ioctl"];

export class Improviser {
  /** The thread that has aborted. */
  aborter: number | undefined;
  pid = 0;

  constructor(
    private readonly parts: RunContext,
    private readonly kernel: Kernel,
  ) {}

  /** Says whether it has. If the thread has the call later in its log, it goes on from there. */
  answer(thread: Thread, halted: HaltReport): boolean {
    if (halted.halt !== Halt.call) return false;
    const { expectedEvents } = this.parts;
    const { name, words } = callOf(halted);
    const exit = this.makeUp(thread, name, words);
    if (exit) this.kernel.answer(thread, halted, exit);
    if (exit && name === "tgkill") this.abort(thread);
    if (exit) return true;
    const isSame = (index: number): boolean =>
      compare(expectedEvents, expectedEvents.events[index]!, halted) === "same";
    let own = thread.event;
    while (own < expectedEvents.length && !isSame(own)) own = expectedEvents.events[own]!.next;
    if (own < expectedEvents.length) return ((thread.event = own), false);
    const other = ANYONES.includes(name) ? expectedEvents.events.find((_, index) => isSame(index)) : undefined;
    const logged = other && expectedEvents.events[other.next];
    if (logged)
      this.kernel.answer(
        thread,
        halted,
        EventHeader.write({ thread: thread.thread, time: 0n }, expectedEvents.read(logged), 0),
      );
    return logged !== undefined;
  }

  private makeUp({ thread }: Thread, name: string, [first, second = 0, third = 0]: number[]): Buffer | undefined {
    if (name === "gettid" || name === "getpid") return makeExit(thread, name === "gettid" ? thread : this.pid);
    const isUnblocking = name === "rt_sigprocmask" && first === 1 && third === 0;
    if (isUnblocking || name === "clock_nanosleep" || (name === "tgkill" && third === constants.signals.SIGABRT))
      return makeExit(thread, 0);
    if (name !== "write" || (first !== STDOUT && first !== STDERR)) return undefined;
    const sentHash = third === 0 ? 0 : crc32(this.parts.explorer.process.read(second, third));
    return makeEvent(Event.exit, thread, [ExitEvent.encode({ result: third, sentHash })]);
  }

  private abort(thread: Thread): void {
    const signal = SignalEvent.encode({
      signal: constants.signals.SIGABRT,
      delivery: Delivery.afterEvent,
      sender: this.pid,
    });
    this.kernel.give(thread, makeEvent(Event.signal, thread.thread, [signal]));
    this.aborter = thread.thread;
  }
}
