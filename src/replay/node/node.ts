/** One node in a replay: how far it has come, its memory, and the physical breakpoints in it. */
import { Stop } from "../../agent/abi/protocol.js";
import type { Epoch, Image } from "../../recording/images.js";
import { nodeLabel, type RecordedNode } from "../../recording/recording.js";
import { contains, memo, overlap } from "../../support/collections.js";
import { Status, UserError } from "../../support/errors.js";
import type { Output } from "./agent-connection.js";
import { NodeFailure, type NodeProcess, type StopReport } from "./node-process.js";
import { FrozenProcess } from "./frozen-process.js";
import { PointTracker } from "./point-tracker.js";

/** A node is `loading` from a program's first instruction, which is the dynamic linker's, to its entry point. */
export type Phase = "waiting" | "loading" | "running" | "ended";

export interface NodeListener {
  /** The node's process has started, or the set of its binaries has changed. */
  imagesChanged(node: ReplayNode): void;
  /** It has another thread, or one less. */
  threadsChanged(node: ReplayNode): void;
  /** It has run an exec, so nothing that was placed in it is there any more. */
  replaced(node: ReplayNode): void;
  wantsOutput(node: ReplayNode): boolean;
  output(node: ReplayNode, output: Output): void;
}

/** The first change that the user made to a node, or to one that it has been forked from or shares memory with. */
export interface Tampering {
  node: number;
  clock: number;
  what: string;
}

export interface SavedNode {
  /** Whoever keeps the rest must release it. */
  frozen: FrozenProcess | undefined;
  restore(): void;
}

const USER_SPACE_END = 2 ** 47;
const ENTRY_POINT = Symbol("entry point");

export class ReplayNode {
  phase: Phase = "waiting";
  slicesStarted = 0;
  /** It has stopped before the end of the last slice that it started. */
  midSlice = false;
  /** Changes whenever it has run. */
  version = 0;
  /** The binaries that are loaded now. */
  images: Image[] = [];
  changed: Tampering | undefined;
  /** How much of its scratch memory holds strings that it may point to. */
  stringsUsed = 0;
  parent: ReplayNode | undefined;
  /** Its children in this replay, by the number of slices after which each is forked. */
  readonly children = new Map<number, ReplayNode>();
  readonly points = new PointTracker();
  private epochIndex = 0;
  private started: NodeProcess | undefined;
  /** A copy of the node as it is now. The process is made from it when it is needed. */
  private frozen: FrozenProcess | undefined;
  private readonly breakpoints = new Map<number, Set<unknown>>();
  /** The numbers of slices after which a binary or a thread comes or goes, or a child is forked. The next one is last. */
  private processChanges: number[] | undefined;

  /** `spawn` starts a process for a node that has no parent. */
  constructor(
    readonly recorded: RecordedNode,
    readonly spawn: (node: RecordedNode) => NodeProcess,
    private readonly listener: NodeListener,
  ) {}

  get epoch(): Epoch {
    return this.recorded.epochs[this.epochIndex]!;
  }

  get id(): number {
    return this.recorded.id;
  }

  get name(): string {
    return this.recorded.name;
  }

  get label(): string {
    return nodeLabel(this.recorded);
  }

  get sliceCount(): number {
    return Math.max(this.recorded.clocks.length - 1, 0);
  }

  /** The slice that runs next. When it equals `sliceCount`, only the node's end is left. */
  get nextSlice(): number {
    return this.midSlice ? this.slicesStarted - 1 : this.slicesStarted;
  }

  get nextClock(): number {
    return this.recorded.clocks.at(this.nextSlice) ?? 0;
  }

  /** The node's own Unix time. */
  get realTime(): number {
    return (
      this.recorded.realTimes.at(this.phase === "ended" ? this.nextSlice : Math.max(this.slicesStarted - 1, 0)) ?? 0
    );
  }

  get hasProcess(): boolean {
    return this.started !== undefined || this.frozen !== undefined;
  }

  /** Starts the process when it is first needed. */
  get process(): NodeProcess {
    return (this.started ??= this.frozen?.thaw() ?? this.start());
  }

  start(): NodeProcess {
    if (this.sliceCount === 0) throw new UserError(`Nothing of ${this.label} can be replayed.`, Status.damaged);
    if (this.parent?.phase === "ended")
      throw new NodeFailure(this.recorded, "cannot be forked, as its parent was not replayed that far");
    if (this.parent) throw new UserError(`${this.label} has not been forked yet.`);
    return this.attach(this.spawn(this.recorded));
  }

  /** The number of slices after which probes must be placed anew, or a child has to be made. */
  get nextProcessChange(): number {
    const changes = (): number[] =>
      this.recorded.epochs.flatMap(({ images, threadLocalsAt, firstSlice }) => [
        firstSlice + 1,
        threadLocalsAt,
        ...images.flatMap((image) => [image.loadedAt, image.unloadedAt]),
      ]);
    this.processChanges ??= [
      ...new Set([...changes(), ...this.children.keys(), ...this.recorded.threadChanges, Infinity]),
    ]
      .filter((slices) => slices > this.nextSlice)
      .sort((a, b) => b - a);
    return this.processChanges.at(-1)!;
  }

  get hasProbes(): boolean {
    return this.breakpoints.size > 0 || this.process.isWatched;
  }

  /** For slices in which no probe traps, and which end before the next landmark. The output is left in the process. */
  beginBatch(sliceLimit: number): void {
    this.process.begin({ sliceLimit, ignoreProbesUntil: sliceLimit, wantsOutput: this.listener.wantsOutput(this) });
  }

