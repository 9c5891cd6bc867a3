/**
 * Collects the histories of observables, by replaying to the end of the recording.
 *
 * Each C expression gets a hidden watch, which fires on every write, or for a C++ container at the end of every update.
 * Changes that are no write (a start, an exec, an end, a loaded library) are found by comparing a node's phase and
 * images whenever the replay has made progress. A node enters a new state at each stop at which it has changed some
 * observable.
 */
import { freeNames } from "../../replay/expressions/scope.js";
import type { ReplayNode } from "../../replay/node/node.js";
import { inSlice, type Position } from "../../replay/node/position.js";
import type { Hit, Probe } from "../../replay/probes/probe.js";
import { NeverFires } from "../../replay/probes/resolve.js";
import { WatchInstance } from "../../replay/probes/watch.js";
import type { Replay } from "../../replay/replay.js";
import { ReplayView } from "../script/view.js";
import { groupBy } from "../../support/collections.js";
import { Interrupted, Status, UserError } from "../../support/errors.js";
import { History, latticeOf, type Histories, type NodeStates } from "./histories.js";
import { Refusal } from "./purity.js";
import { keyOf, sample, type Observable } from "./observables.js";

/** Each change has a vector clock. This bounds the changes times the nodes. */
const MAX_CLOCK_ENTRIES = 20_000_000;
const MAX_CHANGES = 2_000_000;

/** The check has run out of time or met a limit on size, and its verdict is `undecided`. */
export class LimitExceeded extends Error {}

interface TrackedNode extends NodeStates {
  index: number;
  live: ReplayNode;
  histories: History[];
  /** The node's phase and loaded images when all its observables were last sampled. */
  lastSampled?: { stage: string; images: unknown };
  /** Identifies the stop at which its last state began. It differs once the node has run again. */
  stopKey?: string;
}

/** A forked child exists from the fork on, but its phase is "running" only once it has run an instruction. */
const isForked = ({ phase, parent, hasProcess }: ReplayNode): boolean => phase === "waiting" && !!parent && hasProcess;

function positionOf(node: ReplayNode, now: Position): Position | undefined {
  if (node.phase === "waiting") return undefined;
  if (node.midSlice && now.node === node.id) return now;
  return inSlice(node.recorded, node.phase === "ended" ? node.nextSlice : node.slicesStarted - 1, "end");
}

class HistoryCollector {
  private readonly view: ReplayView;
  private readonly trackedNodes = new Map<ReplayNode, TrackedNode>();
  private readonly byKey = new Map<string, History>();
  /** By expression. */
  private readonly probes = new Map<string, Probe>();
  private changes = 0;

  constructor(
    private readonly replay: Replay,
    observables: Observable[],
  ) {
    this.view = new ReplayView(replay);
    for (const [index, live] of replay.allNodes.entries()) {
      const positions = [positionOf(live, replay.position)];
      const histories = observables
        .filter(({ node }) => node === live.id)
        .map((observable) => new History(index, observable));
      for (const history of histories) this.byKey.set(keyOf(history.observable), history);
      this.trackedNodes.set(live, { index, live, node: live.recorded, positions, histories });
    }
  }

  run(): Histories {
    const { replay } = this;
    try {
      const values = [...this.byKey.values()].filter(({ observable }) => observable.kind === "value");
      for (const [text, histories] of groupBy(values, ({ observable }) => observable.text)) this.watch(text, histories);
      for (const tracked of this.trackedNodes.values()) this.resampleIfChanged(tracked);
      replay.onProgress = () => this.resampleLatest();
      for (;;) {
        const { kind } = replay.run();
        if (kind === "interrupted") throw new Interrupted();
        this.resampleLatest();
        if (kind === "end") break;
      }
    } finally {
      replay.onProgress = undefined;
      for (const probe of this.probes.values()) replay.probes.delete(probe, [...probe.nodes]);
    }
    const nodeStates = [...this.trackedNodes.values()];
    return { nodeStates, lattice: latticeOf(nodeStates), byKey: this.byKey };
  }

