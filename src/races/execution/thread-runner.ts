/** Runs one thread as far as a plan lets it: to a trap, to a preemption, or round a loop in which it waits. */
import { EXPLORE_TICK_MICROSECONDS, Halt, MarkUse } from "../../agent/abi/protocol.js";
import { YieldPoint } from "../../agent/abi/log.js";
import { groupBy } from "../../support/collections.js";
import { pointKey, stretchKey, type Loop, type Preemption } from "./plan.js";
import type { HaltReport, Mark, ExploreOptions } from "./explorer.js";
import { callOf, type Kernel } from "./kernel.js";
import type { RunContext } from "./parts.js";
import { beginStretch, type Thread } from "./state.js";

/** A thread gives way after this many rounds of an endless loop at first, and after twice as many each further time. */
const FIRST_PATIENCE = 256;
const MAX_DOUBLINGS = 10;
/** An idle loop is watched for this many arrivals of a run, and for as many times more whenever that was too few. */
const IDLE_WATCH = 64;
/** A mutex that a hint names is looked for among this many. */
const MAX_UNLOCKS = 1024;
const MAX_LIMIT = 2 ** 32 - 1;
/** The least time that giving way can have taken when it was recorded, in microseconds. */
const COST_OF_ROUND = 0.1;
const MAX_ENDLESS_ROUNDS = 4;
/** A thread may do other threads' work under another schedule, and replay may be slower. Past this, it is in a loop. */
const OVERTIME = { factor: 8, microseconds: 200_000 };
/** A thread that was busy when the program was ended has to stay so for this long. */
const BUSY_TICKS = 5;

/** The run has to be made again, with this loop in its plan. */
export class LoopFound extends Error {
  constructor(readonly loop: Loop) {
    super();
  }
}

export class Runner {
  private readonly preemptions: Map<string, Preemption[]>;

  constructor(
    private readonly parts: RunContext,
    private readonly kernel: Kernel,
  ) {
    this.preemptions = groupBy(parts.plan.preemptions, stretchKey);
  }

  run(thread: Thread): void {
    const { state } = this.parts;
    thread.began ??= state.cursor;
    state.holds = state.holds.filter(({ held }) => held !== thread.thread);
    if (thread.status.kind === "woken") return this.kernel.resume(thread);
    if (
      this.pass(
        thread,
        this.pending(thread).filter(({ nth }) => nth === 0),
      )
    )
      return;

    const { goal } = thread;
    const goals = this.marksFor(goal);
    thread.goal = undefined;
    for (let halted: HaltReport | undefined; (halted = this.go(thread, false, goals));) {
      const due = this.pending(thread).filter(({ pc, nth }) => pc === thread.pc && nth === thread.arrivals.get(pc));
      const isAtGoal = halted.halt === Halt.mark && goals.some(({ pc }) => pc === thread.pc);
      if (isAtGoal && goal?.kind === "release") thread.goal = { kind: "return", pc: halted.word };
      if (due.length === 0 && !isAtGoal) return this.giveWay(thread, halted);
      const before = due.filter((each) => !each.after);
      const after = due.filter((each) => each.after);
      const isHeld = this.pass(thread, before);
      if (after.length > 0 && !this.go(thread, true, [])) return;
      if (!this.pass(thread, after) && !isHeld && !isAtGoal) continue;
      if (isAtGoal && goal!.kind !== "release") beginStretch(thread, thread.event, thread.calls + 1);
      return this.notice(thread);
    }
  }

  private marksFor(goal: Thread["goal"]): Mark[] {
    const { unlocks, state } = this.parts;
    if (goal?.kind === "return") return [{ pc: goal.pc, use: MarkUse.stop, limit: 1 }];
    if (!goal || state.hasExecuted) return [];
    return unlocks.map((pc) =>
      goal.kind === "hold"
        ? { pc, use: MarkUse.argument, argument: goal.object, limit: MAX_UNLOCKS }
        : { pc, use: MarkUse.stop, limit: 1 },
    );
  }

  private pending(thread: Thread): Preemption[] {
    return (this.preemptions.get(stretchKey(thread)) ?? []).filter((each) => !thread.passed.includes(pointKey(each)));
  }

  /** Says whether another thread is to run. Of several at one point, the first in the plan goes first. */
  private pass(thread: Thread, due: Preemption[]): boolean {
    const { state, observer } = this.parts;
    for (const preemption of due.toReversed()) {
      const { to } = preemption;
      thread.passed.push(pointKey(preemption));
      observer?.passed?.(thread, preemption);
      if (to === thread.thread) continue;
      state.holds = [...state.holds.filter(({ held }) => held !== to), { held: thread.thread, favoured: to }];
    }
    return due.some(({ to }) => to !== thread.thread);
  }

  /** The recorded time that the thread had for getting to its next event. */
  private timeFor({ met, event }: Thread): number {
    const { events, endTime } = this.parts.expectedEvents;
    return Math.max((events[event]?.time ?? endTime) - (events[met] ?? events[0]!).time, 0);
  }

