/** Runs the threads of the real program. Each meets its own events in their order, whenever it comes to them. */
import { EXPLORE_TICK_MICROSECONDS, Halt, MarkUse } from "../../../agent/abi/protocol.js";
import { YieldPoint } from "../../../agent/abi/log.js";
import { describeFailure } from "../../execution/failures.js";
import { Kernel } from "../../execution/kernel.js";
import type { RunContext } from "../../execution/parts.js";
import type { ScheduleWriter } from "../../execution/schedule-writer.js";
import type { Thread } from "../../execution/state.js";
import { Improviser } from "./fallback-emulator.js";

/** A thread that runs for longer than this has been led into a loop. */
const OVERTIME = { factor: 16, microseconds: 3_000_000 };

/** The program has not done what the schedule has it do. */
export class Astray extends Error {
  /** All was well until the last calls, or the crash. */
  isAtEnd = false;
}

export class Stage {
  readonly kernel: Kernel;
  readonly improviser: Improviser | undefined;
  /** Until then, the event that ends the program waits. */
  mayEnd = false;
  private readonly maxTicks: number;

  /** A run that `improvises` may make calls that the log does not have. */
  constructor(
    readonly parts: RunContext & { scheduleWriter: ScheduleWriter },
    improvises: boolean,
  ) {
    const { expectedEvents } = parts;
    const duration = expectedEvents.endTime - expectedEvents.events[0]!.time;
    this.kernel = new Kernel(parts);
    this.improviser = improvises ? new Improviser(parts, this.kernel) : undefined;
    this.maxTicks = Math.ceil((OVERTIME.factor * duration + OVERTIME.microseconds) / EXPLORE_TICK_MICROSECONDS);
  }

  /** Brings a thread out of the call that it is in, and says whether it can run. */
  prepare(thread: Thread): boolean {
    while (this.settle(thread));
    return this.parts.state.threads.has(thread.thread) && thread.status.kind === "ready" && !this.awaitsSignal(thread);
  }

  /** Runs a thread that is ready until it traps, or comes to one of the `stops`, which it says. */
  run(thread: Thread, stops: number[]): boolean {
    const { explorer, scheduleWriter } = this.parts;
    scheduleWriter.giveTurn(thread.thread);
    const marks = stops.map((pc) => ({ pc, use: MarkUse.stop, limit: 1 }));
    const { halted } = explorer.run({ thread: thread.thread, marks, maxTicks: this.maxTicks, mayIdle: 1 });
    if (halted.halt === Halt.overtime) throw new Astray(`thread ${thread.number} goes round a loop without end`);
    const startedHere = Number(thread.pc === halted.pc);
    thread.pc = halted.pc;
    if (halted.halt === Halt.mark) scheduleWriter.yield(YieldPoint.arrival, halted.pc, 1 + startedHere);
    else if (!this.improviser?.answer(thread, halted)) this.kernel.trapped(this.turnTo(thread), halted);
    return halted.halt === Halt.mark;
  }

  /** Takes one event that needs no running, if there is one. */
  settle(thread: Thread): boolean {
    const { kernel } = this;
    const { expectedEvents, state } = this.parts;
    const { status, event } = this.turnTo(thread);
    const expected = expectedEvents.events[thread.event];
    if (!state.threads.has(thread.thread)) return false;
    if (status.kind === "strayed")
      throw new Astray(describeFailure(expectedEvents, thread, expected ?? expectedEvents.events.at(-1)!).text);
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
    return !this.improviser && this.parts.expectedEvents.events[event]?.kind === "signal";
  }

  /** A wait that has timed out is the solver's business. */
  private turnTo(thread: Thread): Thread {
    const { expectedEvents, state } = this.parts;
    while (expectedEvents.events[thread.event]?.kind === "timeout") this.kernel.advance(thread);
    state.cursor = thread.event === expectedEvents.length - 1 && !this.mayEnd ? -1 : thread.event;
    return thread;
  }
}
