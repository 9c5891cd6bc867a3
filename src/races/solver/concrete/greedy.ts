/**
 * Schedules threads along their paths with concrete values, for as long as that works without looking ahead. It works
 * for most of a long run, which leaves only the steps around a few places to backtracking and z3.
 *
 * Threads run in the order of the timestamps in their paths. A thread whose next step would block, or leave its path,
 * waits until another writes to something that this step reads. If that helps, it then runs at once, before the value
 * can change again.
 *
 * Two kinds of steps are put off for as long as another thread can run. One is a thread's tail: its last few steps. The
 * failure is usually caused there, so the tails of all threads should come together at the end, where one window covers
 * them. The other is what comes after a thread's last record, as the recorded run may never have got there.
 */
import type { Step, Trace } from "../symbolic/step.js";
import { overlaps, type Access } from "./machine.js";
import type { PartialRun } from "./partial-run.js";

/** A thread gets so many steps that are not required. After its last record it may be in an endless loop. */
const MAX_OPTIONAL_STEPS = 2 ** 23;

export interface GreedyOptions {
  /** How many steps a thread's tail has. */
  tail: number;
  /** Whether to stop as `late` when a thread is still waiting, although by the timestamps it should have gone on. */
  respectsTimes: boolean;
}

export type GreedyOutcome = "done" | "stuck" | "late";

/** What a thread that cannot take its next step is waiting for. */
type Wait =
  /** A write to something that the step reads. */
  | { kind: "write"; reads: Access[] }
  /** Its creation, or an earlier call in the call order. */
  | { kind: "order" }
  /** Nothing can help: it has no next step, or that step fails because of values that the thread has already read. */
  | { kind: "forever" };

/** The latest time at which the thread can have made its next step, or the earliest if no later timestamp follows. */
function deadlineOf(trace: Trace): number {
  const step = trace.at(trace.position);
  if (!step) return -Infinity;
  return step.until === Infinity ? step.time : step.until;
}

export class GreedyScheduler {
  private readonly waiting = new Map<Trace, Wait>();
  private readonly optionalSteps = new Map<Trace, number>();

  constructor(
    private readonly partial: PartialRun,
    private readonly options: GreedyOptions,
  ) {}

  run(): GreedyOutcome {
    for (;;) {
      const picked = this.pick();
      if (typeof picked === "string") return picked;
      let next: Trace | undefined = picked;
      while (next) next = this.runThread(next);
    }
  }

  /** The thread to run next, or the reason to stop. */
  private pick(): Trace | GreedyOutcome {
    const unfinished = this.partial.unfinishedThreads();
    if (unfinished.length === 0) return "done";
    const runnable = this.runnableByPriority(unfinished);
    const [best] = runnable;
    if (!best || this.isDeadEnd(unfinished, best)) return "stuck";
    const overdue = this.options.respectsTimes ? unfinished.filter((trace) => this.isOverdue(trace, best)) : [];
    if (overdue.length === 0) return best;
    // What they are waiting for may be in a tail that has been put off.
    const putOff = runnable.find((trace) => this.isInTail(trace) && deadlineOf(trace) < deadlineOf(best));
    if (putOff) return putOff;
    return overdue.every((trace) => this.waiting.get(trace)!.kind === "order") ? best : "late";
  }

  /** Unfinished threads come first, then those not yet in their tails, then those on their paths, then the earliest. */
  private runnableByPriority(unfinished: Trace[]): Trace[] {
    const prefer = (test: (trace: Trace) => boolean, a: Trace, b: Trace): number => Number(test(b)) - Number(test(a));
    return this.partial.traces
      .filter((trace) => !this.waiting.has(trace) && (this.optionalSteps.get(trace) ?? 0) < MAX_OPTIONAL_STEPS)
      .sort(
        (a, b) =>
          prefer((trace) => unfinished.includes(trace), a, b) ||
          prefer((trace) => !this.isInTail(trace), a, b) ||
          prefer((trace) => this.isOnPath(trace), a, b) ||
          deadlineOf(a) - deadlineOf(b),
      );
  }

