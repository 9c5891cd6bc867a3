/**
 * Runs the nodes' slices one at a time, in the order of their clocks, with ties going by node number. A slice is a
 * thread's code from the return of one syscall to the entry of the next.
 *
 * This is what lets a predicate read several nodes: when a probe fires in a slice, every other node has run exactly the
 * slices ordered before it. A node that stops within a slice stays at the head of the queue, so it is the one that goes
 * on. Where no probe fires, a batch runs many slices with the same outcome (batches.ts).
 *
 * Each round of `run` first finishes what is due at the present position: the handlers of hits, and then the position
 * hooks. Unless one of those asks for a stop, it moves on to whichever comes first of the clock limit, the next hook
 * and the next slice.
 */
import { availableParallelism } from "node:os";
import type { Motion } from "../../../gdb-bridge/stub.js";
import { ANY_THREAD, Stop as Reason } from "../../agent/abi/protocol.js";
import { isIncomplete } from "../../recording/recording.js";
import { contains, firstWhere } from "../../support/collections.js";
import { isOn } from "../../support/fast-paths.js";
import { maxDescriptors, maxTasks } from "../../support/limits.js";
import { signalName } from "../../support/signals.js";
import { formatClock } from "../../support/time.js";
import { describeDivergence } from "./divergence.js";
import { NodeFailure, type StopReport } from "../node/node-process.js";
import type { ReplayNode } from "../node/node.js";
import { ORIGIN, atClock, comparePositions, compareSlices, inSlice, type Position } from "../node/position.js";
import { MAX_SLICES_AT_ONCE, Batches, type BatchHost } from "./batches.js";
import type { PositionHooks } from "./position-hooks.js";

export type Stop =
  /** A probe or an invariant asked for it. */
  | { kind: "probe" }
  | { kind: "crashed"; node: ReplayNode; signal: number }
  /**
   * The node cannot be replayed any further, although the program went on. It is `known` if the recording itself is
   * incomplete, rather than the replay having diverged or failed.
   */
  | { kind: "lost"; node: ReplayNode; why: string; known: boolean }
  /** The node that was being followed has finished its motion, has run an exec, or it or its thread has ended. */
  | { kind: "moved" | "replaced" | "threadEnded" | "ended"; node: ReplayNode }
  | { kind: "time" | "hook" | "interrupted" | "end" };

export interface Goal {
  /** Runs no slice with a later clock. */
  until?: number;
  /** Stops when a thread of this node has made the step or reached a breakpoint that its GDB has asked for. */
  follow?: { node: ReplayNode; motion: Motion; breakpoints: ReadonlySet<number> };
}

/** What the scheduler reports to, and asks of, the rest of the replay. */
export interface Observer extends BatchHost {
  /** A node has stopped at a breakpoint, or has changed watched bytes. */
  trapped(node: ReplayNode, report: StopReport): void;
  /** Runs the handlers of the probes that have fired, and returns whether the replay should stop. */
  runHandlers(): boolean;
  /** The earliest clock that must not be passed without a call to `expire`. */
  deadline(): number;
  /** The deadline has come. Returns whether the replay should stop. */
  expire(): boolean;
  interrupted(): boolean;
  progress(): void;
  /** No node is within a slice, no handler is waiting, and the slice at `next` is about to run. */
  between(next: Position): void;
  /** A sentence on what the user has done that may have made the node diverge, or nothing. */
  possibleCause(node: ReplayNode): string;
  ended?(node: ReplayNode): void;
}

const CRASHES = ["SIGSEGV", "SIGBUS", "SIGFPE", "SIGILL", "SIGABRT", "SIGTRAP", "SIGSYS"];

const comesAfter = (clock: number, id: number, other: ReplayNode): boolean =>
  clock > other.nextClock || (clock === other.nextClock && id > other.id);

/**
 * Whether the limits on descriptors and processes allow lookaheads and polling. A lookahead is one more process, and
 * together with polling it doubles a node's descriptors. Checkpoints and GDBs need them more.
 */
function hasRoomForFastPaths(nodes: number): boolean {
  const DESCRIPTORS_PER_NODE = 24;
  const TASKS_PER_NODE = 8;
  const RESERVE = 100;
  return maxDescriptors() >= DESCRIPTORS_PER_NODE * nodes + RESERVE && maxTasks() >= TASKS_PER_NODE * nodes + RESERVE;
}

