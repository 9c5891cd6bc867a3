/**
 * Turns a node's traps into hits of probes, and runs their handlers.
 *
 * One trap can concern several probes, and any handler may write to a node, change the probes or fail. So a trap only
 * queues work, which `runHandlers` does in two stages. Tasks come first: they read watched values and place probes.
 * Handlers run when no task is left, those of watches before those of breakpoints, and each kind by probe number. So
 * every watch has read its value before a handler can overwrite it.
 */
import { Stop } from "../../agent/abi/protocol.js";
import { contains, overlap, type Range } from "../../support/collections.js";
import { Interrupted, UserError } from "../../support/errors.js";
import type { Evaluator } from "../expressions/evaluator.js";
import type { StopReport } from "../node/node-process.js";
import type { ReplayNode } from "../node/node.js";
import type { WatchedMemories } from "../node/watched-memories.js";
import { BreakpointInstance } from "./breakpoint.js";
import { PendingUpdate } from "./container-update.js";
import { FrameGuard, isAlive } from "./frame-guard.js";
import { frameOf, type Change, type Hit, type Probe } from "./probe.js";
import { WatchInstance } from "./watch.js";

/** What handling a hit needs from the ProbeSet, which documents these. */
export interface ProbeOwner {
  hasLastingEffects(probe: Probe): boolean;
  delete(probe: Probe, nodes: readonly ReplayNode[]): void;
  deleteOnFailure<T>(probe: Probe, node: ReplayNode, work: () => T): T;
  onFrameGone(probe: Probe, node: ReplayNode): boolean;
}

const EVERYWHERE = { start: 0, end: Number.MAX_SAFE_INTEGER };

/** Whether the code at `pc` is loading or relocating, whose writes are not changes of a value. */
function isLoader(node: ReplayNode, pc: number): boolean {
  const image = node.imageAt(pc);
  const {
    interpreter,
    images: [program],
  } = node.epoch;
  if (interpreter) return image === interpreter;
  return (
    image !== undefined &&
    image === program &&
    image.binary.symbols.selfRelocation.some((range) => contains(range, pc - image.bias))
  );
}

export class Hits {
  /** Is told of each hit before its handler runs. */
  onHit: ((hit: Hit) => void) | undefined;
  /** What is left to do at the present stop. If one of them throws, the rest wait here, and none is dropped. */
  private readonly tasks: (() => void)[] = [];
  private readonly handlers: (() => boolean)[] = [];

  constructor(
    private readonly probes: ProbeOwner,
    private readonly evaluator: Evaluator,
    private readonly watched: WatchedMemories,
  ) {}

  get isIdle(): boolean {
    return this.tasks.length === 0 && this.handlers.length === 0;
  }

  /** Has this done before the next handler runs, or the replay goes on. */
  later(task: () => void): void {
    this.tasks.push(task);
  }

  clear(): void {
    this.tasks.length = 0;
    this.handlers.length = 0;
  }

  trapped(node: ReplayNode, report: StopReport): void {
    if (report.reasons & Stop.watch) this.written(node, report);
    if (!(report.reasons & Stop.breakpoint)) return;
    this.finishUpdates(node, report);
    const owners = node
      .breakpointOwners(report.pc)
      .filter((owner) => owner instanceof BreakpointInstance || owner instanceof FrameGuard);
    for (const owner of owners.sort((a, b) => a.probe.id - b.probe.id)) {
      const { probe } = owner;
      const react = (): boolean =>
        owner instanceof FrameGuard
          ? owner.hasReturned && this.probes.onFrameGone(probe, node)
          : this.meetsCondition(probe, node) && this.fire({ probe, node, writer: node, pc: report.pc });
      this.later(() => this.handlers.push(() => owner.active && react()));
    }
  }

  /** A script has written there. That is no hit, but the watches go on from the new values. */
  edited(node: ReplayNode, ranges: Range[]): void {
    for (const watch of new Set(ranges.flatMap((range) => this.watchesOn(node, range))))
      this.later(() => watch.active && this.probes.deleteOnFailure(watch.probe, watch.node, () => watch.refresh()));
  }

