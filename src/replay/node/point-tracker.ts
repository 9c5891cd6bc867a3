/** Names each stop of a node as a point within its slice, by as short a way as is certain. */
import { Stop } from "../../agent/abi/protocol.js";
import { contains, type Range } from "../../support/collections.js";
import type { StopReport } from "./node-process.js";
import type { Point } from "./position.js";

const MAX_COUNTED_BYTES = 16;
const NOTHING: Range = { start: Infinity, end: 0 };

const again = ({ since, kind, address, count }: Point): Point => ({ since, kind, address, count: count + 1 });

export class PointTracker {
  /** Absent between slices. */
  point: Point | undefined;
  private slicesStarted = 0;
  /** The last arrival at each breakpoint. One that is not here has been in place since the slice began. */
  private readonly arrivals = new Map<number, Point>();
  /** The last change of some watched bytes. */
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

  stopped(report: StopReport): void {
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
    this.point = point ?? first(reasons & Stop.exec ? "exec" : "unknown");
  }

  /** Only of the first byte in the range is it certain here that it has changed. */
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