  private watch(text: string, histories: History[]): void {
    const { probes, programs } = this.replay;
    const byNode = new Map(histories.map((history) => [this.replay.node(history.observable.node), history]));
    for (const node of [...byNode.keys()].filter(({ recorded }) => recorded.threadCount > 1))
      for (const { symbols } of programs.allOf(node))
        if (freeNames(text).some((name) => symbols.find(name).kind === "threadLocal"))
          throw new Refusal(`it reads ${text}, of which each thread has its own`);
    // A write to shared memory is one hit, but changes the value on every node that maps it.
    const handler = ({ node, writer }: Hit): false => {
      const sharers = node.epoch.shared.length > 0 ? [...byNode.keys()] : [];
      for (const each of [node, ...sharers.filter(({ recorded }) => node.recorded.sharers.has(recorded))])
        this.takeSample(each, byNode.get(each)!, this.trackedNodes.get(writer)!);
      return false;
    };
    try {
      const trigger = { kind: "watch" as const, expressions: [text], binding: undefined, everyWrite: true };
      this.probes.set(text, probes.add(trigger, [...byNode.keys()], { handler, category: "hidden" }));
    } catch (error) {
      if (error instanceof NeverFires) return;
      const isUnwatchable = error instanceof UserError && error.status === Status.usage;
      throw isUnwatchable ? new Refusal(`it reads ${text}, which cannot be watched: ${error.message}`) : error;
    }
  }

  /** Checks the node that ran last, and the child that it may just have forked. */
  private resampleLatest(): void {
    const { allNodes, position } = this.replay;
    const node = allNodes.find(({ id }) => id === position.node);
    if (!node) return;
    this.resampleIfChanged(this.trackedNodes.get(node)!);
    const child = node.children.get(node.nextSlice);
    if (child) this.resampleIfChanged(this.trackedNodes.get(child)!);
  }

  /**
   * Samples all of a node's observables if it has started, called exec, ended or loaded a library since the last time.
   */
  private resampleIfChanged(tracked: TrackedNode): void {
    const { live, lastSampled } = tracked;
    const stage = isForked(live) ? "running" : live.phase;
    if (lastSampled?.stage === stage && lastSampled.images === live.images) return;
    tracked.lastSampled = { stage, images: live.images };
    for (const history of tracked.histories) {
      if (!lastSampled && history.observable.kind !== "value")
        history.addSample(sample(this.view, live, history.observable), () => [0, 0]);
      this.takeSample(live, history, tracked);
    }
  }

  /** Samples one observable of `node`, and attributes any change to `writer`. */
  private takeSample(node: ReplayNode, history: History, writer: TrackedNode): void {
    const isRunning = node.phase === "running" || isForked(node);
    const isReadable = isRunning || (node.phase === "ended" && history.changes.length === 0);
    if (history.observable.kind === "value" && (!isReadable || this.isUnsettled(node, history))) return;
    history.addSample(sample(this.view, node, history.observable, isRunning), () => [
      writer.index,
      this.stateOf(writer),
    ]);
  }

  /** Whether the node is part-way through changing a container, so that the last sample still stands. */
  private isUnsettled(node: ReplayNode, { observable }: History): boolean {
    const instances = this.probes.get(observable.text)?.instances.get(node) ?? [];
    return instances.some((instance) => instance instanceof WatchInstance && instance.isUnsettled);
  }

  /**
   * The number of the state that the node is in now. This begins a new one unless it was already called at this stop.
   */
  private stateOf(tracked: TrackedNode): number {
    const { live, positions } = tracked;
    const stopKey = `${live.version} ${live.phase === "ended"}`;
    if (tracked.stopKey !== stopKey) {
      tracked.stopKey = stopKey;
      const firstStep = inSlice(live.recorded, 0, { since: undefined, kind: "step", address: 0, count: 1 });
      positions.push(isForked(live) ? firstStep : this.replay.position);
      const limit = Math.min(MAX_CHANGES, Math.floor(MAX_CLOCK_ENTRIES / this.trackedNodes.size));
      this.changes++;
      if (this.changes > limit) throw new LimitExceeded(`what it reads changes more than the limit of ${limit} times`);
    }
    return positions.length - 1;
  }
}

/** Collects from `start` to the end. The replay must have none of a script's probes. */
export function collectHistories(replay: Replay, start: Position, observables: Observable[]): Histories {
  replay.timeline.goto(start);
  const histories = new HistoryCollector(replay, observables).run();
  // The search needs the changes of each observable to be totally ordered. Racing writes to shared memory are not.
  for (const { changes, observable } of histories.byKey.values())
    changes.forEach(({ nodeIndex, state }, i) => {
      const before = changes[i - 1];
      if (before && histories.lattice[nodeIndex]![state]![before.nodeIndex]! < before.state)
        throw new Refusal(`it reads ${observable.text}, which nodes change without an order between them`);
    });
  return histories;
}
