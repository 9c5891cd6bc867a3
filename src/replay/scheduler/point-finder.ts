/**
 * Brings a node to a given point within a slice. A point is the end of a chain of counted events (see position.ts),
 * such as the third arrival at an address and then two steps. For each link of the chain in turn, the finder sets a
 * breakpoint, watches a byte, asks for single steps or seeks a state, and counts the stops. It must exist from the
 * slice's start.
 */
import { Stop } from "../../agent/abi/protocol.js";
import { contains } from "../../support/collections.js";
import type { StopReport } from "../node/node-process.js";
import type { ReplayNode } from "../node/node.js";
import type { Point } from "../node/position.js";
import { isSameState } from "../node/state-name.js";
import type { WatchedMemories } from "../node/watched-memories.js";

export class PointFinder {
  /** The link that is being followed, and how many of its events have been seen. */
  private index = 0;
  private count = 0;
  /** The byte whose changes are being counted, as it was before the run. */
  private before: number | undefined;
  private isSeekingState = false;

  constructor(
    readonly node: ReplayNode,
    private readonly chain: Point[],
    private readonly watched: WatchedMemories,
  ) {}

  get hasArrived(): boolean {
    return this.index === this.chain.length;
  }

  /** Called before each run of the node. Returns whether that run must be a single step. */
  prepare(): boolean {
    const { kind, address, state } = this.chain[this.index]!;
    if (state && !this.isSeekingState) this.node.process.seekState(state);
    this.isSeekingState = state !== undefined;
    if (kind === "arrival") this.node.addBreakpoint(address, this);
    if (kind === "change") {
      this.watched.set(this, [{ start: address, end: address + 1 }]);
      this.before = this.node.read(address, 1)[0];
    }
    return kind === "step";
  }

  observe(report: StopReport): void {
    const link = this.chain[this.index]!;
    if (!this.counts(link, report)) return;
    this.count++;
    if (this.count < link.count) return;
    this.release();
    this.index++;
    this.count = 0;
  }

  release(): void {
    const link = this.chain[this.index];
    if (link?.kind === "arrival") this.node.removeBreakpoint(link.address, this);
    if (link?.kind === "change") this.watched.set(this, []);
    if (this.isSeekingState && this.node.phase !== "ended") this.node.process.releaseState(link!.state!);
    this.isSeekingState = false;
  }

  private counts({ kind, address, state }: Point, report: StopReport): boolean {
    const { reasons, pc, changedStart: start, changedEnd: end } = report;
    if (state) return (reasons & Stop.state) !== 0 && isSameState(state, this.node.process.stateName());
    if (kind === "arrival") return (reasons & Stop.breakpoint) !== 0 && pc === address;
    if (kind !== "change") return (reasons & (kind === "step" ? Stop.step : Stop.exec)) !== 0;
    if (!(reasons & Stop.watch) || !contains({ start, end }, address)) return false;
    // Of the reported range, only the first byte is certain to have changed.
    return address === start || this.node.read(address, 1)[0] !== this.before;
  }
}
