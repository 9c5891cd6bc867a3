/**
 * A replay of some nodes of a recording, and what the session and the scripts use to drive it.
 *
 * It builds the parts and connects them: the nodes (node/), the scheduler that runs them in order (scheduler/),
 * breakpoints and watches (probes/), C expressions (expressions/), time travel (time/), and a GDB for each node that
 * needs one.
 */
import { NodeGdb, type CommandResult } from "../../gdb-bridge/node-gdb.js";
import type { SourcePlace } from "../../gdb-bridge/types.js";
import type { Workspace } from "../../gdb-bridge/workspace.js";
import { withRelatives, type RecordedNode, type Recording } from "../recording/recording.js";
import { memo } from "../support/collections.js";
import { UserError } from "../support/errors.js";
import { isOn } from "../support/fast-paths.js";
import { changesProgram } from "./expressions/edit.js";
import { Editor, describeUserChange } from "./expressions/editor.js";
import { Evaluator } from "./expressions/evaluator.js";
import { GdbTarget } from "./gdb-target.js";
import { findNode, parseNodeList } from "./node-list.js";
import type { Output } from "./node/agent-connection.js";
import { NodeFailure, NodeProcess } from "./node/node-process.js";
import { makeNodes, type ReplayNode, type SavedNode } from "./node/node.js";
import { parsePosition, type Position } from "./node/position.js";
import { ProbeSet } from "./probes/probe-set.js";
import { Programs } from "./node/program.js";
import { SharedFiles } from "./node/shared-files.js";
import { Scheduler, type Goal, type Stop } from "./scheduler/scheduler.js";
import { PositionHooks } from "./scheduler/position-hooks.js";
import { Timeline, type TimelineHost } from "./time/timeline.js";
import { WatchedMemories } from "./node/watched-memories.js";

const MAX_BACKTRACE = 20;

/** Something that must happen when the clock passes a certain time. `fire` says whether to stop. */
export interface Alarm {
  clock: number;
  fire(): boolean;
}

export interface Location extends SourcePlace {
  /** The function without source, such as `read`, that the place has called. */
  within?: string;
}

/** State outside the replay, such as the scripts' variables, that is saved and restored with each checkpoint. */
export interface ExternalState {
  /** Gives a way to put the state back, or nothing if it cannot be saved now. */
  save(): (() => void) | undefined;
  /** Puts it back to what it was before anything had happened. */
  reset(): void;
}

export class Replay {
  /**
   * The nodes that were asked for. Their ancestors, and nodes that they share memory with, are replayed but not shown.
   */
  readonly nodes: ReplayNode[];
  /** All that are replayed, shown or not. */
  readonly allNodes: ReplayNode[];
  readonly timeline: Timeline;
  externalState: ExternalState | undefined;
  onWarning: ((text: string) => void) | undefined;
  readonly programs: Programs;
  readonly evaluator: Evaluator;
  readonly probes: ProbeSet;
  readonly alarms = new Set<Alarm>();
  /**
   * Gets what the programs write to descriptors 1 and 2, when the call returns. `slice` is the one that then begins.
   * Replay is faster without it.
   */
  onOutput: ((node: ReplayNode, fd: number, bytes: Buffer, slice: number, thread: number) => void) | undefined;
  /** Called often while the replay runs. */
  onProgress: (() => void) | undefined;
  /** A script or a command has changed the node. */
  onChange: ((node: ReplayNode) => void) | undefined;
  /** Gets what a function prints when a script or a command calls it. */
  onCallOutput: ((text: string) => void) | undefined;
  private readonly editor: Editor;
  private readonly scheduler: Scheduler;
  private readonly sharedFiles: SharedFiles;
  private readonly watched = new WatchedMemories();
  private readonly gdbs = new Map<ReplayNode, NodeGdb>();
  /** What ended the last motion that a GDB asked for. */
  private lastStop: Stop | undefined;

