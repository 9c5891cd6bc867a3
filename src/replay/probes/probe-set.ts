/** All the probes of a replay. It places them on nodes, turns traps into hits, and runs their handlers in order. */
import { Stop } from "../../agent/protocol.js";
import { contains, memo } from "../../support/collections.js";
import { UserError } from "../../support/errors.js";
import type { Evaluator } from "../expressions/evaluator.js";
import type { StopReport } from "../node-process.js";
import type { ReplayNode } from "../node.js";
import { WatchedMemory } from "../watched-memory.js";
import { BreakpointInstance } from "./breakpoint.js";
import type { Handler, Hit, Probe, Trigger } from "./probe.js";
import { Resolver } from "./resolve.js";
import type { WatchInstance } from "./watch.js";

/** Whether the code at `pc` is loading or relocating, whose writes are not changes of a value. */
function isLoader(node: ReplayNode, pc: number): boolean {
  const image = node.imageAt(pc);
  const [program, second] = node.recorded.images;
  const interpreter = second?.loadedAt === 0 ? second : undefined;
  if (interpreter) return image === interpreter;
  return (
    image !== undefined &&
    image === program &&
    image.binary.symbols.selfRelocation.some((range) => contains(range, pc - image.bias))
  );
}

export class ProbeSet {
  private readonly probes = new Map<number, Probe>();
  private readonly memories = new Map<ReplayNode, WatchedMemory<WatchInstance>>();
  private readonly resolver: Resolver;
  /** What is left to do at the present stop. If one of them fails, the rest wait here, and none is dropped. */
  private readonly pending: (() => Hit | undefined)[] = [];
  private nextId = 1;

  constructor(private readonly evaluator: Evaluator) {
    this.resolver = new Resolver(evaluator, (node) => this.memoryOf(node));
  }

  get all(): Probe[] {
    return [...this.probes.values()];
  }

  get(id: number): Probe {
    const probe = this.probes.get(id);
    if (!probe) throw new UserError(`No probe has the number ${id}. See "info breakpoints".`);
    return probe;
  }

  add(trigger: Trigger, wanted: readonly ReplayNode[], handler: Handler, invariant?: string): Probe {
    const installers = this.resolver.resolve(trigger, wanted);
    const nodes = new Set(
      wanted.filter((node) => node.sliceCount > 0 && installers.has(this.evaluator.programs.of(node))),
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

  imagesChanged(node: ReplayNode): void {
    for (const probe of this.probes.values()) this.pending.push(() => void this.place(probe, node));
  }

  trapped(node: ReplayNode, report: StopReport): void {
    const changed = { start: report.changedStart, end: report.changedEnd };
    const watches = report.reasons & Stop.watch ? this.memoryOf(node).ownersOf(changed) : [];
    const breakpoints = report.reasons & Stop.breakpoint ? node.breakpointOwners(report.pc) : [];
    const byId = (a: { probe: Probe }, b: { probe: Probe }): number => a.probe.id - b.probe.id;
    const stillThere = (instance: WatchInstance | BreakpointInstance): boolean =>
      instance.probe.instances.get(node)?.includes(instance) ?? false;

    for (const watch of watches.sort(
      (a, b) => byId(a, b) || a.probe.instances.get(node)!.indexOf(a) - b.probe.instances.get(node)!.indexOf(b),
    ))
      this.pending.push(() => {
        const change = stillThere(watch) ? watch.update(changed) : undefined;
        return change && !isLoader(node, report.writer)
          ? { probe: watch.probe, node, pc: report.writer, change }
          : undefined;
      });
    for (const breakpoint of breakpoints.filter((owner) => owner instanceof BreakpointInstance).sort(byId))
      this.pending.push(() =>
        stillThere(breakpoint) && this.meetsCondition(breakpoint.probe, node)
          ? { probe: breakpoint.probe, node, pc: report.pc }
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

  private memoryOf(node: ReplayNode): WatchedMemory<WatchInstance> {
    return memo(
      this.memories,
      node,
      () => new WatchedMemory((pages) => node.phase === "ended" || node.process.setWatchedPages(pages)),
    );
  }

  /** Brings the probe's instances on a node into line with what it should have there now. */
  private place(probe: Probe, node: ReplayNode): void {
    if (probe.nodes.has(node) && !probe.disabled.has(node) && node.hasProcess && node.phase !== "ended") {
      const install = probe.installers.get(this.evaluator.programs.of(node))!;
      for (const instance of memo(probe.instances, node, () => install(probe, node))) instance.refresh();
    } else {
      for (const instance of probe.instances.get(node) ?? []) instance.remove();
      probe.instances.delete(node);
    }
  }
}
