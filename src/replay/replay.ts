/** A replay of some nodes of a recording. This is the engine's face to the console and to scripts. */
import { NodeGdb, type CommandResult } from "../../gdb-bridge/node-gdb.js";
import type { SourcePlace } from "../../gdb-bridge/types.js";
import type { Workspace } from "../../gdb-bridge/workspace.js";
import { withRelatives, type RecordedNode, type Recording } from "../recording/recording.js";
import { memo } from "../support/collections.js";
import { UserError } from "../support/errors.js";
import { changesProgram } from "./edit.js";
import { Editor, describeTampering } from "./editor.js";
import { Evaluator } from "./expressions/evaluator.js";
import { GdbTarget } from "./gdb-target.js";
import { findNode, parseNodeList } from "./node-list.js";
import { NodeProcess } from "./node-process.js";
import { makeNodes, type ReplayNode } from "./node.js";
import { ProbeSet } from "./probes/probe-set.js";
import { Programs } from "./program.js";
import { Scheduler, type Goal, type Stop } from "./scheduler.js";
import { WatchedMemories } from "./watched-memories.js";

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

export class Replay {
  /** The nodes that were asked for. Their ancestors and sharers are replayed too, unseen. */
  readonly nodes: ReplayNode[];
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
  private readonly gdbs = new Map<ReplayNode, NodeGdb>();
  /** What ended the last motion that a GDB asked for. */
  private lastStop: Stop | undefined;

  constructor(
    private readonly workspace: Workspace,
    readonly recording: Recording,
    selected: readonly RecordedNode[],
    ended?: (node: ReplayNode) => void,
  ) {
    const { hub } = workspace;
    this.programs = new Programs(workspace);
    this.editor = new Editor(this.programs, {
      clock: () => this.clock,
      edited: (node, patch) => {
        this.probes.hits.edited(
          node,
          patch.memory.map(({ address, bytes }) => ({ start: address, end: address + bytes.length })),
        );
        if (changesProgram(patch)) this.onChange?.(node);
      },
      flush: (node) => {
        const printed = Buffer.concat(node.process.output.splice(0).map(({ bytes }) => bytes));
        if (printed.length > 0) this.onCallOutput?.(printed.toString());
      },
    });
    this.evaluator = new Evaluator(
      this.programs,
      (node) => this.gdbOf(node),
      this.editor,
      process.env.FRIDAY_COMPILE !== "0",
    );
    this.probes = new ProbeSet(this.evaluator, new WatchedMemories());
    const all = makeNodes(withRelatives(selected), (node) => NodeProcess.start(hub, recording.folder, node), {
      wantsOutput: (node) => this.onOutput !== undefined && wanted.has(node.recorded),
      output: (node, { fd, bytes, slicesStarted, thread }) =>
        this.onOutput?.(node, fd, bytes, slicesStarted - 1, thread),
      threadsChanged: (node) => this.probes.threadsChanged(node),
      imagesChanged: (node) => this.probes.imagesChanged(node),
      replaced: (node) => {
        this.gdbs.get(node)?.close();
        this.gdbs.delete(node);
        this.probes.replaced(node);
      },
    });
    const wanted = new Set(selected);
    this.nodes = all.filter((node) => wanted.has(node.recorded));
    this.scheduler = new Scheduler(all, {
      ended: (node) => ended?.(node),
      trapped: (node, report) => this.probes.hits.trapped(node, report),
      settle: () => this.probes.hits.settle(),
      deadline: () => this.nextAlarm()?.clock ?? Infinity,
      expire: () => {
        const alarm = this.nextAlarm()!;
        this.alarms.delete(alarm);
        return alarm.fire();
      },
      interrupted: () => hub.interrupted,
      blame: (node) => {
        const { changed } =
          [node, ...all.filter(({ recorded }) => node.recorded.sharers.has(recorded))].find((each) => each.changed) ??
          {};
        return changed ? ` That may be because ${describeTampering(changed)}.` : "";
      },
      progress: () => this.onProgress?.(),
    });
  }

  get clock(): number {
    return this.scheduler.clock;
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
      const stop = this.scheduler.run(goal);
      if (stop.kind !== "crashed" || this.nodes.includes(stop.node)) return stop;
    }
  }

  /** Runs a GDB command on a node. If it moves the replay, `stop` is what ended the move. */
  runGdb(node: ReplayNode, command: string, mayMove: boolean): CommandResult & { stop?: Stop } {
    const result = this.gdbOf(node).run(command, mayMove);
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

  /** The stack of the thread that ran last, if GDB can give it. */
  backtrace(node: ReplayNode): string | undefined {
    try {
      return this.gdbOf(node).run(`backtrace ${MAX_BACKTRACE}`, false).output.trimEnd();
    } catch (error) {
      if (error instanceof UserError) return undefined;
      throw error;
    }
  }

  private gdbOf(node: ReplayNode): NodeGdb {
    if (!node.hasProcess) node.start();
    const follow = (goal: NonNullable<Goal["follow"]>): boolean =>
      (this.lastStop = node.phase === "ended" ? { kind: "ended", node } : this.run({ follow: goal })).kind === "moved";
    return memo(this.gdbs, node, () => new NodeGdb(this.workspace, new GdbTarget(node, this.editor, follow)));
  }

  private nextAlarm(): Alarm | undefined {
    let first: Alarm | undefined;
    for (const alarm of this.alarms) if (!first || alarm.clock < first.clock) first = alarm;
    return first;
  }
}
