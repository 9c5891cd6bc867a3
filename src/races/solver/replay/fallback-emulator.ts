/**
 * A predicted run differs from the recorded one, so it makes syscalls that are not next in its thread's log. This
 * emulates them: other output, and the calls with which the C library reports a failed assertion and aborts.
 */
import { constants } from "node:os";
import { crc32 } from "node:zlib";
import { Halt } from "../../../agent/abi/protocol.js";
import { Delivery, Event, EventHeader, ExitEvent, SignalEvent } from "../../../agent/abi/log.js";
import { compare } from "../../execution/compare.js";
import { makeEvent, makeExit } from "../../execution/events.js";
import type { HaltReport } from "../../execution/explorer.js";
import { callOf, type Kernel } from "../../execution/kernel.js";
import type { RunContext } from "../../execution/run-context.js";
import type { Thread } from "../../execution/state.js";

const STDOUT = 1;
const STDERR = 2;
/** stdio makes these calls in whichever thread prints first, so they may be in another thread's log. */
const STDIO_SETUP = ["newfstatat", "fstat", "ioctl"];

export class FallbackEmulator {
  /** The thread that has aborted. */
  aborter: number | undefined;
  pid = 0;

  constructor(
    private readonly context: RunContext,
    private readonly kernel: Kernel,
  ) {}

  /**
   * Returns whether it has answered the call. If the call comes later in the thread's own log, it skips ahead to there
   * and leaves the answer to the caller.
   */
  answer(thread: Thread, halted: HaltReport): boolean {
    if (halted.halt !== Halt.call) return false;
    const { expectedEvents } = this.context;
    const { name, words } = callOf(halted);
    const exit = this.emulate(thread, name, words);
    if (exit) {
      this.kernel.answer(thread, halted, exit);
      if (name === "tgkill") this.abort(thread);
      return true;
    }
    const isSame = (index: number): boolean =>
      compare(expectedEvents, expectedEvents.events[index]!, halted) === "same";
    let own = thread.event;
    while (own < expectedEvents.length && !isSame(own)) own = expectedEvents.events[own]!.next;
    if (own < expectedEvents.length) {
      thread.event = own;
      return false;
    }
    const other = STDIO_SETUP.includes(name) ? expectedEvents.events.find((_, index) => isSame(index)) : undefined;
    const logged = other && expectedEvents.events[other.next];
    if (logged)
      this.kernel.answer(
        thread,
        halted,
        EventHeader.write({ thread: thread.thread, time: 0n }, expectedEvents.read(logged), 0),
      );
    return logged !== undefined;
  }

  private emulate({ thread }: Thread, name: string, [first, second = 0, third = 0]: number[]): Buffer | undefined {
    if (name === "gettid" || name === "getpid") return makeExit(thread, name === "gettid" ? thread : this.pid);
    const isUnblocking = name === "rt_sigprocmask" && first === 1 && third === 0;
    if (isUnblocking || name === "clock_nanosleep" || (name === "tgkill" && third === constants.signals.SIGABRT))
      return makeExit(thread, 0);
    if (name !== "write" || (first !== STDOUT && first !== STDERR)) return undefined;
    const sentHash = third === 0 ? 0 : crc32(this.context.explorer.process.read(second, third));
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