  private loopsOf({ thread, event, calls }: Thread): Loop[] {
    return this.parts.plan.loops.filter(
      (loop) => loop.thread === thread && loop.event === event && loop.calls <= calls,
    );
  }

  private ordersFor(thread: Thread): ExploreOptions {
    const { expectedEvents, state, isFinal } = this.parts;
    const patience = 2 ** Math.min(thread.spin?.rounds ?? 0, MAX_DOUBLINGS);
    const stop = (pc: number, limit: number): Mark => ({ pc, use: MarkUse.stop, limit });
    const signalPc = this.kernel.signalPc(thread);
    const marks = [
      ...this.pending(thread).map(({ pc, nth }) => stop(pc, Math.max(nth - (thread.arrivals.get(pc) ?? 0), 0))),
      ...[...groupBy(this.loopsOf(thread), ({ pc }) => pc)].map(([pc, found]) =>
        found.every(({ idle }) => idle)
          ? { pc, use: MarkUse.idle, limit: Math.min(IDLE_WATCH ** found.length, MAX_LIMIT) }
          : stop(pc, FIRST_PATIENCE * patience),
      ),
      ...(signalPc === undefined ? [] : [stop(signalPc, 1)]),
    ];
    const allowed = Math.ceil(
      (OVERTIME.factor * this.timeFor(thread) + OVERTIME.microseconds) / EXPLORE_TICK_MICROSECONDS,
    );
    const isBusy =
      expectedEvents.events[state.cursor]?.kind === "hang" && expectedEvents.standstill.busy.includes(thread.thread);
    return {
      marks,
      maxTicks: isFinal ? 0 : isBusy ? BUSY_TICKS : allowed,
    };
  }

  /** Returns how the thread halted, unless that was in a trap. */
  private go(thread: Thread, steps: boolean, goals: Mark[]): HaltReport | undefined {
    const { explorer, scheduleWriter, observer } = this.parts;
    const own = this.ordersFor(thread);
    const observed = observer?.orders(thread);
    const marks = [...own.marks, ...goals, ...(observed?.marks ?? [])];
    scheduleWriter?.giveTurn(thread.thread);
    const { halted, arrivals, trace } = explorer.run({
      ...observed,
      ...own,
      marks,
      thread: thread.thread,
      steps: Number(steps),
    });
    if (halted.halt === Halt.idle || halted.halt === Halt.overtime) {
      const { event, calls } = thread;
      throw new LoopFound({ thread: thread.thread, event, calls, pc: halted.pc, idle: halted.halt === Halt.idle });
    }
    observer?.saw(thread, trace, halted.overflowed !== 0);
    for (const [pc, count] of new Map(marks.map(({ pc }, i) => [pc, arrivals[i]!])))
      thread.arrivals.set(pc, (thread.arrivals.get(pc) ?? 0) + count);
    const startedHere = Number(thread.pc === halted.pc);
    thread.pc = halted.pc;
    if (halted.halt === Halt.step) scheduleWriter?.yield(YieldPoint.arrival, halted.pc, 1 + startedHere);
    else if (halted.halt === Halt.mark)
      scheduleWriter?.yield(YieldPoint.arrival, halted.pc, arrivals[halted.detail]! + startedHere);
    else return void this.trap(thread, halted);
    return halted;
  }

  private trap(thread: Thread, halted: HaltReport): void {
    const yields = halted.halt === Halt.call && callOf(halted).name === "sched_yield";
    this.kernel.trapped(thread, halted);
    if (yields) this.giveWay(thread, halted);
    else this.notice(thread);
  }

  /** The thread has got somewhere, which may be what the others are waiting for. */
  private notice(thread: Thread): void {
    thread.spin = undefined;
    for (const other of this.parts.state.threads.values()) {
      other.rests = false;
      if (other.spin) Object.assign(other.spin, { isHopeless: false, state: -1 });
    }
  }

  /** It is hopeless if it has come back unchanged, or has gone round for longer than it can have when it was recorded. */
  private giveWay(thread: Thread, halted: HaltReport): void {
    const allowed = this.timeFor(thread) + 1;
    const isEndless =
      halted.halt === Halt.mark && this.loopsOf(thread).some(({ pc, idle }) => pc === halted.pc && !idle);
    const cost = isEndless ? allowed / MAX_ENDLESS_ROUNDS : COST_OF_ROUND;
    const { state, rounds = 0, cost: before = 0 } = thread.spin ?? {};
    const isHopeless = state === halted.state || before + cost > allowed;
    // Loops that hand a flag back and forth get on although each of them only gives way.
    if (!isHopeless) for (const { spin } of this.parts.state.threads.values()) if (spin) spin.isHopeless = false;
    thread.spin = { state: halted.state, rounds: rounds + 1, cost: before + cost, isHopeless };
    thread.rests = true;
  }
}
