/**
 * One node in a replay: how far it has come, its memory, and the physical breakpoints in it.
 *
 * The node outlives its processes. One is started when first needed, or forked from the parent's. Restoring a
 * checkpoint closes it, and the next use forks another from the checkpoint's frozen copy. So going back costs nothing
 * for the nodes that do not run afterwards.
 */
import { Stop } from "../../agent/abi/protocol.js";
import type { Epoch, Image } from "../../recording/images.js";
import { nodeLabel, withRelatives, type RecordedNode } from "../../recording/recording.js";
import { contains, memo, overlap } from "../../support/collections.js";
import { Status, UserError } from "../../support/errors.js";
import type { Output } from "./agent-connection.js";
import { NodeFailure, USER_SPACE_END, type NodeProcess, type StopReport } from "./node-process.js";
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
export interface UserChange {
  node: number;
  clock: number;
  what: string;
}

export interface SavedNode {
  /** The caller must release it when it no longer needs `restore`. */
  frozen: FrozenProcess | undefined;
  restore(): void;
}

/** The owner of the breakpoint that ends the `loading` phase. */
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
  /** How many bytes of its scratch memory hold strings from expressions, which the program may point to. */
  stringsUsed = 0;
  parent: ReplayNode | undefined;
  /** Its children in this replay, by the number of slices after which each is forked. */
  readonly children = new Map<number, ReplayNode>();
  readonly points = new PointTracker();
  private firstChange: UserChange | undefined;
  /** The nodes from which a change by the user may reach this one. */
  private relatives: Set<RecordedNode> | undefined;
  /** An epoch is the time from one exec to the next. */
  private epochIndex = 0;
  private started: NodeProcess | undefined;
  /** A copy of the node as it is now. The process is made from it when it is needed. */
  private frozen: FrozenProcess | undefined;
  /** The owners of each address. A breakpoint stays for as long as it has one. */
  private readonly breakpoints = new Map<number, Set<unknown>>();
  /** The slice counts at which a binary or a thread comes or goes, or a child is forked. The next one is last. */
  private processChanges: number[] | undefined;

  /** `spawn` starts a process for a node that has no parent. All nodes of a replay have the same `changedNodes`. */
  constructor(
    readonly recorded: RecordedNode,
    readonly spawn: (node: RecordedNode) => NodeProcess,
    private readonly listener: NodeListener,
    private readonly changedNodes: Set<ReplayNode>,
  ) {}

  get changed(): UserChange | undefined {
    return this.firstChange;
  }

  set changed(change: UserChange | undefined) {
    this.firstChange = change;
    if (change) this.changedNodes.add(this);
    else this.changedNodes.delete(this);
  }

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
    this.started ??= this.frozen?.thaw() ?? this.start();
    this.started.isChanged ||= this.changed !== undefined;
    return this.started;
  }

  start(): NodeProcess {
    if (this.sliceCount === 0) throw new UserError(`Nothing of ${this.label} can be replayed.`, Status.damaged);
    if (this.parent?.phase === "ended")
      throw new NodeFailure(this.recorded, "cannot be forked, as its parent was not replayed that far");
    if (this.parent) throw new UserError(`${this.label} has not been forked yet.`);
    return this.attach(this.spawn(this.recorded));
  }

  /** The next slice count at which probes must be placed anew, or a child has to be forked. No run goes past it. */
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

  get hasBreakpoints(): boolean {
    return this.breakpoints.size > 0;
  }

  /**
   * Starts a run with the probes ignored, which `finishRun` waits for. No probe may trap in these slices, and they must
   * end before `nextProcessChange`. The output is left in `process.output`.
   */
  beginBatch(sliceLimit: number): void {
    this.process.begin({ sliceLimit, ignoreProbesUntil: sliceLimit, wantsOutput: this.listener.wantsOutput(this) });
  }

  finishRun(): StopReport {
    const report = this.process.finish();
    this.dropFrozenCopy();
    this.points.stopped(report, report.reasons & Stop.state ? this.process.stateName() : undefined);
    if (report.reasons & (Stop.end | Stop.diverged)) this.process.closeLookahead();
    this.version++;
    this.slicesStarted = report.slicesStarted;
    this.midSlice = !(report.reasons & (Stop.boundary | Stop.end));
    return report;
  }

  /** Runs to a stop, but not past `nextProcessChange`. `polls` is for a node that is likely to run next too. */
  run(sliceLimit: number, steppedThread: number | undefined, polls: boolean): StopReport {
    const { listener } = this;
    const wantsOutput = listener.wantsOutput(this);
    const limit = Math.min(sliceLimit, this.nextProcessChange);
    this.process.isChanged ||= this.hasChangedSharer();
    this.process.begin({ sliceLimit: limit, steppedThread, wantsOutput, polls, namesInterrupts: true });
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

  /** Called when the node has run or has been changed, so that the frozen copy no longer matches it. */
  dropFrozenCopy(): void {
    this.frozen?.release();
    this.frozen = undefined;
  }

  /**
   * Saves the node for a checkpoint, between slices only. Restoring leaves none of the probes' breakpoints or watches.
   */
  save(): SavedNode {
    // The frozen copy may be out of date although this node has not run, as another may have written to shared
    // memory.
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

  /** Reads as much as is readable, as the program would see it without breakpoints and syscall patches. */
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

  private hasChangedSharer(): boolean {
    if (this.changedNodes.size === 0 || this.recorded.sharers.size === 0) return false;
    const relatives = (this.relatives ??= new Set(withRelatives([this.recorded])));
    return [...this.changedNodes].some(({ recorded }) => relatives.has(recorded));
  }

  private closeProcess(): void {
    this.started?.close();
    this.started = undefined;
  }

  private forkFrom(parent: ReplayNode): void {
    this.changed = parent.changed;
    this.stringsUsed = parent.stringsUsed;
    this.attach(parent.process.forkChild(this.recorded));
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
  const changedNodes = new Set<ReplayNode>();
  const nodes = new Map(recorded.map((node) => [node, new ReplayNode(node, spawn, listener, changedNodes)]));
  for (const [{ origin }, node] of nodes) {
    node.parent = origin && nodes.get(origin.node);
    if (node.sliceCount > 0) node.parent?.children.set(origin!.slice, node);
  }
  return [...nodes.values()];
}