  /** Does all that is queued, and returns whether any handler wants the replay stopped. */
  runHandlers(): boolean {
    let stop = false;
    for (;;) {
      for (let task = this.tasks.shift(); task; task = this.tasks.shift()) this.runTask(task);
      const handler = this.handlers.shift();
      if (!handler) return stop;
      if (handler()) stop = true;
    }
  }

  /** A task that Ctrl-C has cut short is done again before the replay goes on. */
  private runTask(task: () => void): void {
    try {
      task();
    } catch (error) {
      if (error instanceof Interrupted) this.tasks.unshift(task);
      throw error;
    }
  }

  /** Lets the watches look whose containers' updates end at this breakpoint. */
  private finishUpdates(node: ReplayNode, { pc, thread }: StopReport): void {
    const updates = node
      .breakpointOwners(pc)
      .filter((owner): owner is PendingUpdate<WatchInstance> => owner instanceof PendingUpdate)
      .filter((update) => update.thread === thread)
      .sort((a, b) => a.watch.probe.id - b.watch.probe.id || a.watch.index - b.watch.index);
    for (const update of updates) {
      const { watch } = update;
      this.later(() => {
        if (!watch.active) return;
        const change = this.probes.deleteOnFailure(watch.probe, node, () => watch.finishUpdate(update));
        if (change) this.queueChange(watch, { writer: node, pc: update.place, change });
      });
    }
  }

  private queueChange(watch: WatchInstance, cause: { writer: ReplayNode; pc: number; change: Change }): void {
    const { probe, node } = watch;
    this.handlers.push(() => {
      if (!watch.active) return false;
      const frame = frameOf(probe);
      if (frame && !isAlive(node, frame, this.evaluator.gdbOf(node))) return this.probes.onFrameGone(probe, node);
      return this.fire({ probe, node, ...cause });
    });
  }

  private watchesOn(node: ReplayNode, range: Range): WatchInstance[] {
    return this.watched.ownersOf(node, range).filter((owner) => owner instanceof WatchInstance);
  }

  private written(node: ReplayNode, report: StopReport): void {
    const changed = { start: report.changedStart, end: report.changedEnd };
    // A watch on another node may have these bytes at another address, so the range says nothing to it.
    const isShared = node.epoch.shared.some((range) => overlap(range, changed));
    const isForeign = (watch: WatchInstance): number => Number(watch.node !== node);
    const watches = this.watchesOn(node, changed).sort(
      (a, b) => a.probe.id - b.probe.id || isForeign(a) - isForeign(b) || a.node.id - b.node.id || a.index - b.index,
    );
    // A write to shared memory changes the value on every sharer, but is one hit: the writer's, if it has the watch.
    const reported = new Set<string>();
    for (const watch of watches)
      this.later(() => {
        if (!watch.active) return;
        const { probe } = watch;
        const change = this.probes.deleteOnFailure(probe, watch.node, () =>
          watch.update(isShared ? EVERYWHERE : changed, node),
        );
        const key = `${probe.id} ${watch.thread} ${watch.expression}`;
        if (!change || (isLoader(node, report.writer) && !watch.everyWrite) || reported.has(key)) return;
        reported.add(key);
        this.queueChange(watch, { writer: node, pc: report.writer, change });
      });
  }

  private fire(hit: Hit): boolean {
    const { probe } = hit;
    this.onHit?.(hit);
    if (!this.probes.hasLastingEffects(probe)) return probe.handler(hit);
    probe.hits++;
    if (probe.trigger.kind === "break" && probe.trigger.temporary) this.probes.delete(probe, [...probe.nodes]);
    return probe.handler(hit);
  }

  private meetsCondition({ trigger, id }: Probe, node: ReplayNode): boolean {
    try {
      return (
        trigger.kind !== "break" || trigger.condition === undefined || this.evaluator.holds(node, trigger.condition)
      );
    } catch (error) {
      throw error instanceof UserError
        ? new UserError(`The condition of breakpoint ${id} failed: ${error.message}`, error.status)
        : error;
    }
  }
}