/** The stop to make, if the followed node's last run has ended the motion that its GDB asked for. */
function endOfMotion({ node, motion, breakpoints }: NonNullable<Goal["follow"]>, report: StopReport): Stop | undefined {
  if (report.reasons & Reason.exec) return { kind: "replaced", node };
  if (!node.midSlice) {
    const isGone = node.recorded.threadCount > 1 && !node.process.threads().some(({ id }) => id === motion.thread);
    return isGone ? { kind: "threadEnded", node } : undefined;
  }
  if (report.thread !== motion.thread) return undefined;
  const atBreakpoint = breakpoints.has(report.pc) && report.reasons & (Reason.breakpoint | Reason.step);
  const stepped = motion.kind === "step" && report.reasons & Reason.step && !contains(motion.range, report.pc);
  return atBreakpoint || stepped ? { kind: "moved", node } : undefined;
}

export class Scheduler {
  position = ORIGIN;
  /** The nodes that have not ended, in the order in which they run next. */
  private queue: ReplayNode[] = [];
  /** The nodes that diverged or failed in a batch, and have not been reported yet. */
  private losses: Stop[] = [];
  private readonly batches: Batches | undefined;
  private readonly mayPoll: boolean;

  constructor(
    private readonly nodes: readonly ReplayNode[],
    private readonly hooks: PositionHooks,
    private readonly observer: Observer,
  ) {
    const hasRoom = hasRoomForFastPaths(nodes.length);
    this.batches = isOn("STRIDE") ? new Batches(observer, hasRoom) : undefined;
    this.mayPoll = isOn("POLL") && hasRoom && availableParallelism() > 1;
    this.resumeFrom(ORIGIN);
  }

  get finished(): boolean {
    return this.queue.length === 0;
  }

  /** Called once the nodes have been restored to their state at `position`. */
  resumeFrom(position: Position): void {
    this.position = position;
    this.queue = [];
    this.losses = [];
    for (const node of this.nodes) if (node.phase !== "ended") this.enqueue(node);
  }

  /** Takes the node out of the queue, so that the others go on without it. */
  park(node: ReplayNode): void {
    this.queue = this.queue.filter((each) => each !== node);
  }

  run(goal: Goal = {}): Stop {
    let stop: Stop | undefined;
    for (;;) {
      if (this.losses.length > 0) return this.losses.shift()!;
      if (this.observer.runHandlers()) stop = { kind: "probe" };
      const hookStops = this.hooks.fireNext(this.position);
      if (hookStops) stop ??= { kind: "hook" };
      if (hookStops !== undefined) continue;
      if (stop) return stop;
      const node = this.queue[0];
      if (!node) return { kind: "end" };
      if (this.observer.interrupted()) return { kind: "interrupted" };
      this.observer.progress();
      const deadline = this.observer.deadline();
      const clockLimit = Math.min(goal.until ?? Infinity, deadline);
      const start = inSlice(node.recorded, node.nextSlice, "start");
      const hook = this.hooks.next;
      const hookIsFirst = hook && comparePositions(hook, start) <= 0 && !node.midSlice;
      if (start.clock > clockLimit && !(hookIsFirst && comparePositions(hook, atClock(clockLimit)) < 0)) {
        this.passTo(atClock(clockLimit));
        if (clockLimit < deadline) stop = { kind: "time" };
        else if (this.observer.expire()) stop = { kind: "probe" };
      } else if (hookIsFirst) {
        // A hook at a clock can be reached. Any other is in a slice of a node that was lost, and is passed over.
        this.passTo(hook.node === Infinity ? hook : start);
      } else {
        if (!node.midSlice) this.observer.between(start);
        if (!this.tryBatch(clockLimit, goal)) stop = this.runFirst(node, clockLimit, goal);
      }
    }
  }

  private passTo(position: Position): void {
    if (comparePositions(position, this.position) > 0) this.position = position;
  }

