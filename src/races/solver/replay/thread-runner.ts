/**
 * Runs single threads of the real program for the schedule enforcer, and answers their syscalls from the log. Each
 * thread gets its own events in their recorded order, whenever it comes to them: the order between threads is up to the
 * schedule.
 */
import { EXPLORE_TICK_MICROSECONDS, Halt, MarkUse } from "../../../agent/abi/protocol.js";
import { YieldPoint } from "../../../agent/abi/log.js";
import { describeFailure } from "../../execution/failures.js";
import { Kernel } from "../../execution/kernel.js";
import type { RunContext } from "../../execution/run-context.js";
import type { ScheduleWriter } from "../../execution/schedule-writer.js";
import type { Thread } from "../../execution/state.js";
import { FallbackEmulator } from "./fallback-emulator.js";

/**
 * A thread is taken to loop forever if it runs for `factor` times the recording's duration, plus these microseconds.
 */
const OVERTIME = { factor: 16, microseconds: 3_000_000 };

/** The real program has not done what the schedule says. */
export class Diverged extends Error {
  /** It followed the schedule up to the last calls or the crash. */
  isAtEnd = false;
}

export class ThreadRunner {
  readonly kernel: Kernel;
  readonly emulator: FallbackEmulator | undefined;
  /** While this is false, the event that ends the program is held back. */
  mayEnd = false;
  private readonly maxTicks: number;

  /** The run of a prediction may make calls that the log does not have. */
  constructor(
    readonly context: RunContext & { scheduleWriter: ScheduleWriter },
    { isPrediction }: { isPrediction: boolean },
  ) {
    const { expectedEvents } = context;
    const duration = expectedEvents.endTime - expectedEvents.events[0]!.time;
    this.kernel = new Kernel(context);
    this.emulator = isPrediction ? new FallbackEmulator(context, this.kernel) : undefined;
    this.maxTicks = Math.ceil((OVERTIME.factor * duration + OVERTIME.microseconds) / EXPLORE_TICK_MICROSECONDS);
  }

  /** Completes the call that a thread is in, and returns whether the thread can run. */
  prepare(thread: Thread): boolean {
    if (this.emulator?.death) return false;
    while (this.takeEvent(thread));
    return (
      this.context.state.threads.has(thread.thread) && thread.status.kind === "ready" && !this.awaitsSignal(thread)
    );
  }

  /**
   * Runs a ready thread until it traps or comes to one of the addresses in `stops`. Returns whether it did the latter.
   */
  run(thread: Thread, stops: number[]): boolean {
    const { explorer, scheduleWriter } = this.context;
    scheduleWriter.giveTurn(thread.thread);
    const marks = stops.map((pc) => ({ pc, use: MarkUse.stop, limit: 1 }));
    const { halted } = explorer.run({ thread: thread.thread, marks, maxTicks: this.maxTicks, mayIdle: 1 });
    if (halted.halt === Halt.timeout) throw new Diverged(`thread ${thread.number} goes round a loop without end`);
    const startedHere = Number(thread.pc === halted.pc);
    thread.pc = halted.pc;
    if (halted.halt === Halt.mark) scheduleWriter.yield(YieldPoint.arrival, halted.pc, 1 + startedHere);
    else if (!this.emulator?.answer(thread, halted)) this.kernel.trapped(this.selectNextEvent(thread), halted);
    return halted.halt === Halt.mark;
  }

  /** Handles the thread's next event if that needs no running, and returns whether its status has changed. */
  takeEvent(thread: Thread): boolean {
    const { kernel } = this;
    const { expectedEvents, state } = this.context;
    const { status, event } = this.selectNextEvent(thread);
    const expected = expectedEvents.events[thread.event];
    if (!state.threads.has(thread.thread)) return false;
    if (status.kind === "diverged")
      throw new Diverged(describeFailure(expectedEvents, thread, expected ?? expectedEvents.events.at(-1)!).text);
    if (status.kind === "woken") kernel.resume(thread);
    else if (status.kind === "early") thread.status = { kind: "ready" };
    else if (state.cursor !== event || !expected) return false;
    else if (status.kind === "calling") kernel.finishCall(thread, status.halted);
    else if (expected.kind === "signal") kernel.deliver(thread);
    else if (status.kind === "trapped") kernel.release(thread, status.halted);
    if (status.kind === "early" && expected) kernel.advance(thread);
    return thread.status !== status;
  }

  private awaitsSignal({ event }: Thread): boolean {
    return !this.emulator && this.context.expectedEvents.events[event]?.kind === "signal";
  }

  /**
   * Makes the thread's next event the current one. Timeouts are skipped, since the schedule says how each wait ends.
   */
  private selectNextEvent(thread: Thread): Thread {
    const { expectedEvents, state } = this.context;
    while (expectedEvents.events[thread.event]?.kind === "timeout") this.kernel.advance(thread);
    state.cursor = thread.event === expectedEvents.length - 1 && !this.mayEnd ? -1 : thread.event;
    return thread;
  }
}
