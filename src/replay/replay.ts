/** A replay of some nodes of a recording. This is the engine's face to the console and to scripts. */
import { NodeGdb, type CommandResult } from "../../gdb-bridge/node-gdb.js";
import type { SourcePlace } from "../../gdb-bridge/types.js";
import type { Workspace } from "../../gdb-bridge/workspace.js";
import type { RecordedNode, Recording } from "../recording/recording.js";
import { memo } from "../support/collections.js";
import { Status, UserError } from "../support/errors.js";
import { Evaluator } from "./expressions/evaluator.js";
import { GdbTarget } from "./gdb-target.js";
import { findNode, parseNodeList } from "./node-list.js";
import { NodeProcess } from "./node-process.js";
import { ReplayNode } from "./node.js";
import { ProbeSet } from "./probes/probe-set.js";
import { Programs } from "./program.js";
import { Scheduler, type Goal, type Stop } from "./scheduler.js";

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
  readonly nodes: ReplayNode[];
  readonly programs: Programs;
  readonly evaluator: Evaluator;
  readonly probes: ProbeSet;
  readonly alarms = new Set<Alarm>();
  private readonly scheduler: Scheduler;
  private readonly gdbs = new Map<ReplayNode, NodeGdb>();
  /** What ended the last motion that a GDB asked for. */
  private lastStop: Stop | undefined;

  constructor(
    private readonly workspace: Workspace,
    readonly recording: Recording,
    selected: readonly RecordedNode[],
  ) {
    const { hub } = workspace;
    this.programs = new Programs(workspace);
    this.evaluator = new Evaluator(this.programs, (node) => this.gdbOf(node), process.env.FRIDAY_COMPILE !== "0");
    this.probes = new ProbeSet(this.evaluator);
    this.nodes = selected.map(
      (node) => new ReplayNode(node, () => new NodeProcess(hub, recording.folder, node), this.probes),
    );
    this.scheduler = new Scheduler(this.nodes, {
      trapped: (node, report) => this.probes.trapped(node, report),
      settle: () => this.probes.settle(),
      deadline: () => this.nextAlarm()?.clock ?? Infinity,
      expire: () => {
        const alarm = this.nextAlarm()!;
        this.alarms.delete(alarm);
        return alarm.fire();
      },
      interrupted: () => hub.interrupted,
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
    return this.scheduler.run(goal);
  }

  /** Runs a GDB command on a node. If it moves the replay, `stop` is what ended the move. */
  runGdb(node: ReplayNode, command: string, mayMove: boolean): CommandResult & { stop?: Stop } {
    const result = this.gdbOf(node).run(command, mayMove);
    return { ...result, stop: result.moved ? this.lastStop : undefined };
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

  private gdbOf(node: ReplayNode): NodeGdb {
    if (node.sliceCount === 0) throw new UserError(`Nothing of ${node.label} can be replayed.`, Status.damaged);
    const follow = (goal: NonNullable<Goal["follow"]>): boolean =>
      (this.lastStop = node.phase === "ended" ? { kind: "ended", node } : this.run({ follow: goal })).kind === "moved";
    return memo(this.gdbs, node, () => new NodeGdb(this.workspace, new GdbTarget(node, follow)));
  }

  private nextAlarm(): Alarm | undefined {
    let first: Alarm | undefined;
    for (const alarm of this.alarms) if (!first || alarm.clock < first.clock) first = alarm;
    return first;
  }
}
