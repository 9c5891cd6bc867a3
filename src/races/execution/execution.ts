/**
 * One run of a node's parallel threads on one core. This file decides which thread runs next, ThreadRunner runs it, and
 * Kernel handles the call at which it halts.
 *
 * The run has to meet the expected events in their order. By default the thread of the next event runs until it meets
 * that event. If it waits for something, the thread whose own next event comes soonest runs instead. The plan overrides
 * this by its preemptions and its scheduling policy.
 *
 * A thread that diverges from its log is left where it is, and the run fails only when the turn of that thread's event
 * comes. So the number of events met measures how good a plan is, and the search climbs on that number.
 */
import { Backing } from "../../agent/abi/log.js";
import { contains } from "../../support/collections.js";
import { policyAt, type Failure } from "./plan.js";
import type { ExpectedEvent } from "./expected-events.js";
import { describeFailure } from "./failures.js";
import { skipPastHints, threadForHints } from "./follow-hints.js";
import { Kernel } from "./kernel.js";
import type { RunContext } from "./run-context.js";
import { ThreadRunner } from "./thread-runner.js";
import type { Thread } from "./state.js";

/** After a failure, how many times each thread is run to see what it was going to do. */
const MAX_RUNS_AFTER_FAILURE = 16;

export class Execution {
  private readonly kernel: Kernel;
  private readonly runner: ThreadRunner;

  constructor(private readonly context: RunContext) {
    this.kernel = new Kernel(context);
    this.runner = new ThreadRunner(context, this.kernel);
  }

  /** Runs threads until one more event has been met, the run fails, or `goesOn` returns false. */
  meetNext(goesOn: () => boolean): Failure | undefined {
    const { expectedEvents, state, scheduleWriter } = this.context;
    const expected = expectedEvents.events[state.cursor]!;
    while (goesOn()) {
      const early = this.threadAheadOfLog();
      const step = early ?? (expected.kind === "hang" ? this.stepTowardsHang() : this.stepTowards(expected));
      if (step === "met") {
        state.cursor++;
        scheduleWriter?.confirm();
        break;
      }
      if ("key" in step) return step;
      this.runner.run(step);
    }
    return undefined;
  }

  /** Runs each runnable thread up to its next logged call, whatever the log's order, so that an observer sees it. */
  runRemainingThreads(): void {
    for (const thread of this.byUrgency())
      for (let runs = 0; runs < MAX_RUNS_AFTER_FAILURE && this.canRun(thread) && !thread.hasYielded; runs++)
        this.runner.run(thread);
  }

  private canRun(thread: Thread): boolean {
    const { status, pc } = thread;
    return (
      this.context.state.threads.has(thread.thread) &&
      (status.kind === "woken" || (status.kind === "ready" && this.kernel.signalPc(thread) !== pc))
    );
  }

  private isPreempted({ thread }: Thread): boolean {
    return this.context.state.activePreemptions.some(({ suspended }) => suspended === thread);
  }

  /** In the order of their next events, with the preempted threads last. */
  private byUrgency(): Thread[] {
    return [...this.context.state.threads.values()].sort(
      (a, b) => Number(this.isPreempted(a)) - Number(this.isPreempted(b)) || a.event - b.event,
    );
  }

  /** The thread that a preemption or the scheduling policy runs before the log needs it, if any. */
  private threadAheadOfLog(): Thread | undefined {
    const { expectedEvents, state, plan } = this.context;
    const isFree = (thread: Thread): boolean => this.canRun(thread) && !thread.hasYielded && !this.isPreempted(thread);
    const favoured = state.activePreemptions.flatMap((hold) => state.threads.get(hold.favoured) ?? []).findLast(isFree);
    const policy = policyAt(plan, state.cursor);
    skipPastHints(expectedEvents.hints, state);
    if (favoured || policy === "late") return favoured;
    const runnable = [...state.threads.values()]
      .filter((thread) => thread.event < expectedEvents.length && isFree(thread))
      .sort((a, b) => a.met - b.met);
    if (policy === "early") return runnable[0];
    const withGoal = runnable.find(({ goal }) => goal);
    if (withGoal) return withGoal;
    const justReturned = runnable.find(({ calls, began }) => calls === 0 && began === undefined);
    if (!justReturned) return threadForHints(expectedEvents.hints, state, isFree);
    justReturned.goal = { kind: "release" };
    return justReturned;
  }

