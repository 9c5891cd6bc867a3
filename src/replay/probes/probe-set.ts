/** All the probes of a replay. It places them on nodes, turns traps into hits, and runs their handlers in order. */
import { Stop } from "../../agent/protocol.js";
import { contains, memo, overlap } from "../../support/collections.js";
import { Interrupted, UserError } from "../../support/errors.js";
import type { Evaluator } from "../expressions/evaluator.js";
import { NodeFailure, type StopReport } from "../node-process.js";
import type { ReplayNode } from "../node.js";
import { WatchedMemories } from "../watched-memories.js";
import { BreakpointInstance } from "./breakpoint.js";
import type { Handler, Hit, Probe, Trigger } from "./probe.js";
import { Resolver } from "./resolve.js";
import type { WatchInstance } from "./watch.js";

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

export class ProbeSet {
  private readonly probes = new Map<number, Probe>();
  private readonly watched = new WatchedMemories<WatchInstance>();
  private readonly resolver: Resolver;
  /** What is left to do at the present stop. If one of them fails, the rest wait here, and none is dropped. */
  private readonly pending: (() => Hit | undefined)[] = [];
  private nextId = 1;

  constructor(private readonly evaluator: Evaluator) {
    this.resolver = new Resolver(evaluator, this.watched);
  }

  get all(): Probe[] {
    return [...this.probes.values()];
  }

  /** Whether a watch on this expression will also see it half-updated. */
  changesStepwise(expression: string): boolean {
    return this.resolver.stepwise.has(expression);
  }

  get(id: number): Probe {
    const probe = this.probes.get(id);
    if (!probe) throw new UserError(`No probe has the number ${id}. See "info breakpoints".`);
    return probe;
  }

  add(trigger: Trigger, wanted: readonly ReplayNode[], handler: Handler, invariant?: string): Probe {
    const installers = this.resolver.resolve(trigger, wanted);
    const nodes = new Set(
      wanted.filter((node) => this.evaluator.programs.allOf(node).some((program) => installers.has(program))),
    );
    const probe: Probe = {
      id: this.nextId,
      trigger,
      handler,
      invariant,
      nodes,
      installers,
      disabled: new Set(),
      instances: new Map(),
      hits: 0,
    };
    try {
      for (const node of nodes) this.place(probe, node);
    } catch (error) {
      this.delete(probe, [...nodes]);
      throw error;
    }
    this.probes.set(this.nextId++, probe);
    return probe;
  }

  setEnabled(probe: Probe, nodes: readonly ReplayNode[], enabled: boolean): void {
    for (const node of nodes.filter((each) => probe.nodes.has(each) && probe.disabled.has(each) === enabled)) {
      if (enabled) probe.disabled.delete(node);
      else probe.disabled.add(node);
      this.place(probe, node);
    }
  }

  /** The probe is gone once it is on no node. */
  delete(probe: Probe, nodes: readonly ReplayNode[]): void {
    for (const node of nodes) {
      probe.nodes.delete(node);
      probe.disabled.delete(node);
      this.place(probe, node);
    }
    if (probe.nodes.size === 0) this.probes.delete(probe.id);
  }

  replaced(node: ReplayNode): void {
    this.watched.forget(node);
    for (const probe of this.probes.values()) {
      for (const instance of probe.instances.get(node) ?? []) instance.remove();
      probe.instances.delete(node);
    }
  }

  imagesChanged(node: ReplayNode): void {
    this.watched.join(node);
    for (const probe of this.probes.values())
      this.pending.push(() => this.orDrop(probe, node, () => void this.place(probe, node)));
  }

  trapped(node: ReplayNode, report: StopReport): void {
    const changed = { start: report.changedStart, end: report.changedEnd };
    const watches = report.reasons & Stop.watch ? this.watched.ownersOf(node, changed) : [];
    // Shared bytes may have another address for the watch.
    const isShared = node.epoch.shared.some((range) => overlap(range, changed));
    const breakpoints = report.reasons & Stop.breakpoint ? node.breakpointOwners(report.pc) : [];
    const byId = (a: { probe: Probe }, b: { probe: Probe }): number => a.probe.id - b.probe.id;
    const placeOf = (instance: WatchInstance | BreakpointInstance): number =>
      instance.probe.instances.get(instance.node)?.indexOf(instance) ?? -1;
    const stillThere = (instance: WatchInstance | BreakpointInstance): boolean => placeOf(instance) >= 0;
    const isForeign = (watch: WatchInstance): number => Number(watch.node !== node);

    // A write to shared memory changes the value on every sharer, but is one hit: the writer's, if it has the watch.
    const reported = new Set<string>();
    for (const watch of watches.sort(
      (a, b) => byId(a, b) || isForeign(a) - isForeign(b) || a.node.id - b.node.id || placeOf(a) - placeOf(b),
    ))
      this.pending.push(() => {
        const change = stillThere(watch)
          ? this.orDrop(watch.probe, watch.node, () => watch.update(isShared ? EVERYWHERE : changed))
          : undefined;
        const key = `${watch.probe.id} ${watch.expression}`;
        if (!change || isLoader(node, report.writer) || reported.has(key)) return undefined;
        reported.add(key);
        return { probe: watch.probe, node: watch.node, writer: node, pc: report.writer, change };
      });
    for (const breakpoint of breakpoints.filter((owner) => owner instanceof BreakpointInstance).sort(byId))
      this.pending.push(() =>
        stillThere(breakpoint) && this.meetsCondition(breakpoint.probe, node)
          ? { probe: breakpoint.probe, node, writer: node, pc: report.pc }
          : undefined,
      );
  }

  /** Runs the handlers of all that has fired, and says whether any of them wants the replay stopped. */
  settle(): boolean {
    let stop = false;
    for (let next; (next = this.pending.shift());) {
      const hit = next();
      if (!hit) continue;
      const { probe } = hit;
      probe.hits++;
      if (probe.trigger.kind === "break" && probe.trigger.temporary) this.delete(probe, [...probe.nodes]);
      stop = probe.handler(hit) || stop;
    }
    return stop;
  }

  /** A probe that cannot be kept up on a node would miss hits there, so it is taken off, and the user is told. */
  private orDrop<T>(probe: Probe, node: ReplayNode, work: () => T): T {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof UserError || error instanceof Interrupted) || error instanceof NodeFailure) throw error;
      this.delete(probe, [node]);
      throw new UserError(`Probe ${probe.id} has been deleted on ${node.label}, as it failed there: ${error.message}`);
    }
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

  /** Brings the probe's instances on a node into line with what it should have there now. */
  private place(probe: Probe, node: ReplayNode): void {
    const isWanted = probe.nodes.has(node) && !probe.disabled.has(node) && node.hasProcess && node.phase !== "ended";
    const install = isWanted && probe.installers.get(this.evaluator.programs.of(node));
    if (install) {
      for (const instance of memo(probe.instances, node, () => install(probe, node))) instance.refresh();
    } else {
      for (const instance of probe.instances.get(node) ?? []) instance.remove();
      probe.instances.delete(node);
    }
  }
}