  finishRun(): StopReport {
    const report = this.process.finish();
    this.dropFrozenCopy();
    this.points.stopped(report);
    if (report.reasons & (Stop.end | Stop.diverged)) this.process.closeLookahead();
    this.version++;
    this.slicesStarted = report.slicesStarted;
    this.midSlice = !(report.reasons & (Stop.boundary | Stop.end));
    return report;
  }

  /** Runs, but not past a landmark. It `polls` if it is likely to be the next one to run, too. */
  run(sliceLimit: number, steppedThread: number | undefined, polls: boolean): StopReport {
    const { listener } = this;
    const wantsOutput = listener.wantsOutput(this);
    this.process.begin({ sliceLimit: Math.min(sliceLimit, this.nextProcessChange), steppedThread, wantsOutput, polls });
    const report = this.finishRun();
    for (const written of this.process.output.splice(0)) listener.output(this, written);
    if (this.phase === "waiting") this.phase = this.parent ? "running" : "loading";
    if (report.reasons & Stop.exec) this.enterNextProgram();
    if (this.phase === "loading" && report.reasons & Stop.breakpoint && report.pc === this.epoch.programEntry) {
      this.phase = "running";
      this.removeBreakpoint(report.pc, ENTRY_POINT);
    }
    if (this.nextSlice >= this.nextProcessChange) {
      const change = this.processChanges!.pop()!;
      this.children.get(change)?.forkFrom(this);
      this.updateImages();
      if (this.recorded.threadChanges.has(change)) listener.threadsChanged(this);
    }
    return report;
  }

  /** It has run, or has been changed. */
  dropFrozenCopy(): void {
    this.frozen?.release();
    this.frozen = undefined;
  }

  /** Only between slices. Restoring leaves no breakpoint and no watch in it. */
  save(): SavedNode {
    // Another node may have written to the memory that it shares.
    const shares = this.hasProcess && this.epoch.shared.length > 0;
    if (shares) this.dropFrozenCopy();
    if (this.started) this.frozen ??= new FrozenProcess(this.started);
    if (this.phase === "ended" && !shares) this.closeProcess();
    const { phase, slicesStarted, midSlice, images, changed, stringsUsed, epochIndex, frozen } = this;
    const restore = (): void => {
      this.closeProcess();
      this.dropFrozenCopy();
      this.frozen = frozen?.hold();
      Object.assign(this, { phase, slicesStarted, midSlice, images, changed, stringsUsed, epochIndex });
      this.processChanges = undefined;
      this.version++;
      this.points.clear();
      this.breakpoints.clear();
      if (shares) this.started = frozen!.thaw(); // This puts the shared memory back, before any sharer runs.
      if (frozen && (phase === "loading" || (phase === "waiting" && !this.parent)))
        this.addBreakpoint(this.epoch.programEntry, ENTRY_POINT);
    };
    return { frozen: frozen?.hold(), restore };
  }

  imageAt(address: number): Image | undefined {
    return this.images.find((image) => contains(image, address));
  }

  /** As much as is readable, and as the program would see it without friday. */
  read(address: number, length: number): Buffer {
    if (address + length > USER_SPACE_END) return Buffer.alloc(0);
    const wanted = { start: address, end: address + length };
    const isCode = this.images.some(({ bias, binary }) =>
      binary.code.some((segment) =>
        overlap(wanted, { start: bias + segment.address, end: bias + segment.address + segment.memorySize }),
      ),
    );
    return isCode ? this.process.readCode(address, length) : this.process.read(address, length);
  }

  addBreakpoint(address: number, owner: unknown): void {
    if (!this.breakpoints.has(address)) {
      this.process.setBreakpoint(address, { enabled: true });
      this.points.breakpointAdded(address);
    }
    memo(this.breakpoints, address, () => new Set()).add(owner);
  }

  removeBreakpoint(address: number, owner: unknown): void {
    const owners = this.breakpoints.get(address);
    if (!owners?.delete(owner) || owners.size > 0) return;
    this.breakpoints.delete(address);
    if (this.phase !== "ended") this.process.setBreakpoint(address, { enabled: false });
  }

  breakpointOwners(address: number): unknown[] {
    return [...(this.breakpoints.get(address) ?? [])];
  }

  private closeProcess(): void {
    this.started?.close();
    this.started = undefined;
  }

  private forkFrom(parent: ReplayNode): void {
    this.changed = parent.changed;
    this.stringsUsed = parent.stringsUsed;
    this.attach(parent.process.branch(this.recorded));
  }

  private attach(process: NodeProcess): NodeProcess {
    this.started = process;
    if (!this.parent) this.addBreakpoint(this.epoch.programEntry, ENTRY_POINT);
    this.updateImages();
    return process;
  }

  private enterNextProgram(): void {
    this.epochIndex++;
    this.phase = "loading";
    this.breakpoints.clear();
    this.listener.replaced(this);
    this.addBreakpoint(this.epoch.programEntry, ENTRY_POINT);
    this.updateImages();
  }

  private updateImages(): void {
    const images = this.epoch.images.filter(
      (image) => image.loadedAt <= this.nextSlice && this.nextSlice < image.unloadedAt,
    );
    const same = images.length === this.images.length && images.every((image, i) => image === this.images[i]);
    if (same && this.nextSlice !== this.epoch.threadLocalsAt) return;
    this.images = images;
    this.listener.imagesChanged(this);
  }
}

/** The nodes of a replay, linked to their parents, which must be among them. */
export function makeNodes(
  recorded: readonly RecordedNode[],
  spawn: ReplayNode["spawn"],
  listener: NodeListener,
): ReplayNode[] {
  const nodes = new Map(recorded.map((node) => [node, new ReplayNode(node, spawn, listener)]));
  for (const [{ origin }, node] of nodes) {
    node.parent = origin && nodes.get(origin.node);
    if (node.sliceCount > 0) node.parent?.children.set(origin!.slice, node);
  }
  return [...nodes.values()];
}
