/** The browser scrolls an empty box of the diagram's size, and a canvas that stays in place shows the part in view. */
import type { Layout } from "../layout.js";
import {
  GUTTER,
  HEADER,
  MARGIN,
  Painter,
  ROW_HEIGHT,
  Relation,
  extentOf,
  laneWidthFor,
  rowAt,
  xOf,
  yOf,
  type Emphasis,
  type View,
} from "../paint.js";
import type { Picture } from "../picture.js";
import { CanvasSurface } from "./canvas.js";
import { byId } from "./dom.js";

const MAX_ZOOM = 1.5;
const NARROWEST_LANE = 6;
/** At full size. Labels run across lanes, so many fit side by side. Lanes grow to fill the window. */
const LANE_WIDTH = 56;
/** How near to a dot a click must be, and how far along its label. */
const REACH = 12;
const LABEL_REACH = 160;

export class Viewport {
  emphasis: Emphasis = {};
  private zoom = 1;
  private pending = false;
  private readonly scroller = byId("scroller");
  private readonly surface = new CanvasSurface(byId<HTMLCanvasElement>("canvas"));

  constructor(
    private readonly picture: Picture,
    public layout: Layout,
  ) {
    this.scroller.addEventListener("scroll", () => this.redraw());
    new ResizeObserver(() => this.resize()).observe(this.scroller);
    this.resize();
  }

  get view(): View {
    const { scrollLeft: left, scrollTop: top, clientWidth: width, clientHeight: height } = this.scroller;
    const wanted = Math.max(NARROWEST_LANE, LANE_WIDTH * Math.max(this.zoom, this.zoom ** 3));
    const laneWidth = Math.max(wanted, laneWidthFor(this.layout.lanes.length, width));
    return { left, top, width, height, laneWidth, rowHeight: ROW_HEIGHT * this.zoom };
  }

  redraw(): void {
    if (this.pending) return;
    this.pending = true;
    requestAnimationFrame(() => {
      this.pending = false;
      const { view } = this;
      this.surface.begin(view.width, view.height);
      new Painter(this.surface, this.picture, this.layout, view, this.emphasis).paint();
    });
  }

  /** What was at the top stays there. */
  setLayout(layout: Layout): void {
    const { events, rowStarts } = this.layout;
    const { top, rowHeight } = this.view;
    const first = events[rowStarts[Math.floor(top / rowHeight)] ?? 0] ?? 0;
    this.layout = layout;
    this.resize();
    const dot = layout.events.findIndex((v) => v >= first);
    this.scroller.scrollTop = (layout.rows.at(dot) ?? 0) * rowHeight + (top % rowHeight);
  }

  /** The point (x, y) of the view stays where it is. */
  zoomBy(factor: number, [x, y] = this.focus): void {
    const before = this.view;
    const column = (x - xOf(0, before)) / before.laneWidth;
    const row = (y - yOf(0, before)) / before.rowHeight;
    this.zoom = Math.max(this.fittingZoom, Math.min(MAX_ZOOM, this.zoom * factor));
    this.resize();
    const after = this.view;
    this.scroller.scrollBy(xOf(column, after) - x, yOf(row, after) - y);
  }

  toggleFit(): void {
    this.zoomBy((this.zoom > this.fittingZoom ? this.fittingZoom : 1) / this.zoom);
  }

  /** Scrolls to an event, unless it is in view. */
  reveal(v: number): void {
    const { view, layout } = this;
    const dot = layout.dotOf[v]!;
    const x = xOf(layout.columns[dot]!, view);
    const y = yOf(layout.rows[dot]!, view);
    const across = x < GUTTER || x > view.width - LABEL_REACH / 2 ? x - view.width / 2 : 0;
    const down = y < HEADER + MARGIN / 2 || y > view.height - MARGIN / 2 ? y - view.height / 2 : 0;
    this.scroller.scrollBy(across, down);
  }

  /** The dot that is nearest to a point of the view, or whose label is there. */
  dotAt(x: number, y: number): number | undefined {
    const { view, layout } = this;
    if (x < GUTTER || y < HEADER) return undefined;
    const startAt = (at: number): number => layout.rowStarts[rowAt(at, layout, view)]!;
    let best: number | undefined;
    let least = Infinity;
    for (let dot = startAt(y - REACH); dot < startAt(y + REACH); dot++) {
      const dx = x - xOf(layout.columns[dot]!, view);
      const dy = y - yOf(layout.rows[dot]!, view);
      const onLabel = dx > 0 && dx < LABEL_REACH && Math.abs(dy) < view.rowHeight / 2;
      const distance = Math.hypot(dx, dy);
      if ((distance < REACH || onLabel) && distance < least) {
        best = dot;
        least = distance;
      }
    }
    return best;
  }

  /** The selected event if it is in view, and else the middle. */
  private get focus(): [x: number, y: number] {
    const { view, layout } = this;
    const dot = layout.dotOf[this.emphasis.relations?.indexOf(Relation.selected) ?? -1] ?? -1;
    const [x, y] = dot < 0 ? [0, 0] : [xOf(layout.columns[dot]!, view), yOf(layout.rows[dot]!, view)];
    return x > GUTTER && x < view.width && y > HEADER && y < view.height ? [x, y] : [view.width / 2, view.height / 2];
  }

  private get fittingZoom(): number {
    const { clientWidth: width, clientHeight: height } = this.scroller;
    const down = (height - HEADER - 2 * MARGIN) / (ROW_HEIGHT * this.layout.rowStarts.length);
    return Math.max(1e-6, Math.min(1, down, laneWidthFor(this.layout.lanes.length, width) / LANE_WIDTH));
  }

  private resize(): void {
    const { laneWidth, rowHeight } = this.view;
    const [width, height] = extentOf(this.layout, laneWidth, rowHeight);
    Object.assign(byId("extent").style, { width: `${width}px`, height: `${height}px` });
    this.redraw();
  }
}
