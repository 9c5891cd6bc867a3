/**
 * Gives each stop of a node a Point, by which another replay can find the same instruction (see position.ts).
 *
 * Any stop could be named by counting from the one before, but the chain would then grow with every stop. So events are
 * counted from as early as the count is certain: arrivals at an address from when its breakpoint was set, and changes
 * of a byte from when it began to be watched. Both are usually the start of the slice, which makes a chain of one link.
 */
import { Stop } from "../../agent/abi/protocol.js";
import { contains, type Range } from "../../support/collections.js";
import type { StopReport } from "./node-process.js";
import { statePoint, type Point } from "./position.js";
import type { StateName } from "./state-name.js";

const MAX_COUNTED_BYTES = 16;
const NOTHING: Range = { start: Infinity, end: 0 };

const again = ({ since, kind, address, count }: Point): Point => ({ since, kind, address, count: count + 1 });

export class PointTracker {
  /** Absent between slices. */
  point: Point | undefined;
  private slicesStarted = 0;
  /**
   * The last arrival at each breakpoint. One that is not here has been in place, and not hit, since the slice began.
   */
  private readonly arrivals = new Map<number, Point>();
  /** The last change of each byte whose changes are being counted. */
  private readonly changes = new Map<number, Point>();
  /** The same bytes have been watched since this point, and those outside `touched` have not changed. */
  private watchedSince: Point | undefined;
  private touched = NOTHING;

  clear(): void {
    this.point = undefined;
    if (this.arrivals.size > 0) this.arrivals.clear();
    this.watchesChanged();
  }

  breakpointAdded(address: number): void {
    if (this.point) this.arrivals.set(address, { since: this.point, kind: "arrival", address, count: 0 });
  }

  watchesChanged(): void {
    if (this.changes.size > 0) this.changes.clear();
    this.watchedSince = this.point;
    this.touched = NOTHING;
  }

  /** `state` is the name that the node has given its state, if it has. */
  stopped(report: StopReport, state: StateName | undefined): void {
    const { reasons, pc } = report;
    if (report.slicesStarted !== this.slicesStarted || reasons & (Stop.boundary | Stop.end)) this.clear();
    this.slicesStarted = report.slicesStarted;
    if (reasons & (Stop.boundary | Stop.end)) return;
    const last = this.point;
    const first = (kind: Point["kind"]): Point => ({ since: last, kind, address: 0, count: 1 });
    let point = reasons & Stop.watch ? this.countChange(report) : undefined;
    if (reasons & Stop.breakpoint) {
      point = again(this.arrivals.get(pc) ?? { since: undefined, kind: "arrival", address: pc, count: 0 });
      this.arrivals.set(pc, point);
    }
    if (reasons & Stop.step) point ??= last?.kind === "step" ? again(last) : first("step");
    if (state) point ??= statePoint(state);
    if (reasons & Stop.exec) point ??= first("exec");
    // Otherwise the node has diverged, or it is in a batch and goes on at once.
    this.point = point ?? last;
  }

  /**
   * Counts a change of the range's first byte, the only one that is certain to have changed. The counts of the others
   * become uncertain, and start again.
   */
  private countChange({ changedStart: address, changedEnd: end }: StopReport): Point {
    const { changes, touched } = this;
    const since = contains(touched, address) ? this.point : this.watchedSince;
    const point = again(changes.get(address) ?? { since, kind: "change", address, count: 0 });
    for (const byte of changes.keys())
      if (contains({ start: address, end }, byte) || changes.size >= MAX_COUNTED_BYTES) changes.delete(byte);
    changes.set(address, point);
    this.touched = { start: Math.min(touched.start, address), end: Math.max(touched.end, end) };
    return point;
  }
}
