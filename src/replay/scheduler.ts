/**
 * Runs the nodes' slices one at a time, in the order of their clocks, with ties going by node number.
 *
 * This keeps the promise to predicates: when a probe fires in a slice, every other node has run exactly the
 * slices ordered before it. A node that stops within a slice is still the first in line, so it is the one that goes on.
 */
import type { Motion } from "../../gdb-bridge/stub.js";
import { Stop as Reason } from "../agent/protocol.js";
import { isIncomplete } from "../recording/recording.js";
import { contains, firstWhere } from "../support/collections.js";
import { signalName } from "../support/signals.js";
import { describeDivergence } from "./divergence.js";
import { NodeFailure, type StopReport } from "./node-process.js";
import type { ReplayNode } from "./node.js";

export type Stop =
  /** A probe or an invariant asked for it. */
  | { kind: "probe" }
  | { kind: "crashed"; node: ReplayNode; signal: number }
  /** The node cannot be replayed any further, although the program went on. `known` if the recording says so. */
  | { kind: "lost"; node: ReplayNode; why: string; known: boolean }
  /** The node that was being followed has finished its motion, has run an exec, or it or its thread has ended. */
  | { kind: "moved" | "replaced" | "threadEnded" | "ended"; node: ReplayNode }
  | { kind: "time" | "interrupted" | "end" };

export interface Goal {
  /** Runs no slice with a later clock. */
  until?: number;
  follow?: { node: ReplayNode; motion: Motion; breakpoints: ReadonlySet<number> };
}

export interface Observer {
  /** A node has stopped at a breakpoint, or has changed watched bytes. */
  trapped(node: ReplayNode, report: StopReport): void;
  /** Handles what has fired, and says whether the replay should stop. */
  settle(): boolean;
  /** The earliest clock that must not be passed without a call to `expire`. */
  deadline(): number;
  expire(): boolean;
  interrupted(): boolean;
  progress(): void;
  /** A sentence on what the user has done that may have made the node diverge, or nothing. */
  blame(node: ReplayNode): string;
  ended?(node: ReplayNode): void;
}

/** So that progress is seen even when one node runs alone. */
const MAX_SLICES_AT_ONCE = 2000;

const CRASHES = ["SIGSEGV", "SIGBUS", "SIGFPE", "SIGILL", "SIGABRT", "SIGTRAP", "SIGSYS"];

const comesAfter = (clock: number, id: number, other: ReplayNode): boolean =>
  clock > other.nextClock || (clock === other.nextClock && id > other.id);

export class Scheduler {
  clock = 0;
  /** The nodes that have not ended, in the order in which they run next. */
  private readonly queue: ReplayNode[] = [];

  constructor(
    nodes: readonly ReplayNode[],
    private readonly observer: Observer,
  ) {
    for (const node of nodes) this.enqueue(node);
  }

  get finished(): boolean {
    return this.queue.length === 0;
  }

  run(goal: Goal = {}): Stop {
    for (let stop: Stop | undefined; ;) {
      if (this.observer.settle()) return { kind: "probe" };
      if (stop) return stop;
      const node = this.queue[0];
      if (!node) return { kind: "end" };
      if (this.observer.interrupted()) return { kind: "interrupted" };
      this.observer.progress();
      const deadline = this.observer.deadline();
      const horizon = Math.min(goal.until ?? Infinity, deadline);
      if (node.nextClock > horizon) {
        this.clock = Math.max(this.clock, horizon);
        if (horizon < deadline) return { kind: "time" };
        if (this.observer.expire()) return { kind: "probe" };
        continue;
      }
      this.queue.shift();
      try {
        if (node.nextSlice >= node.sliceCount) stop = this.end(node, goal);
        else if (node.hasProcess) stop = this.advance(node, horizon, goal);
        else node.start(); // Its probes are placed in the next round, before it runs.
      } catch (error) {
        if (!(error instanceof NodeFailure)) throw error;
        stop = this.lose(node, error.message);
      } finally {
        if (node.phase === "ended") this.observer.ended?.(node);
        else this.enqueue(node);
      }
    }
  }

  private enqueue(node: ReplayNode): void {
    const place = firstWhere(0, this.queue.length, (i) => !comesAfter(node.nextClock, node.id, this.queue[i]!));
    this.queue.splice(place, 0, node);
  }

  /** Runs as many of the node's slices as come before any other node's. */
  private advance(node: ReplayNode, horizon: number, { follow }: Goal): Stop | undefined {
    const { clocks } = node.recorded;
    const rival = this.queue[0];
    const tooLate = (slice: number): boolean =>
      clocks[slice]! > horizon || (rival !== undefined && comesAfter(clocks[slice]!, node.id, rival));
    const followed = follow?.node === node ? follow : undefined;
    const report = node.run(
      followed && node.recorded.threadCount > 1
        ? node.nextSlice + 1
        : firstWhere(node.nextSlice + 1, Math.min(node.sliceCount, node.nextSlice + MAX_SLICES_AT_ONCE), tooLate),
      followed?.motion.kind === "step" ? followed.motion.thread : undefined,
    );
    this.clock = Math.max(this.clock, clocks[node.slicesStarted - 1]!);

    if (report.reasons & Reason.diverged)
      return this.lose(node, `${node.label} ${describeDivergence(node.recorded, report)}.${this.observer.blame(node)}`);
    if (report.reasons & (Reason.breakpoint | Reason.watch)) this.observer.trapped(node, report);
    if (!followed) return undefined;
    if (report.reasons & Reason.exec) return { kind: "replaced", node };
    const isGone = (thread: number): boolean =>
      node.recorded.threadCount > 1 && !node.process.threads().some(({ id }) => id === thread);
    if (!node.midSlice && isGone(followed.motion.thread)) return { kind: "threadEnded", node };
    if (!node.midSlice || report.thread !== followed.motion.thread) return undefined;
    const atBreakpoint = followed.breakpoints.has(report.pc) && report.reasons & (Reason.breakpoint | Reason.step);
    const stepped =
      followed.motion.kind === "step" && report.reasons & Reason.step && !contains(followed.motion.range, report.pc);
    return atBreakpoint || stepped ? { kind: "moved", node } : undefined;
  }

  private end(node: ReplayNode, { follow }: Goal): Stop | undefined {
    const { ending } = node.recorded;
    this.clock = Math.max(this.clock, node.nextClock);
    if (isIncomplete(ending)) return this.lose(node, `The recording of ${node.label} ends here: ${ending.why}.`, true);
    node.phase = "ended";
    if (ending.kind === "signalled" && CRASHES.includes(signalName(ending.signal)))
      return { kind: "crashed", node, signal: ending.signal };
    return follow?.node === node ? { kind: "ended", node } : undefined;
  }

  private lose(node: ReplayNode, why: string, known = false): Stop {
    node.phase = "ended";
    return { kind: "lost", node, why, known };
  }
}