  constructor(
    readonly workspace: Workspace,
    readonly recording: Recording,
    selected: readonly RecordedNode[],
    ended?: (node: ReplayNode) => void,
  ) {
    const { hub } = workspace;
    this.programs = new Programs(workspace);
    this.editor = new Editor(this.programs, {
      clock: () => this.clock,
      edited: (node, patch, redo) => {
        node.dropFrozenCopy();
        this.timeline.recordAction({ carried: false, redo });
        this.probes.hits.edited(
          node,
          patch.memory.map(({ address, bytes }) => ({ start: address, end: address + bytes.length })),
        );
        if (changesProgram(patch)) this.onChange?.(node);
      },
      flush: (node) => {
        const printed = Buffer.concat(node.process.output.splice(0).map(({ bytes }) => bytes));
        if (printed.length > 0 && !this.timeline.isSilent) this.onCallOutput?.(printed.toString());
      },
    });
    this.evaluator = new Evaluator(this.programs, (node) => this.gdbOf(node), this.editor, isOn("COMPILE"));
    this.probes = new ProbeSet(this.evaluator, this.watched, () => this.timeline);
    const output = (node: ReplayNode, { fd, bytes, slicesStarted, thread }: Output): void =>
      this.onOutput?.(node, fd, bytes, slicesStarted - 1, thread);
    const needed = withRelatives(selected);
    this.sharedFiles = new SharedFiles(needed);
    const start = (node: RecordedNode): NodeProcess =>
      this.sharedFiles.start(node, (path) => NodeProcess.start(hub, recording.folder, node, path));
    const all = makeNodes(needed, start, {
      wantsOutput: (node) => this.onOutput !== undefined && !this.timeline.isTravelling && wanted.has(node.recorded),
      output,
      threadsChanged: (node) => this.probes.threadsChanged(node),
      imagesChanged: (node) => this.probes.imagesChanged(node),
      replaced: (node) => {
        this.closeGdb(node);
        this.probes.replaced(node);
      },
    });
    const wanted = new Set(selected);
    this.nodes = all.filter((node) => wanted.has(node.recorded));
    this.allNodes = all;
    const hooks = new PositionHooks(this.watched);
    this.scheduler = new Scheduler(all, hooks, {
      output,
      hasProbes: (node) => node.hasBreakpoints || this.watched.isWatched(node),
      ended: (node) => ended?.(node),
      trapped: (node, report) => this.probes.hits.trapped(node, report),
      runHandlers: () => this.probes.hits.runHandlers(),
      deadline: () => this.nextAlarm()?.clock ?? Infinity,
      expire: () => {
        const alarm = this.nextAlarm()!;
        this.alarms.delete(alarm);
        return alarm.fire();
      },
      interrupted: () => hub.interrupted,
      possibleCause: (node) => {
        const { changed } =
          [node, ...all.filter(({ recorded }) => node.recorded.sharers.has(recorded))].find((each) => each.changed) ??
          {};
        return changed ? ` That may be because ${describeUserChange(changed)}.` : "";
      },
      progress: () => this.onProgress?.(),
      between: (next) => this.timeline.betweenSlices(next),
    });
    this.timeline = new Timeline({
      scheduler: this.scheduler,
      hooks,
      save: () => this.save(),
      suspend: (which) => this.probes.suspend(which),
      ifWithinUpdate: (react) =>
        this.probes.hits.later(() => this.probes.watches.some((watch) => watch.findsUpdate()) && react()),
      warn: (text) => this.onWarning?.(text),
    });
  }

  get clock(): number {
    return this.scheduler.position.clock;
  }

  get position(): Position {
    return this.timeline.position;
  }

  parsePosition(text: string): Position {
    const nodeOf = (id: number): ReplayNode => this.allNodes.find((node) => node.id === id) ?? this.node(id);
    return parsePosition(text, (id) => nodeOf(id).recorded);
  }

  get finished(): boolean {
    return this.scheduler.finished;
  }

  node(key: number | string): ReplayNode {
    return findNode(key, this.nodes, this.recording.nodes);
  }

  nodeList(text: string): ReplayNode[] {
    return parseNodeList(text, this.nodes, this.recording.nodes);
  }

  run(goal?: Goal): Stop {
    for (;;) {
      const stop = this.timeline.run(() => this.scheduler.run(goal));
      if (stop.kind !== "crashed" || this.nodes.includes(stop.node)) return stop;
    }
  }