  /**
   * A thread that waits forever needs a repair. But if it is near its end, the other threads first get as near to
   * theirs as they can, so that the repair sees all tails together.
   */
  private isDeadEnd(unfinished: Trace[], best: Trace): boolean {
    const othersMayCatchUp = this.options.tail > 0 && unfinished.includes(best);
    return unfinished.some(
      (trace) => this.waiting.get(trace)?.kind === "forever" && !(trace.hasEnded && othersMayCatchUp),
    );
  }

  /** Whether a thread is waiting at a step that, by the timestamps, came before the next step of `other`. */
  private isOverdue(trace: Trace, other: Trace): boolean {
    if (!this.waiting.has(trace) || !this.isOnPath(trace) || this.isInTail(trace)) return false;
    return deadlineOf(trace) < (other.at(other.position)?.time ?? 0);
  }

  private isInTail(trace: Trace): boolean {
    const { tail } = this.options;
    return tail > 0 && trace.at(trace.position + tail) === undefined;
  }

  /** Whether the recording says something about its next step: a record follows it, or the crash does. */
  private isOnPath(trace: Trace): boolean {
    const step = trace.at(trace.position);
    return (step?.isRequired && !step.isPastPath) || this.partial.mustCrash(trace);
  }

  /**
   * Runs a thread until it has to wait, its priority changes, or it wakes a thread that should run at once. In the last
   * case it returns that thread.
   */
  private runThread(trace: Trace): Trace | undefined {
    const { machine, schedule } = this.partial;
    const first = trace.at(trace.position);
    const isInTail = this.isInTail(trace);
    const used = this.optionalSteps.get(trace) ?? 0;
    const limit = first?.isRequired ? Infinity : MAX_OPTIONAL_STEPS - used;
    const changesPriority = (step: Step): boolean => {
      if (step.until !== first!.until) return true;
      // A switch between a read and the store that follows it could lose an update for no reason.
      if (step.memoryOrder === "store") return false;
      return step.isPastPath !== first!.isPastPath || this.isInTail(trace) !== isInTail;
    };
    let woken: Trace | undefined;
    let count = 0;
    while (!woken && count < limit) {
      const step = trace.at(trace.position);
      if (step && changesPriority(step)) break;
      if (!step || machine.perform(step) !== "done") {
        this.startWaiting(trace, step);
        break;
      }
      count++;
      woken = this.wakeOthers(step, machine.accesses, isInTail || !step.isRequired ? "any" : "not in tail");
      schedule.trimHistory();
    }
    if (limit < Infinity) this.optionalSteps.set(trace, used + count);
    // The woken thread may briefly write just what this one is about to wait for, so it has to be waiting by then.
    if (woken) this.waitUnlessAble(trace);
    return woken;
  }

  /** `step` is the thread's next one, if it has any, and the machine must have just tried it. */
  private startWaiting(trace: Trace, step: Step | undefined): void {
    const { machine } = this.partial;
    const reads = step ? machine.accesses.filter(({ writes }) => !writes) : [];
    if (step && machine.mustWaitForOrder(step)) this.waiting.set(trace, { kind: "order" });
    else this.waiting.set(trace, reads.length > 0 ? { kind: "write", reads } : { kind: "forever" });
  }

  /** Notes whether the thread can take its next step or has to wait. */
  private waitUnlessAble(trace: Trace): void {
    const step = trace.at(trace.position);
    if (step && this.partial.machine.dryRun(step) === "done") this.waiting.delete(trace);
    else this.startWaiting(trace, step);
  }

  /**
   * Ends the waits that a step has satisfied. Returns a thread that should take over, of those that `yieldsTo` allows.
   */
  private wakeOthers(
    { spawns, callRank }: Step,
    accesses: Access[],
    yieldsTo: "any" | "not in tail",
  ): Trace | undefined {
    if (!spawns && callRank === undefined && !accesses.some(({ writes }) => writes)) return undefined;
    let woken: Trace | undefined;
    for (const [trace, wait] of this.waiting) {
      const mayHaveEnded =
        wait.kind === "write"
          ? accesses.some((access) => access.writes && wait.reads.some((read) => overlaps(access, read)))
          : wait.kind === "order" && (spawns === trace || callRank !== undefined);
      if (!mayHaveEnded) continue;
      this.waitUnlessAble(trace);
      if (this.waiting.has(trace) || wait.kind !== "write") continue;
      if (this.isOnPath(trace) && (yieldsTo === "any" || !this.isInTail(trace))) woken ??= trace;
    }
    return woken;
  }
}
