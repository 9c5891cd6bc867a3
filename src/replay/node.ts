/** One node in a replay: how far it has come, its memory, and the physical breakpoints in it. */
import { Stop } from "../agent/protocol.js";
import type { Image } from "../recording/images.js";
import { nodeLabel, type RecordedNode } from "../recording/recording.js";
import { contains, memo, overlap } from "../support/collections.js";
import { Status, UserError } from "../support/errors.js";
import type { NodeProcess, StopReport } from "./node-process.js";

/** A node is `loading` from its first instruction, which is the dynamic linker's, to the program's entry point. */
export type Phase = "waiting" | "loading" | "running" | "ended";

export interface NodeListener {
  /** The node's process has started, or the set of its binaries has changed. */
  imagesChanged(node: ReplayNode): void;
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
  images: Image[];
  private started: NodeProcess | undefined;
  private readonly breakpoints = new Map<number, Set<unknown>>();

  constructor(
    readonly recorded: RecordedNode,
    readonly spawn: () => NodeProcess,
    private readonly listener: NodeListener,
  ) {
    this.images = this.loadedImages();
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
    return this.recorded.clocks[this.nextSlice] ?? 0;
  }

  /** The node's own Unix time. */
  get realTime(): number {
    return this.recorded.realTimes[this.phase === "ended" ? this.nextSlice : Math.max(this.slicesStarted - 1, 0)] ?? 0;
  }

  get hasProcess(): boolean {
    return this.started !== undefined;
  }

  /** Starts the process when it is first needed. */
  get process(): NodeProcess {
    return this.started ?? this.start();
  }

  start(): NodeProcess {
    if (this.sliceCount === 0) throw new UserError(`Nothing of ${this.label} can be replayed.`, Status.damaged);
    this.started = this.spawn();
    this.addBreakpoint(this.recorded.programEntry, ENTRY_POINT);
    this.listener.imagesChanged(this);
    return this.started;
  }

  /** Runs, but not past a point where a binary comes or goes, as probes must then be placed anew. */
  run(sliceLimit: number, step: boolean): StopReport {
    const changes = this.recorded.images.flatMap((image) => [image.loadedAt, image.unloadedAt]);
    const nextChange = Math.min(...changes.filter((slices) => slices > this.nextSlice));
    const report = this.process.run(Math.min(sliceLimit, nextChange), step);
    this.version++;
    this.slicesStarted = report.slicesStarted;
    this.midSlice = !(report.reasons & (Stop.boundary | Stop.end));
    if (this.phase === "waiting") this.phase = "loading";
    if (this.phase === "loading" && report.reasons & Stop.breakpoint && report.pc === this.recorded.programEntry) {
      this.phase = "running";
      this.removeBreakpoint(report.pc, ENTRY_POINT);
    }
    if (this.nextSlice >= nextChange) this.updateImages();
    return report;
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
    if (!this.breakpoints.has(address)) this.process.setBreakpoint(address, true);
    memo(this.breakpoints, address, () => new Set()).add(owner);
  }

  removeBreakpoint(address: number, owner: unknown): void {
    const owners = this.breakpoints.get(address);
    if (!owners?.delete(owner) || owners.size > 0) return;
    this.breakpoints.delete(address);
    if (this.phase !== "ended") this.process.setBreakpoint(address, false);
  }

  breakpointOwners(address: number): unknown[] {
    return [...(this.breakpoints.get(address) ?? [])];
  }

  private loadedImages(): Image[] {
    return this.recorded.images.filter(
      (image) => image.loadedAt <= this.nextSlice && this.nextSlice < image.unloadedAt,
    );
  }

  private updateImages(): void {
    this.images = this.loadedImages();
    this.listener.imagesChanged(this);
  }
}
