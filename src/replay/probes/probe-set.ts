/** All the probes of a replay, and their instances on the nodes. */
import { memo } from "../../support/collections.js";
import { Interrupted, UserError } from "../../support/errors.js";
import type { Evaluator } from "../expressions/evaluator.js";
import { NodeFailure } from "../node-process.js";
import type { ReplayNode } from "../node.js";
import type { WatchedMemories } from "../watched-memories.js";
import { Hits } from "./hits.js";
import { frameOf, type Probe, type Reaction, type Trigger } from "./probe.js";
import { Resolver } from "./resolve.js";

export type ProbeAction = "enable" | "disable" | "delete";

export class ProbeSet {
  readonly hits: Hits;
  private readonly probes = new Map<number, Probe>();
  private readonly resolver: Resolver;
  private nextId = 1;

  constructor(
    private readonly evaluator: Evaluator,
    private readonly watched: WatchedMemories,
  ) {
    this.resolver = new Resolver(evaluator, watched);
    this.hits = new Hits(this, evaluator, watched);
  }

  get all(): Probe[] {
    return [...this.probes.values()];
  }

  /** Whether a watch on this expression will also see it half-updated. */
  changesStepwise(expression: string): boolean {
    return this.resolver.stepwise.has(expression);
  }

  find(id: number): Probe | undefined {
    return this.probes.get(id);
  }

  get(id: number): Probe {
    const probe = this.probes.get(id);
    if (!probe) throw new UserError(`No probe has the number ${id}. See "info breakpoints".`);
    return probe;
  }

  add(trigger: Trigger, wanted: readonly ReplayNode[], reaction: Reaction): Probe {
    const installers = this.resolver.resolve(trigger, wanted);
    const nodes = new Set(
      wanted.filter((node) => this.evaluator.programs.allOf(node).some((program) => installers.has(program))),
    );
    const probe: Probe = {
      ...reaction,
      id: this.nextId,
      trigger,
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

  manage(probe: Probe, action: ProbeAction, nodes: readonly ReplayNode[]): void {
    if (action === "delete") return this.delete(probe, nodes);
    const enabled = action === "enable";
    for (const node of nodes.filter((each) => probe.nodes.has(each) && probe.disabled.has(each) === enabled)) {
      if (enabled) probe.disabled.delete(node);
      else probe.disabled.add(node);
      this.place(probe, node);
    }
    if (probe.disabled.size === probe.nodes.size) probe.silenced?.();
  }

  /** The probe is gone once it is on no node. */
  delete(probe: Probe, nodes: readonly ReplayNode[]): void {
    for (const node of nodes.filter((each) => probe.nodes.delete(each))) {
      probe.disabled.delete(node);
      this.place(probe, node);
    }
    if (probe.nodes.size === 0) this.probes.delete(probe.id);
    if (probe.disabled.size === probe.nodes.size) probe.silenced?.();
  }

  /** The frame of a watch is gone. Says whether the replay should stop. */
  outlived(probe: Probe, node: ReplayNode): boolean {
    this.delete(probe, [node]);
    return probe.outlived?.(probe, node) ?? false;
  }

  replaced(node: ReplayNode): void {
    this.watched.forget(node);
    for (const probe of this.probes.values()) {
      this.takeOff(probe, node);
      if (frameOf(probe)?.node === node) this.outlived(probe, node);
    }
  }

  imagesChanged(node: ReplayNode): void {
    this.watched.join(node);
    for (const probe of this.probes.values())
      if (probe.nodes.has(node)) this.hits.later(() => this.orDrop(probe, node, () => this.place(probe, node)));
  }

  threadsChanged(node: ReplayNode): void {
    for (const probe of this.probes.values())
      for (const instance of probe.instances.get(node) ?? [])
        if (instance.followThreads) this.hits.later(() => this.orDrop(probe, node, () => instance.followThreads!()));
  }

  /** A probe that cannot be kept up on a node would miss hits there, so it is taken off, and the user is told. */
  orDrop<T>(probe: Probe, node: ReplayNode, work: () => T): T {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof UserError || error instanceof Interrupted) || error instanceof NodeFailure) throw error;
      this.delete(probe, [node]);
      throw new UserError(`Probe ${probe.id} has been deleted on ${node.label}, as it failed there: ${error.message}`);
    }
  }

  /** Brings the probe's instances on a node into line with what it should have there now. */
  private place(probe: Probe, node: ReplayNode): void {
    const isWanted = probe.nodes.has(node) && !probe.disabled.has(node) && node.hasProcess && node.phase !== "ended";
    const install = isWanted && probe.installers.get(this.evaluator.programs.of(node));
    if (install) for (const instance of memo(probe.instances, node, () => install(probe, node))) instance.refresh();
    else this.takeOff(probe, node);
  }

  private takeOff(probe: Probe, node: ReplayNode): void {
    for (const instance of probe.instances.get(node) ?? []) instance.remove();
    probe.instances.delete(node);
  }
}
