/**
 * Runs one thread until it traps, comes to a preemption of the plan, or has to yield in a loop.
 *
 * A preemption is a mark: a breakpoint that halts the thread at its nth arrival. Loops are harder. A thread that spins
 * on a hand-made lock makes no call, and on one core it would spin for ever. The agent notices that with a timer, but a
 * timer never fires at the same instruction twice, so that halt cannot go into a schedule. Instead LoopFound is thrown,
 * the loop is added to the plan, and the run is repeated with a mark in the loop. There the thread yields at an arrival
 * that can be counted, and so replayed.
 */
import { EXPLORE_TICK_MICROSECONDS, Halt, MarkUse } from "../../agent/abi/protocol.js";
import { YieldPoint } from "../../agent/abi/log.js";
import { groupBy } from "../../support/collections.js";
import { pointKey, segmentKey, type Loop, type Preemption } from "./plan.js";
import type { HaltReport, Mark, ExploreOptions } from "./explorer.js";
import { callOf, type Kernel } from "./kernel.js";
import type { RunContext } from "./run-context.js";
import { beginSegment, type Thread } from "./state.js";

/** A thread yields after this many rounds of a loop that is not idle, and after twice as many each further time. */
const FIRST_LOOP_LIMIT = 256;
const MAX_DOUBLINGS = 10;
/**
 * Each arrival at a mark costs a trap, so an idle loop is watched for only this many arrivals of a run. Whenever the
 * same loop is found again, the number is multiplied by this.
 */
const IDLE_WATCH = 64;
/** The mutex that a hint names is looked for among this many unlocks. */
const MAX_UNLOCKS = 1024;
const MAX_LIMIT = 2 ** 32 - 1;
/** The least time that one round of a wait loop can have taken in the recorded run, in microseconds. */
const COST_OF_ROUND = 0.1;
/** A thread counts as stuck once it has yielded more often than this in a loop that is not idle. */
const MAX_ENDLESS_ROUNDS = 4;
/**
 * A thread is taken to be in a loop once it has run for `factor` times its recorded time, plus `microseconds`. That is
 * generous, since another schedule may give it other threads' work, and replay may be slower.
 */
const TIME_LIMIT = { factor: 8, microseconds: 200_000 };
/** A thread that was running when the program was ended has to keep running for this many timer ticks. */
const BUSY_TICKS = 5;

/** The run has to be repeated with this loop in its plan. */
export class LoopFound extends Error {
  constructor(readonly loop: Loop) {
    super();
  }
}

export class ThreadRunner {
  private readonly preemptions: Map<string, Preemption[]>;

  constructor(
    private readonly context: RunContext,
    private readonly kernel: Kernel,
  ) {
    this.preemptions = groupBy(context.plan.preemptions, segmentKey);
  }

  run(thread: Thread): void {
    const { state } = this.context;
    thread.began ??= state.cursor;
    state.activePreemptions = state.activePreemptions.filter(({ suspended }) => suspended !== thread.thread);
    if (thread.status.kind === "woken") return this.kernel.resume(thread);
    const dueAtStart = this.pending(thread).filter(({ nth }) => nth === 0);
    if (this.pass(thread, dueAtStart)) return;

    const { goal } = thread;
    const goals = this.marksFor(goal);
    thread.goal = undefined;
    for (;;) {
      const halted = this.runToHalt(thread, "continue", goals);
      if (!halted) return;
      const due = this.pending(thread).filter(({ pc, nth }) => pc === thread.pc && nth === thread.arrivals.get(pc));
      const isAtGoal = halted.halt === Halt.mark && goals.some(({ pc }) => pc === thread.pc);
      if (isAtGoal && goal?.kind === "release") thread.goal = { kind: "return", pc: halted.word };
      if (due.length === 0 && !isAtGoal) return this.yieldToOthers(thread, halted);
      const before = due.filter((each) => !each.after);
      const after = due.filter((each) => each.after);
      const isPreemptedBefore = this.pass(thread, before);
      const hasTrapped = after.length > 0 && !this.runToHalt(thread, "step", []);
      if (hasTrapped) return;
      const isPreemptedAfter = this.pass(thread, after);
      if (!isPreemptedBefore && !isPreemptedAfter && !isAtGoal) continue;
      if (isAtGoal && goal!.kind !== "release") beginSegment(thread, thread.event, thread.calls + 1);
      return this.noteProgress(thread);
    }
  }

  private marksFor(goal: Thread["goal"]): Mark[] {
    const { unlockAddresses, state } = this.context;
    if (goal?.kind === "return") return [{ pc: goal.pc, use: MarkUse.stop, limit: 1 }];
    if (!goal || state.hasExecuted) return [];
    return unlockAddresses.map((pc) =>
      goal.kind === "hold"
        ? { pc, use: MarkUse.argument, argument: goal.object, limit: MAX_UNLOCKS }
        : { pc, use: MarkUse.stop, limit: 1 },
    );
  }

  /** The preemptions in the thread's segment that it has not passed yet. */
  private pending(thread: Thread): Preemption[] {
    return (this.preemptions.get(segmentKey(thread)) ?? []).filter((each) => !thread.passed.includes(pointKey(each)));
  }

  /**
   * Puts preemptions into force, and says whether another thread is to run. Of several at one point, the thread of the
   * first in the plan runs first.
   */
  private pass(thread: Thread, due: Preemption[]): boolean {
    const { state, observer } = this.context;
    for (const preemption of due.toReversed()) {
      const { to } = preemption;
      thread.passed.push(pointKey(preemption));
      observer?.passed?.(thread, preemption);
      if (to === thread.thread) continue;
      state.activePreemptions = [
        ...state.activePreemptions.filter(({ suspended }) => suspended !== to),
        { suspended: thread.thread, favoured: to },
      ];
    }
    return due.some(({ to }) => to !== thread.thread);
  }

