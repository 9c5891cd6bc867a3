/**
 * All the probes of a replay, and their instances on the nodes.
 *
 * A probe records where it should be: its nodes, and those on which it is disabled. `place` makes one node match that,
 * and is called whenever either side changes, as when a library is loaded or a checkpoint is restored.
 *
 * Probes differ in how they take part in time travel, by their `category` (see probe.ts). Those that have none are
 * saved with each checkpoint, and the user's changes to them are recorded as user actions, to be done again after going
 * back.
 */
import { GdbDied } from "../../../gdb-bridge/mi-session.js";
import { memo } from "../../support/collections.js";
import { UserError } from "../../support/errors.js";
import type { Evaluator } from "../expressions/evaluator.js";
import { NodeFailure } from "../node/node-process.js";
import type { ReplayNode } from "../node/node.js";
import type { WatchedMemories } from "../node/watched-memories.js";
import { Hits, type ProbeOwner } from "./hits.js";
import { ProbeFailure, frameOf, type Probe, type Reaction, type Trigger } from "./probe.js";
import { Resolver } from "./resolve.js";
import { WatchInstance } from "./watch.js";

export type ProbeAction = "enable" | "disable" | "delete";

/** Which probes are off for the moment: those that only stop, or all. */
export type Suspension = "none" | "stops" | "all";

/** What the probes need from the timeline. */
export interface ProbeHistory {
  /** Whether the replay is heading for a position, as in `goto`, so that no hit stops it. */
  readonly isTravelling: boolean;
  /** Whether what is done now is done by a script's body or is being redone, rather than typed by the user. */
  readonly isPartOfReplay: boolean;
  /** Notes a user action. One that is `carried` moves back in time with the user. */
  recordAction(action: { carried: boolean; redo(): void }): void;
  /** Lets scripts print again where the replay has been before. */
  forgetHighWaterMark(): void;
}

export class ProbeSet implements ProbeOwner {
  readonly hits: Hits;
  private readonly probes = new Map<number, Probe>();
  private readonly resolver: Resolver;
  private suspension: Suspension = "none";
  /**
   * The number for the next probe that a script's body sets. A body that runs again after going back must give its
   * probes the same numbers, so this is restored with a checkpoint, and skips `userIds`, the numbers that the user has
   * taken.
   */
  private nextId = 1;
  private highestId = 0;
  private lastHiddenId = 0;
  private readonly userIds = new Set<number>();

  constructor(
    private readonly evaluator: Evaluator,
    private readonly watched: WatchedMemories,
    private readonly history: () => ProbeHistory,
  ) {
    this.resolver = new Resolver(evaluator, watched);
    this.hits = new Hits(this, evaluator, watched);
  }

  get all(): Probe[] {
    return [...this.probes.values()].filter((probe) => probe.category !== "hidden").sort((a, b) => a.id - b.id);
  }

  /** The watches that are placed on nodes. */
  get watches(): WatchInstance[] {
    return [...this.probes.values()]
      .flatMap(({ instances }) => [...instances.values()].flat())
      .filter((instance) => instance instanceof WatchInstance);
  }

  /**
   * Whether a hit now counts, and may delete the probe. While the replay is travelling, that of a `timeless` one does
   * not.
   */
  hasLastingEffects(probe: Probe): boolean {
    return probe.category !== "timeless" || !this.history().isTravelling;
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
    const nodes = wanted.filter((node) => this.evaluator.programs.allOf(node).some((each) => installers.has(each)));
    const history = this.history();
    while (this.userIds.has(this.nextId)) this.nextId++;
    const isHidden = reaction.category === "hidden";
    if (isHidden) this.lastHiddenId--;
    const id = isHidden ? this.lastHiddenId : history.isPartOfReplay ? this.nextId : this.highestId + 1;
    const probe: Probe = {
      ...reaction,
      id,
      trigger,
      nodes: new Set(),
      installers,
      disabled: new Set(),
      instances: new Map(),
      hits: 0,
    };
    this.insert(probe, nodes);
    if (isHidden) return probe;
    if (history.isPartOfReplay) this.nextId++;
    else this.userIds.add(id);
    this.highestId = Math.max(this.highestId, id);
    if (probe.category || history.isPartOfReplay) return probe;
    history.recordAction({ carried: true, redo: () => this.insert(probe, nodes) });
    history.forgetHighWaterMark();
    return probe;
  }

  manage(probe: Probe, action: ProbeAction, nodes: readonly ReplayNode[]): void {
    // Going back may have made the probe anew, so it is looked up by its number.
    const redo = (): void => {
      const same = this.find(probe.id);
      if (same) this.manage(same, action, nodes);
    };
    if (!probe.category) this.history().recordAction({ carried: true, redo });
    if (action === "delete") return this.delete(probe, nodes);
    const enabled = action === "enable";
    for (const node of nodes.filter((each) => probe.nodes.has(each) && probe.disabled.has(each) === enabled)) {
      if (enabled) probe.disabled.delete(node);
      else probe.disabled.add(node);
      try {
        this.place(probe, node);
      } catch (error) {
        probe.disabled.add(node);
        this.takeOff(probe, node);
        throw error;
      }
    }
    if (probe.disabled.size === probe.nodes.size) probe.onSwitchedOff?.();
  }

