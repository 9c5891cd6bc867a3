/** Turns traps into hits, and runs their handlers in order. */
import { Stop } from "../../agent/abi/protocol.js";
import { contains, overlap, type Range } from "../../support/collections.js";
import { UserError } from "../../support/errors.js";
import type { Evaluator } from "../expressions/evaluator.js";
import type { StopReport } from "../node/node-process.js";
import type { ReplayNode } from "../node/node.js";
import type { WatchedMemories } from "../node/watched-memories.js";
import { BreakpointInstance } from "./breakpoint.js";
import { FrameGuard, isAlive } from "./frame-guard.js";
import type { ProbeSet } from "./probe-set.js";
import { frameOf, type Hit, type Probe } from "./probe.js";
import { WatchInstance } from "./watch.js";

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
  /**
   * What is left to do at the present stop. If one of them fails, the rest wait here, and none is dropped. All
   * watches look at their values before any handler runs, as a handler may write to them.
   */
  private readonly tasks: (() => void)[] = [];
  private readonly handlers: (() => boolean)[] = [];

  constructor(
    private readonly probes: ProbeSet,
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
    this.tasks.length = this.handlers.length = 0;
  }

  trapped(node: ReplayNode, report: StopReport): void {
    if (report.reasons & Stop.watch) this.written(node, report);
    if (!(report.reasons & Stop.breakpoint)) return;
    const owners = node
      .breakpointOwners(report.pc)
      .filter((owner) => owner instanceof BreakpointInstance || owner instanceof FrameGuard);
    for (const owner of owners.sort((a, b) => a.probe.id - b.probe.id)) {
      const { probe } = owner;
      const react = (): boolean =>
        owner instanceof FrameGuard
          ? owner.hasReturned && this.probes.outlived(probe, node)
          : this.meetsCondition(probe, node) && this.fire({ probe, node, writer: node, pc: report.pc });
      this.later(() => this.handlers.push(() => owner.active && react()));
    }
  }

  /** A script has written there. That is no hit, but the watches go on from the new values. */
  edited(node: ReplayNode, ranges: Range[]): void {
    for (const watch of new Set(ranges.flatMap((range) => this.watchesOn(node, range))))
      this.later(() => watch.active && this.probes.deleteOnFailure(watch.probe, watch.node, () => watch.refresh()));
  }

  /** Says whether any handler wants the replay stopped. */
  runHandlers(): boolean {
    for (let stop = false; ; stop = this.handlers.shift()!() || stop) {
      for (let task; (task = this.tasks.shift());) task();
      if (this.handlers.length === 0) return stop;
    }
  }

  private watchesOn(node: ReplayNode, range: Range): WatchInstance[] {
    return this.watched.ownersOf(node, range).filter((owner) => owner instanceof WatchInstance);
  }

  private written(node: ReplayNode, report: StopReport): void {
    const changed = { start: report.changedStart, end: report.changedEnd };
    // Shared bytes may have another address for the watch.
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
          watch.update(isShared ? EVERYWHERE : changed),
        );
        const key = `${probe.id} ${watch.thread} ${watch.expression}`;
        if (!change || (isLoader(node, report.writer) && !watch.everyWrite) || reported.has(key)) return;
        reported.add(key);
        this.handlers.push(() => {
          if (!watch.active) return false;
          const frame = frameOf(probe);
          if (frame && !isAlive(watch.node, frame, this.evaluator.gdbOf(watch.node)))
            return this.probes.outlived(probe, watch.node);
          return this.fire({ probe, node: watch.node, writer: node, pc: report.writer, change });
        });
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