  /** The microseconds between the last event of the thread and its next, in the recorded run. */
  private timeFor({ met, event }: Thread): number {
    const { events, endTime } = this.context.expectedEvents;
    return Math.max((events[event]?.time ?? endTime) - (events[met] ?? events[0]!).time, 0);
  }

  private loopsOf({ thread, event, calls }: Thread): Loop[] {
    return this.context.plan.loops.filter(
      (loop) => loop.thread === thread && loop.event === event && loop.calls <= calls,
    );
  }

  private optionsFor(thread: Thread): ExploreOptions {
    const { expectedEvents, state, isFinal } = this.context;
    const backoff = 2 ** Math.min(thread.spin?.rounds ?? 0, MAX_DOUBLINGS);
    const stop = (pc: number, limit: number): Mark => ({ pc, use: MarkUse.stop, limit });
    const signalPc = this.kernel.signalPc(thread);
    const marks = [
      ...this.pending(thread).map(({ pc, nth }) => stop(pc, Math.max(nth - (thread.arrivals.get(pc) ?? 0), 0))),
      ...[...groupBy(this.loopsOf(thread), ({ pc }) => pc)].map(([pc, found]) =>
        found.every(({ idle }) => idle)
          ? { pc, use: MarkUse.idle, limit: Math.min(IDLE_WATCH ** found.length, MAX_LIMIT) }
          : stop(pc, FIRST_LOOP_LIMIT * backoff),
      ),
      ...(signalPc === undefined ? [] : [stop(signalPc, 1)]),
    ];
    const allowed = Math.ceil(
      (TIME_LIMIT.factor * this.timeFor(thread) + TIME_LIMIT.microseconds) / EXPLORE_TICK_MICROSECONDS,
    );
    const isBusy =
      expectedEvents.events[state.cursor]?.kind === "hang" && expectedEvents.hang.busy.includes(thread.thread);
    return {
      marks,
      maxTicks: isFinal ? 0 : isBusy ? BUSY_TICKS : allowed,
    };
  }

  /** Returns the halt if it is at a mark or after a step. A trap is handled here, and gives undefined. */
  private runToHalt(thread: Thread, motion: "continue" | "step", goals: Mark[]): HaltReport | undefined {
    const { explorer, scheduleWriter, observer } = this.context;
    const own = this.optionsFor(thread);
    const observed = observer?.beforeRun(thread);
    const marks = [...own.marks, ...goals, ...(observed?.marks ?? [])];
    scheduleWriter?.giveTurn(thread.thread);
    const { halted, arrivals, trace } = explorer.run({
      ...observed,
      ...own,
      marks,
      thread: thread.thread,
      steps: Number(motion === "step"),
    });
    if (halted.halt === Halt.idle || halted.halt === Halt.timeout) {
      const { event, calls } = thread;
      throw new LoopFound({ thread: thread.thread, event, calls, pc: halted.pc, idle: halted.halt === Halt.idle });
    }
    const arrivalsByPc = new Map(marks.map(({ pc }, i) => [pc, arrivals[i]!]));
    observer?.afterRun(thread, trace, { halted, arrivals: arrivalsByPc });
    for (const [pc, count] of arrivalsByPc) thread.arrivals.set(pc, (thread.arrivals.get(pc) ?? 0) + count);
    // A yield event also counts the instruction that the slice began at, which a mark does not.
    const startedHere = Number(thread.pc === halted.pc);
    thread.pc = halted.pc;
    if (halted.halt !== Halt.step && halted.halt !== Halt.mark) {
      this.trap(thread, halted);
      return undefined;
    }
    const count = halted.halt === Halt.step ? 1 : arrivals[halted.detail]!;
    scheduleWriter?.yield(YieldPoint.arrival, halted.pc, count + startedHere);
    return halted;
  }

  private trap(thread: Thread, halted: HaltReport): void {
    const yields = halted.halt === Halt.call && callOf(halted).name === "sched_yield";
    this.kernel.trapped(thread, halted);
    if (yields) this.yieldToOthers(thread, halted);
    else this.noteProgress(thread);
  }

  /** The thread has made progress, which may be what the spinning threads are waiting for. */
  private noteProgress(thread: Thread): void {
    thread.spin = undefined;
    for (const other of this.context.state.threads.values()) {
      other.hasYielded = false;
      if (other.spin) Object.assign(other.spin, { isStuck: false, state: -1 });
    }
  }

  /** Lets other threads run. This one is stuck if it has come back unchanged, or has used up its recorded time. */
  private yieldToOthers(thread: Thread, halted: HaltReport): void {
    const allowed = this.timeFor(thread) + 1;
    const isEndless =
      halted.halt === Halt.mark && this.loopsOf(thread).some(({ pc, idle }) => pc === halted.pc && !idle);
    const cost = isEndless ? allowed / MAX_ENDLESS_ROUNDS : COST_OF_ROUND;
    const { state, rounds = 0, cost: before = 0 } = thread.spin ?? {};
    const isStuck = state === halted.state || before + cost > allowed;
    // Loops that hand a flag back and forth make progress although each of them only ever yields.
    if (!isStuck) for (const { spin } of this.context.state.threads.values()) if (spin) spin.isStuck = false;
    thread.spin = { state: halted.state, rounds: rounds + 1, cost: before + cost, isStuck };
    thread.hasYielded = true;
  }
}