  /** Takes these probes off the nodes, and puts on whichever others they lack. */
  suspend(which: Suspension): void {
    this.suspension = which;
    for (const probe of this.probes.values())
      for (const node of probe.nodes)
        if (probe.instances.has(node) === this.isSuspended(probe))
          this.hits.later(() => this.deleteOnFailure(probe, node, () => this.place(probe, node)));
  }

  /**
   * For a checkpoint. Restoring assumes that the nodes have no probes in them, and places none: `suspend` does that.
   */
  save(): () => void {
    const { nextId } = this;
    const saved = [...this.probes.values()]
      .filter((probe) => !probe.category)
      .map((probe) => ({ probe, nodes: [...probe.nodes], disabled: [...probe.disabled], hits: probe.hits }));
    return () => {
      this.hits.clear();
      for (const probe of this.probes.values()) {
        probe.instances.clear();
        if (!probe.category) this.probes.delete(probe.id);
      }
      for (const { probe, nodes, disabled, hits } of saved) this.reset(probe, nodes, disabled, hits);
      this.nextId = nextId;
    };
  }

  /** The probe is gone once it is on no node. */
  delete(probe: Probe, nodes: readonly ReplayNode[]): void {
    const affected = nodes.filter((node) => probe.nodes.has(node));
    for (const node of affected) probe.nodes.delete(node);
    for (const node of affected) {
      probe.disabled.delete(node);
      this.place(probe, node);
    }
    if (probe.nodes.size === 0) this.probes.delete(probe.id);
    if (probe.disabled.size === probe.nodes.size) probe.onSwitchedOff?.();
  }

  /** The frame of a watch is gone. Says whether the replay should stop. */
  onFrameGone(probe: Probe, node: ReplayNode): boolean {
    if (this.hasLastingEffects(probe)) this.delete(probe, [node]);
    return probe.onFrameGone?.(probe, node) ?? false;
  }

  /** The node has run an exec. */
  replaced(node: ReplayNode): void {
    this.watched.forget(node);
    for (const probe of this.probes.values()) {
      this.takeOff(probe, node);
      if (frameOf(probe)?.node === node) this.onFrameGone(probe, node);
    }
  }

  imagesChanged(node: ReplayNode): void {
    this.watched.join(node);
    for (const probe of this.probes.values())
      if (probe.nodes.has(node))
        this.hits.later(() => this.deleteOnFailure(probe, node, () => this.place(probe, node)));
  }

  threadsChanged(node: ReplayNode): void {
    for (const probe of this.probes.values())
      for (const instance of probe.instances.get(node) ?? [])
        if (instance.followThreads)
          this.hits.later(() => this.deleteOnFailure(probe, node, () => instance.followThreads!()));
  }

  /**
   * Runs `work`, which maintains the probe on a node. If that fails, hits there would be missed, so the probe is
   * deleted on that node and the error says so.
   */
  deleteOnFailure<T>(probe: Probe, node: ReplayNode, work: () => T): T {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof UserError) || error instanceof NodeFailure) throw error;
      if (probe.category === "hidden") throw new ProbeFailure(`on ${node.label}: ${error.message}`, error.status);
      if (!this.hasLastingEffects(probe)) throw error;
      this.delete(probe, [node]);
      const Failure = error instanceof GdbDied ? ProbeFailure : UserError;
      throw new Failure(`Probe ${probe.id} has been deleted on ${node.label}, as it failed there: ${error.message}`);
    }
  }

  private isSuspended(probe: Probe): boolean {
    return this.suspension === "all" || (this.suspension === "stops" && probe.category === "timeless");
  }

  private reset(probe: Probe, nodes: ReplayNode[], disabled: ReplayNode[], hits: number): void {
    this.probes.set(probe.id, Object.assign(probe, { nodes: new Set(nodes), disabled: new Set(disabled), hits }));
  }

  private insert(probe: Probe, nodes: ReplayNode[]): void {
    this.reset(probe, nodes, [], 0);
    try {
      for (const node of nodes) this.place(probe, node);
    } catch (error) {
      this.delete(probe, nodes);
      throw error;
    }
  }

  /** Brings the probe's instances on a node into line with what it should have there now. */
  private place(probe: Probe, node: ReplayNode): void {
    const isWanted = probe.nodes.has(node) && !probe.disabled.has(node) && node.hasProcess && node.phase !== "ended";
    const install = isWanted && !this.isSuspended(probe) && probe.installers.get(this.evaluator.programs.of(node));
    if (install) for (const instance of memo(probe.instances, node, () => install(probe, node))) instance.refresh();
    else this.takeOff(probe, node);
  }

  private takeOff(probe: Probe, node: ReplayNode): void {
    for (const instance of probe.instances.get(node) ?? []) instance.remove();
    probe.instances.delete(node);
  }
}
