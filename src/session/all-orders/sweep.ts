/** Replays a recording with a watch on each topic, and collects their histories. */
import { freeNames } from "../../replay/expressions/scope.js";
import type { ReplayNode } from "../../replay/node/node.js";
import { inSlice, type Position } from "../../replay/node/position.js";
import type { Hit, Probe } from "../../replay/probes/probe.js";
import { Needless } from "../../replay/probes/resolve.js";
import type { Replay } from "../../replay/replay.js";
import { View } from "../script/view.js";
import { groupBy } from "../../support/collections.js";
import { Interrupted, Status, UserError } from "../../support/errors.js";
import { History, latticeOf, type Histories, type Lane } from "./histories.js";
import { Refusal } from "./purity.js";
import { keyOf, sample, type Topic } from "./topics.js";

/** Each change has a vector clock. This bounds the changes times the nodes. */
const MAX_CLOCK_ENTRIES = 20_000_000;
const MAX_CHANGES = 2_000_000;

/** The search has met a limit. */
export class TooMuch extends Error {}

interface Track extends Lane {
  index: number;
  live: ReplayNode;
  histories: History[];
  /** The node as it was when all its topics were last sampled. */
  seen?: { stage: string; images: unknown };
  /** Tells whether the node has run since its last state began. */
  moment?: string;
}

/** A forked child is there from the fork on, but counts as running only once it has run an instruction. */
const isForked = ({ phase, parent, hasProcess }: ReplayNode): boolean => phase === "waiting" && !!parent && hasProcess;

function positionOf(node: ReplayNode, now: Position): Position | undefined {
  if (node.phase === "waiting") return undefined;
  if (node.midSlice && now.node === node.id) return now;
  return inSlice(node.recorded, node.phase === "ended" ? node.nextSlice : node.slicesStarted - 1, "end");
}

class Sweep {
  private readonly view: View;
  private readonly tracks = new Map<ReplayNode, Track>();
  private readonly byKey = new Map<string, History>();
  private readonly probes: Probe[] = [];
  private changes = 0;

  constructor(
    private readonly replay: Replay,
    topics: Topic[],
  ) {
    this.view = new View(replay);
    for (const [index, live] of replay.allNodes.entries()) {
      const positions = [positionOf(live, replay.position)];
      const histories = topics.filter(({ node }) => node === live.id).map((topic) => new History(index, topic));
      for (const history of histories) this.byKey.set(keyOf(history.topic), history);
      this.tracks.set(live, { index, live, node: live.recorded, positions, histories });
    }
  }

  run(): Histories {
    const { replay } = this;
    try {
      const values = [...this.byKey.values()].filter(({ topic }) => topic.kind === "value");
      for (const [text, histories] of groupBy(values, ({ topic }) => topic.text)) this.watch(text, histories);
      for (const track of this.tracks.values()) this.review(track);
      replay.onProgress = () => this.reviewLatest();
      for (let kind; kind !== "end"; this.reviewLatest())
        if ((kind = replay.run().kind) === "interrupted") throw new Interrupted();
    } finally {
      replay.onProgress = undefined;
      for (const probe of this.probes) replay.probes.delete(probe, [...probe.nodes]);
    }
    const lanes = [...this.tracks.values()];
    return { lanes, lattice: latticeOf(lanes), byKey: this.byKey };
  }

  private watch(text: string, histories: History[]): void {
    const { probes, programs } = this.replay;
    const byNode = new Map(histories.map((history) => [this.replay.node(history.topic.node), history]));
    for (const node of [...byNode.keys()].filter(({ recorded }) => recorded.threadCount > 1))
      for (const { symbols } of programs.allOf(node))
        if (freeNames(text).some((name) => symbols.find(name).kind === "threadLocal"))
          throw new Refusal(`it reads ${text}, of which each thread has its own`);
    // A write to shared memory is one hit, but changes the value on all who share it.
    const handler = ({ node, writer }: Hit): false => {
      const sharers = node.epoch.shared.length > 0 ? [...byNode.keys()] : [];
      for (const each of [node, ...sharers.filter(({ recorded }) => node.recorded.sharers.has(recorded))])
        this.look(each, byNode.get(each)!, this.tracks.get(writer)!);
      return false;
    };
    try {
      const trigger = { kind: "watch" as const, expressions: [text], binding: undefined, everyWrite: true };
      this.probes.push(probes.add(trigger, [...byNode.keys()], { handler, standing: "hidden" }));
    } catch (error) {
      if (error instanceof Needless) return;
      const isUnfit = error instanceof UserError && error.status === Status.usage;
      throw isUnfit ? new Refusal(`it reads ${text}, which cannot be watched: ${error.message}`) : error;
    }
  }

  private reviewLatest(): void {
    const { allNodes, position } = this.replay;
    const node = allNodes.find(({ id }) => id === position.node);
    if (!node) return;
    this.review(this.tracks.get(node)!);
    const child = node.children.get(node.nextSlice);
    if (child) this.review(this.tracks.get(child)!);
  }

  /** Samples all that a start, an exec, an end or a loaded library may have changed. */
  private review(track: Track): void {
    const { live, seen } = track;
    const stage = isForked(live) ? "running" : live.phase;
    if (seen?.stage === stage && seen.images === live.images) return;
    track.seen = { stage, images: live.images };
    for (const history of track.histories) {
      if (!seen && history.topic.kind !== "value") history.note(sample(this.view, live, history.topic), () => [0, 0]);
      this.look(live, history, track);
    }
  }

  private look(node: ReplayNode, history: History, writer: Track): void {
    const isRunning = node.phase === "running" || isForked(node);
    const isReadable = isRunning || (node.phase === "ended" && history.changes.length === 0);
    if (history.topic.kind === "value" && !isReadable) return;
    history.note(sample(this.view, node, history.topic, isRunning), () => [writer.index, this.stateOf(writer)]);
  }

  /** The state that the node is in now. All that changes at one stop belongs to one. */
  private stateOf(track: Track): number {
    const { live, positions } = track;
    const moment = `${live.version} ${live.phase === "ended"}`;
    if (track.moment !== moment) {
      track.moment = moment;
      const firstStep = inSlice(live.recorded, 0, { since: undefined, kind: "step", address: 0, count: 1 });
      positions.push(isForked(live) ? firstStep : this.replay.position);
      const limit = Math.min(MAX_CHANGES, Math.floor(MAX_CLOCK_ENTRIES / this.tracks.size));
      if (++this.changes > limit) throw new TooMuch(`what it reads changes more than the limit of ${limit} times`);
    }
    return positions.length - 1;
  }
}

/** From `start` to the end. The replay must have no probes of a script. */
export function sweep(replay: Replay, start: Position, topics: Topic[]): Histories {
  replay.timeline.goto(start);
  const histories = new Sweep(replay, topics).run();
  for (const { changes, topic } of histories.byKey.values())
    changes.forEach(({ lane, state }, i) => {
      const before = changes[i - 1];
      if (before && histories.lattice[lane]![state]![before.lane]! < before.state)
        throw new Refusal(`it reads ${topic.text}, which nodes change without an order between them`);
    });
  return histories;
}