  /** Runs a GDB command on a node. If it moves the replay, `stop` is what ended the move. */
  runGdb(node: ReplayNode, command: string, { mayMove = false } = {}): CommandResult & { stop?: Stop } {
    const result = this.gdbOf(node).run(command, { mayMove });
    return { ...result, stop: result.moved ? this.lastStop : undefined };
  }

  /** Whether the user has selected a frame or a thread there. */
  hasSelection(node: ReplayNode): boolean {
    return this.gdbs.get(node)?.hasOtherFrame ?? false;
  }

  /** The source of `pc`, or if it has none, of the innermost caller that has. */
  locate(node: ReplayNode, pc = node.process.report.pc): Location {
    const program = this.programs.of(node);
    const linked = program.fromNode(node, pc);
    const place = linked && program.symbols.sourceAt(linked);
    if (place?.file) return place;
    const frames = this.gdbOf(node).frames();
    const caller = frames.findIndex((frame) => frame.file);
    return caller < 0
      ? (frames[0] ?? {})
      : { ...frames[caller], within: frames.slice(0, caller).findLast((frame) => frame.function)?.function };
  }

  /** Calls a function in gdb-bridge/python that only reads, in the node's own GDB. */
  askGdb<Result>(node: ReplayNode, name: string, ...parameters: unknown[]): Result {
    return this.gdbOf(node).ask<Result>(name, ...parameters);
  }

  /** Ends the processes and the GDBs of its nodes. */
  close(): void {
    this.sharedFiles.close();
    for (const node of this.allNodes) {
      this.closeGdb(node);
      if (node.hasProcess) node.process.close();
    }
  }

  /** The stack of the thread that ran last, if GDB can give it. */
  backtrace(node: ReplayNode): string | undefined {
    try {
      return this.gdbOf(node).run(`backtrace ${MAX_BACKTRACE}`).output.trimEnd();
    } catch (error) {
      if (error instanceof UserError) return undefined;
      throw error;
    }
  }

  private save(): ReturnType<TimelineHost["save"]> {
    // A watch that was restored here would take a half-updated container for its old value.
    if (this.probes.watches.some((watch) => watch.isUpdating)) return undefined;
    const restoreExternal = this.externalState ? this.externalState.save() : () => this.externalState?.reset();
    if (!restoreExternal) return undefined;
    const nodes: SavedNode[] = [];
    try {
      for (const node of this.allNodes) nodes.push(node.save());
    } catch (error) {
      for (const { frozen } of nodes) frozen?.release();
      if (error instanceof NodeFailure) return undefined;
      throw error;
    }
    const alarms = [...this.alarms];
    const restoreProbes = this.probes.save();
    const restore = (): void => {
      this.watched.clear();
      for (const [i, node] of this.allNodes.entries()) {
        const { epoch } = node;
        nodes[i]!.restore();
        if (node.epoch !== epoch) this.closeGdb(node);
        if (node.hasProcess) this.watched.join(node);
      }
      restoreProbes();
      this.alarms.clear();
      for (const alarm of alarms) this.alarms.add(alarm);
      restoreExternal();
    };
    return { frozen: nodes.flatMap(({ frozen }) => frozen ?? []), restore };
  }

  private closeGdb(node: ReplayNode): void {
    this.gdbs.get(node)?.close();
    this.gdbs.delete(node);
  }

  private gdbOf(node: ReplayNode): NodeGdb {
    if (!node.hasProcess) node.start();
    const follow = (goal: NonNullable<Goal["follow"]>): boolean => {
      this.lastStop = node.phase === "ended" ? { kind: "ended", node } : this.run({ follow: goal });
      return this.lastStop.kind === "moved";
    };
    return memo(this.gdbs, node, () => new NodeGdb(this.workspace, new GdbTarget(node, this.editor, follow)));
  }

  private nextAlarm(): Alarm | undefined {
    let first: Alarm | undefined;
    for (const alarm of this.alarms) if (!first || alarm.clock < first.clock) first = alarm;
    return first;
  }
}
