/**
 * A predicted run differs from the recorded one, so it makes syscalls that are not next in its thread's log. This
 * emulates them: other output, the start and the end of a thread that had not got so far, and the calls with which the
 * C library reports a failed assertion and aborts. A fault kills the program.
 */
import { constants } from "node:os";
import { crc32 } from "node:zlib";
import { Halt } from "../../../agent/abi/protocol.js";
import { Chunk, Delivery, Event, EventHeader, ExitEvent, SignalEvent } from "../../../agent/abi/log.js";
import { compare } from "../../execution/compare.js";
import { makeEvent, makeExit, storeBytes } from "../../execution/events.js";
import type { HaltReport } from "../../execution/explorer.js";
import { callOf, type Kernel } from "../../execution/kernel.js";
import type { RunContext } from "../../execution/run-context.js";
import type { Thread } from "../../execution/state.js";
import { SteadyClocks } from "./steady-clocks.js";

const STDOUT = 1;
const STDERR = 2;
/** stdio makes these calls in whichever thread prints first, so they may be in another thread's log. */
const STDIO_SETUP = ["newfstatat", "fstat", "ioctl"];
const TIMESPEC_SIZE = 16;
const { ENOSYS } = constants.errno;

export class FallbackEmulator {
  /** The signal that has killed the program, and the thread that it went to. */
  death: { thread: number; signal: number } | undefined;
  pid = 0;
  private readonly clocks = new SteadyClocks();

  constructor(
    private readonly context: RunContext,
    private readonly kernel: Kernel,
  ) {}

  /**
   * Returns whether it has answered the call. If the call comes later in the thread's own log, it skips ahead to there
   * and leaves the answer to the caller.
   */
  answer(thread: Thread, halted: HaltReport): boolean {
    if (halted.halt === Halt.fault) {
      this.kill(thread, { signal: halted.detail, delivery: Delivery.fault, pc: halted.pc });
      return true;
    }
    if (halted.halt !== Halt.call) return false;
    const { expectedEvents } = this.context;
    const { name, words } = callOf(halted);
    const exit = this.emulate(thread, name, words);
    if (exit) {
      this.kernel.answer(thread, halted, exit);
      if (name === "tgkill")
        this.kill(thread, { signal: constants.signals.SIGABRT, delivery: Delivery.afterEvent, sender: this.pid });
      return true;
    }
    const isSame = (index: number): boolean =>
      compare(expectedEvents, expectedEvents.events[index]!, halted) === "same";
    let own = thread.event;
    while (own < expectedEvents.length && !isSame(own)) own = expectedEvents.events[own]!.next;
    const result = expectedEvents.events[expectedEvents.events[own]?.next ?? -1];
    const later = result && this.clocks.correct({ name, words }, () => expectedEvents.read(result));
    if (later) {
      thread.event = result.next;
      this.kernel.answer(thread, halted, later);
      return true;
    }
    if (result || name === "exit" || name === "exit_group") {
      thread.event = own;
      return false;
    }
    const other = STDIO_SETUP.includes(name) ? expectedEvents.events.find((_, index) => isSame(index)) : undefined;
    const logged = other && expectedEvents.events[other.next];
    const substitute = logged
      ? EventHeader.write({ thread: thread.thread, time: 0n }, expectedEvents.read(logged), 0)
      : this.emulateSetup(thread, name, words);
    if (substitute) this.kernel.answer(thread, halted, substitute);
    return substitute !== undefined;
  }

  /** The calls with which the C library sets up a thread or a stream, if the recorded run never made them. */
  private emulateSetup({ thread }: Thread, name: string, [first, , third]: number[]): Buffer | undefined {
    if (name === "set_robust_list" || (name === "rt_sigprocmask" && third === 0)) return makeExit(thread, 0);
    const isOnStream = STDIO_SETUP.includes(name) && (first === STDOUT || first === STDERR);
    return name === "rseq" || isOnStream ? makeExit(thread, -ENOSYS) : undefined;
  }

  private emulate(
    { thread }: Thread,
    name: string,
    [first, second = 0, third = 0, fourth]: number[],
  ): Buffer | undefined {
    if (name === "gettid" || name === "getpid") return makeExit(thread, name === "gettid" ? thread : this.pid);
    const isUnblocking = name === "rt_sigprocmask" && first === 1 && third === 0;
    if (isUnblocking || (name === "tgkill" && third === constants.signals.SIGABRT)) return makeExit(thread, 0);
    if (name === "clock_nanosleep") {
      // The log has the time that remains of every sleep that asks for it. One that is not interrupted leaves it as it is.
      const remaining = fourth ? [storeBytes(fourth, this.context.explorer.process.read(fourth, TIMESPEC_SIZE))] : [];
      return makeExit(
        thread,
        0,
        remaining.map(({ bytes }) => ({ kind: Chunk.result, bytes })),
      );
    }
    if (name !== "write" || (first !== STDOUT && first !== STDERR)) return undefined;
    const sentHash = third === 0 ? 0 : crc32(this.context.explorer.process.read(second, third));
    return makeEvent(Event.exit, thread, [ExitEvent.encode({ result: third, sentHash })]);
  }

  private kill(thread: Thread, fields: { signal: number; delivery: number; pc?: number; sender?: number }): void {
    this.kernel.give(thread, makeEvent(Event.signal, thread.thread, [SignalEvent.encode(fields)]));
    this.death = { thread: thread.thread, signal: fields.signal };
  }
}