  /**
   * The thread to run so that `needed` makes progress: itself, or else one that it may be waiting for. If all runnable
   * threads have yielded they get another round, unless all are stuck, which is a deadlock.
   */
  private threadToUnblock(needed: Thread, expected: ExpectedEvent): Thread | Failure {
    if (this.canRun(needed) && !needed.hasYielded) return needed;
    const runnable = this.byUrgency().filter((thread) => this.canRun(thread));
    const fresh = runnable.find(({ hasYielded }) => !hasYielded);
    if (fresh) return fresh;
    if (runnable.every(({ spin }) => spin?.isStuck))
      return describeFailure(this.context.expectedEvents, needed, expected);
    for (const thread of runnable) thread.hasYielded = false;
    return runnable.includes(needed) ? needed : runnable[0]!;
  }

  /** Takes one step towards the next expected event: meets it, names a thread to run first, or fails. */
  private stepTowards(expected: ExpectedEvent): "met" | Thread | Failure {
    const { expectedEvents, state } = this.context;
    const { kernel } = this;
    if (expected.kind === "start" || expected.kind === "fork") {
      const thread = kernel.restart(expected) ? undefined : state.threads.get(expected.thread)!;
      return thread ? describeFailure(expectedEvents, thread, expected) : "met";
    }
    const thread = state.threads.get(expected.thread);
    if (thread?.event !== state.cursor) return "met";
    const { status } = thread;
    const isWaiting = status.kind === "waiting" || status.kind === "woken";
    if (status.kind === "diverged") return describeFailure(expectedEvents, thread, expected);
    if (status.kind === "early") {
      thread.status = { kind: "ready" };
      kernel.advance(thread);
    } else if (status.kind === "calling") {
      kernel.finishCall(thread, status.halted);
    } else if (expected.kind === "signal" && (!this.canRun(thread) || isWaiting || thread.hasYielded)) {
      kernel.deliver(thread);
    } else if (status.kind === "trapped") {
      kernel.release(thread, status.halted);
    } else if (expected.kind === "timeout" && isWaiting && status.isTimed) {
      kernel.timeOut(thread);
    } else {
      return this.threadToUnblock(thread, expected);
    }
    return thread.event === state.cursor ? describeFailure(expectedEvents, thread, expected) : "met";
  }

  /** A static variable keeps its address, but allocated memory need not, so any two allocated futexes match. */
  private isSameFutex(logged: number, actual: number): boolean {
    const { explorer, state } = this.context;
    const isVariable = (address: number): boolean =>
      address < state.heap.start ||
      explorer.regions().some((region) => region.backing === Backing.file && contains(region, address));
    return logged === actual || (!isVariable(logged) && !isVariable(actual));
  }

  /** Like `stepTowards`, for a hang: every thread has to wait or spin as it did when the program was ended. */
  private stepTowardsHang(): "met" | Thread | Failure {
    const { expectedEvents, state } = this.context;
    const { waits, busy } = expectedEvents.hang;
    const expected = expectedEvents.events[state.cursor]!;
    const isUnsettled = (thread: Thread): boolean => {
      const { status } = thread;
      const address = waits.get(thread.thread);
      if (address !== undefined) return status.kind !== "waiting" || !this.isSameFutex(address, status.address);
      return busy.includes(thread.thread) && status.kind !== "waiting" && !thread.hasYielded;
    };
    const unsettled = this.byUrgency().filter(isUnsettled);
    const diverged = unsettled.find(({ status }) => status.kind === "trapped" || status.kind === "diverged");
    if (diverged) return describeFailure(expectedEvents, diverged, expected);
    return unsettled.length === 0
      ? "met"
      : this.threadToUnblock(unsettled.find((thread) => this.canRun(thread)) ?? unsettled[0]!, expected);
  }
}