  /** Returns whether it has run one. */
  private tryBatch(clockLimit: number, { follow }: Goal): boolean {
    if (!this.batches || this.queue[0]!.midSlice) return false;
    const followed = follow && inSlice(follow.node.recorded, follow.node.nextSlice, "start");
    const [bound] = [atClock(clockLimit), this.hooks.next, followed]
      .filter((each) => each !== undefined)
      .sort(compareSlices);
    const batch = this.batches.take(this.queue, bound!);
    if (!batch) return false;
    this.position = batch.position;
    for (const [node, failure] of batch.failed) {
      const late = ` That was at clock ${formatClock(node.nextClock)}, and the other nodes have run on to ${formatClock(this.position.clock)}.`;
      this.losses.push(this.lose(node, (failure?.message ?? this.divergenceOf(node)) + late));
      this.observer.ended?.(node);
    }
    for (const node of this.queue.splice(0, batch.count)) if (node.phase !== "ended") this.enqueue(node);
    return true;
  }

  private divergenceOf(node: ReplayNode): string {
    return `${node.label} ${describeDivergence(node.recorded, node.process.report)}.${this.observer.possibleCause(node)}`;
  }

  private runFirst(node: ReplayNode, clockLimit: number, goal: Goal): Stop | undefined {
    this.queue.shift();
    try {
      if (node.nextSlice >= node.sliceCount) return this.end(node, goal);
      if (node.hasProcess) return this.advance(node, clockLimit, goal);
      node.start(); // Its probes are placed in the next round, before it runs.
      return undefined;
    } catch (error) {
      if (!(error instanceof NodeFailure)) throw error;
      return this.lose(node, error.message);
    } finally {
      if (node.phase === "ended") this.observer.ended?.(node);
      else this.enqueue(node);
    }
  }

  private enqueue(node: ReplayNode): void {
    const place = firstWhere(0, this.queue.length, (i) => !comesAfter(node.nextClock, node.id, this.queue[i]!));
    this.queue.splice(place, 0, node);
  }

  /** Runs as many of the node's slices as come before any other node's. */
  private advance(node: ReplayNode, clockLimit: number, { follow }: Goal): Stop | undefined {
    const { clocks } = node.recorded;
    const nextInQueue = this.queue[0];
    const hook = this.hooks.next;
    const tooLate = (slice: number): boolean =>
      clocks.at(slice)! > clockLimit ||
      (nextInQueue !== undefined && comesAfter(clocks.at(slice)!, node.id, nextInQueue)) ||
      (hook !== undefined && compareSlices(inSlice(node.recorded, slice, "start"), hook) >= 0);
    const finderSteps = this.hooks.prepare(node);
    const followed = follow?.node === node ? follow : undefined;
    const second = node.nextSlice + 1;
    const most = Math.min(node.sliceCount, node.nextSlice + MAX_SLICES_AT_ONCE);
    const runsOne = second === most || tooLate(second) || (followed && node.recorded.threadCount > 1);
    const sliceLimit = runsOne ? second : tooLate(most - 1) ? firstWhere(second, most, tooLate) : most;
    const followedStep = followed?.motion.kind === "step" ? followed.motion.thread : undefined;
    const report = node.run(sliceLimit, finderSteps ? ANY_THREAD : followedStep, this.mayPoll && node.midSlice);
    this.position = inSlice(node.recorded, node.slicesStarted - 1, node.points.point ?? "end");
    this.hooks.observe(report);

    if (report.reasons & Reason.diverged) return this.lose(node, this.divergenceOf(node));
    if (report.reasons & (Reason.breakpoint | Reason.watch)) this.observer.trapped(node, report);
    return followed && endOfMotion(followed, report);
  }

  private end(node: ReplayNode, { follow }: Goal): Stop | undefined {
    const { ending } = node.recorded;
    this.passTo(inSlice(node.recorded, node.nextSlice, "end"));
    if (isIncomplete(ending))
      return this.lose(node, `The recording of ${node.label} ends here: ${ending.why}.`, { known: true });
    node.phase = "ended";
    if (ending.kind === "signalled" && CRASHES.includes(signalName(ending.signal)))
      return { kind: "crashed", node, signal: ending.signal };
    return follow?.node === node ? { kind: "ended", node } : undefined;
  }

  private lose(node: ReplayNode, why: string, { known = false } = {}): Stop {
    node.phase = "ended";
    this.passTo(inSlice(node.recorded, node.nextSlice, "end"));
    return { kind: "lost", node, why, known };
  }
}
