/**
 * Draws the part of a layout that is in view, on a canvas or as SVG. The work is bounded by the pixels, not by the
 * events: seen from afar, dots and arrows that would cover each other are drawn once.
 */
import type { Layout } from "./layout.js";
import { EMPHASIS, THEME, colourOf } from "./palette.js";
import { MARKS, forEachEdge, type Picture } from "./picture.js";

export interface TextStyle {
  colour: string;
  bold?: boolean;
  anchor?: "start" | "end";
}

export interface Surface {
  /** Sets the opacity of all that is drawn next. */
  fade(opacity: number): void;
  box(x: number, y: number, width: number, height: number, colour: string): void;
  line(x1: number, y1: number, x2: number, y2: number, colour: string, dashed: boolean): void;
  polygon(points: number[], colour: string, event?: number): void;
  dot(x: number, y: number, radius: number, colour: string, event?: number): void;
  /** `y` is the middle of the line. */
  text(x: number, y: number, text: string, style: TextStyle): void;
}

export interface View {
  left: number;
  top: number;
  width: number;
  height: number;
  laneWidth: number;
  rowHeight: number;
}

/** How an event relates to the selected one. These are bits: the selected event is in its own past and future. */
export const Relation = { none: 0, past: 1, future: 2, selected: 3 } as const;

/** Both are indexed by event: its `Relation`, and 1 if it matches the search. */
export interface Emphasis {
  relations?: Uint8Array;
  matches?: Uint8Array;
}

export const FONT = { size: 12, family: "ui-monospace, Menlo, Consolas, 'DejaVu Sans Mono', monospace", width: 7.3 };
export const HEADER = 44;
export const GUTTER = 60;
export const MARGIN = 16;
export const ROW_HEIGHT = 22;
/** Room for the labels of the last lane, in pixels. */
const LAST_LABEL_WIDTH = 130;
/** Rows that are lower than this many pixels get no labels. */
const MIN_LABELLED_ROW_HEIGHT = 13;
/** The opacity of what is concurrent with the selected event. */
const FADED_OPACITY = 0.4;
const MAX_ARROWS = 3000;
/** The opacity of what keeps a label readable over lines, and of arrows seen from afar. */
const LABEL_BACKGROUND_OPACITY = 0.8;
const ZOOMED_OUT_OPACITY = 0.5;
const HALOS = ["", EMPHASIS.past, EMPHASIS.future, EMPHASIS.selected];

export const xOf = (column: number, { left, laneWidth }: View): number => GUTTER + MARGIN + column * laneWidth - left;
export const yOf = (row: number, { top, rowHeight }: View): number => HEADER + MARGIN + row * rowHeight - top;
/** The first row at or below `y`. */
export const rowAt = (y: number, { rowStarts }: Layout, view: View): number =>
  Math.max(0, Math.min(rowStarts.length - 1, Math.ceil((y - yOf(0, view)) / view.rowHeight)));
export const laneWidthFor = (lanes: number, width: number): number =>
  (width - GUTTER - MARGIN - LAST_LABEL_WIDTH) / Math.max(lanes, 1);

export const extentOf = ({ lanes, rowStarts }: Layout, laneWidth: number, rowHeight: number): [number, number] => [
  Math.floor(GUTTER + MARGIN + lanes.length * laneWidth + LAST_LABEL_WIDTH),
  Math.floor(HEADER + 2 * MARGIN + Math.max(rowStarts.length - 2, 0) * rowHeight),
];

function clip(text: string, width: number): string {
  const room = Math.floor(width / FONT.width);
  return text.length <= room ? text : room < 2 ? "" : `${text.slice(0, room - 1).trimEnd()}…`;
}

export class Painter {
  private readonly radius: number;
  private readonly rows: [first: number, end: number];

  constructor(
    private readonly surface: Surface,
    private readonly picture: Picture,
    private readonly layout: Layout,
    private readonly view: View,
    private readonly emphasis: Emphasis = {},
  ) {
    this.rows = [rowAt(HEADER - MARGIN, layout, view), rowAt(view.height + MARGIN, layout, view)];
    this.radius = Math.max(1.5, Math.min(4.5, view.rowHeight / 3));
  }

  /** With `allArrows`, no arrow is left out however many there are. */
  paint({ allArrows = false } = {}): void {
    const { surface, view } = this;
    surface.box(0, 0, view.width, view.height, THEME.background);
    const hosts = this.hostsInView();
    for (const { x, width, odd } of hosts) if (odd) surface.box(x, 0, width, view.height, THEME.band);
    this.layout.spans.forEach(([first, last], column) => {
      const x = xOf(column, view);
      const top = Math.max(yOf(first, view), 0);
      const bottom = Math.min(yOf(last, view), view.height);
      if (this.isInView(x) && top < bottom) surface.box(x - 1, top, 2, bottom - top, THEME.lane);
    });
    const dots = this.dotsInView();
    for (const dot of dots) this.halo(dot);
    this.arrows(allArrows);
    if (view.rowHeight >= MIN_LABELLED_ROW_HEIGHT) this.labels();
    for (const dot of dots) this.dot(dot);
    surface.fade(1);
    this.gutter();
    this.header(hosts);
  }

  private isInView(x: number): boolean {
    return x > GUTTER - MARGIN && x < this.view.width + MARGIN;
  }

  private hostsInView(): { host: string; x: number; width: number; odd: boolean }[] {
    const { view, picture, layout } = this;
    const hosts: ReturnType<Painter["hostsInView"]> = [];
    const padding = Math.min(MARGIN, view.laneWidth / 2);
    layout.lanes.forEach((thread, column) => {
      const { host } = picture.threads[thread]!;
      if (hosts.at(-1)?.host !== host)
        hosts.push({ host, x: xOf(column, view) - padding, width: 0, odd: hosts.length % 2 === 1 });
      hosts.at(-1)!.width += column === layout.lanes.length - 1 ? view.width + view.laneWidth : view.laneWidth;
    });
    return hosts.filter(({ x, width }) => x < view.width && x + width > GUTTER);
  }

  /** Marks come last, so that they are on top. */
  private dotsInView(): number[] {
    const { view, layout, picture, radius, emphasis } = this;
    const { rowStarts, rows, columns, events } = layout;
    const plain: number[] = [];
    const marked: number[] = [];
    const lastY = new Float64Array(2 * layout.lanes.length).fill(-Infinity);
    for (let dot = rowStarts[this.rows[0]]!; dot < rowStarts[this.rows[1]]!; dot++) {
      const v = events[dot]!;
      const column = columns[dot]!;
      if (!this.isInView(xOf(column, view))) continue;
      const isSelected = emphasis.relations?.[v] === Relation.selected;
      const type = picture.types[v];
      const standsOut = type === "violation" || type === "now" || emphasis.matches?.[v] === 1;
      const slot = 2 * column + Number(standsOut);
      const y = yOf(rows[dot]!, view);
      if (y - lastY[slot]! < 2 * radius && !isSelected) continue;
      lastY[slot] = y;
      (standsOut || isSelected ? marked : plain).push(dot);
    }
    return plain.concat(marked);
  }

  private fadeUnless(related: boolean, opacity = 1): void {
    this.surface.fade(this.emphasis.relations && !related ? FADED_OPACITY * opacity : opacity);
  }

  private halo(dot: number): void {
    const { view, layout, emphasis, surface, radius } = this;
    const v = layout.events[dot]!;
    const x = xOf(layout.columns[dot]!, view);
    const y = yOf(layout.rows[dot]!, view);
    const relation = emphasis.relations?.[v];
    if (relation) surface.dot(x, y, relation === Relation.selected ? 11 : 2 * radius, HALOS[relation]!);
    if (emphasis.matches?.[v]) surface.dot(x, y, radius + 3, EMPHASIS.match);
  }

  private dot(dot: number): void {
    const { view, layout, surface, radius } = this;
    const v = layout.events[dot]!;
    const x = xOf(layout.columns[dot]!, view);
    const y = yOf(layout.rows[dot]!, view);
    const type = this.picture.types[v]!;
    const size = type === "hit" ? 1.4 * radius : Math.max(6, 1.8 * radius);
    this.fadeUnless(this.emphasis.relations?.[v] !== Relation.none);
    if (layout.counts[dot]! > 1) surface.box(x - radius, y - 1.6 * radius, 2 * radius, 3.2 * radius, THEME.faint);
    else if (MARKS.includes(type))
      surface.polygon([x, y - size, x + size, y, x, y + size, x - size, y], colourOf(type), v);
    else surface.dot(x, y, radius, colourOf(type), v);
  }

  private arrows(allArrows: boolean): void {
    const { view, layout, picture } = this;
    const { dotOf, rows, columns, lanes } = layout;
    const [first, end] = this.rows;
    const found: [number, number, string][] = [];
    // Zoomed out, only one arrow between two lanes is drawn in each cell of 6 pixels. `cell` is in rows.
    const cell = 6 / view.rowHeight;
    const lastCell = new Map<number, number>();
    forEachEdge(picture, (from, to, kind) => {
      const a = dotOf[from]!;
      const b = dotOf[to]!;
      if (a < 0 || b < 0 || rows[a]! >= end || rows[b]! < first) return;
      if (cell > 1) {
        const pair = columns[a]! * lanes.length + columns[b]!;
        const place = Math.floor(rows[a]! / cell);
        if (lastCell.get(pair) === place) return;
        lastCell.set(pair, place);
      }
      const x1 = xOf(columns[a]!, view);
      const x2 = xOf(columns[b]!, view);
      if (Math.max(x1, x2) > 0 && Math.min(x1, x2) < view.width) found.push([from, to, kind]);
    });
    const step = allArrows ? 1 : Math.max(1, found.length / (cell > 1 ? MAX_ARROWS / 5 : MAX_ARROWS));
    for (let i = 0; i < found.length; i += step) this.arrow(...found[Math.floor(i)]!);
  }

  private arrow(from: number, to: number, kind: string): void {
    const {
      view,
      layout,
      surface,
      radius,
      emphasis: { relations },
    } = this;
    const a = layout.dotOf[from]!;
    const b = layout.dotOf[to]!;
    const x1 = xOf(layout.columns[a]!, view);
    const y1 = yOf(layout.rows[a]!, view);
    const x2 = xOf(layout.columns[b]!, view);
    const y2 = yOf(layout.rows[b]!, view);
    const length = Math.hypot(x2 - x1, y2 - y1);
    const dx = (x2 - x1) / length;
    const dy = (y2 - y1) / length;
    const isNear = view.rowHeight >= MIN_LABELLED_ROW_HEIGHT / 2;
    // An arrow from the past that skips the selected event is not on a path through it.
    const isOnPath = !!relations && ((relations[to]! & Relation.past) | (relations[from]! & Relation.future)) !== 0;
    this.fadeUnless(isOnPath, isNear ? 1 : ZOOMED_OUT_OPACITY);
    // The line is clipped to the view, as a dashed line of millions of pixels is slow even where it is not seen.
    const enters = Math.max(0, -y1 / dy);
    const leaves = Math.min(length, (view.height - y1) / dy);
    const dashed = kind !== "message" && kind !== "connect" && isNear;
    surface.line(x1 + dx * enters, y1 + dy * enters, x1 + dx * leaves, y1 + dy * leaves, colourOf(kind), dashed);
    if (!isNear) return;
    const tipX = x2 - dx * radius;
    const tipY = y2 - dy * radius;
    const baseX = tipX - dx * 9;
    const baseY = tipY - dy * 9;
    surface.polygon(
      [tipX, tipY, baseX - dy * 3.5, baseY + dx * 3.5, baseX + dy * 3.5, baseY - dx * 3.5],
      colourOf(kind),
    );
  }

  /** A label runs on until the next dot in its row. */
  private labels(): void {
    const {
      view,
      picture,
      surface,
      layout: { rowStarts, columns, events, counts },
    } = this;
    for (let row = this.rows[0]; row < this.rows[1]; row++) {
      const dots = Array.from({ length: rowStarts[row + 1]! - rowStarts[row]! }, (_, i) => rowStarts[row]! + i);
      dots
        .sort((a, b) => columns[a]! - columns[b]!)
        .forEach((dot, i) => {
          const v = events[dot]!;
          const x = xOf(columns[dot]!, view) + MARGIN;
          const limit = Math.min(
            view.width,
            i + 1 < dots.length ? xOf(columns[dots[i + 1]!]!, view) - MARGIN : Infinity,
          );
          if (x > view.width || limit < GUTTER) return;
          const type = picture.types[v]!;
          const isFold = counts[dot]! > 1;
          const text = clip(isFold ? `${counts[dot]} events` : picture.labels[v]!, limit - x);
          if (!text) return;
          const y = yOf(row, view);
          surface.fade(LABEL_BACKGROUND_OPACITY);
          surface.box(x - 2, y - FONT.size / 2 - 1, text.length * FONT.width + 2, FONT.size + 1, THEME.background);
          this.fadeUnless(this.emphasis.relations?.[v] !== Relation.none);
          surface.text(x, y, text, {
            colour: isFold ? THEME.faint : colourOf(type),
            bold: type === "violation" || type === "now",
          });
        });
    }
  }

  private gutter(): void {
    const { view, layout, surface } = this;
    surface.box(0, 0, GUTTER, view.height, THEME.header);
    const step = view.rowHeight >= MIN_LABELLED_ROW_HEIGHT ? 1 : Math.ceil(40 / view.rowHeight);
    for (let row = Math.ceil(this.rows[0] / step) * step; row < this.rows[1]; row += step) {
      const clock = this.picture.clocks[layout.events[layout.rowStarts[row]!]!];
      surface.text(GUTTER - 8, yOf(row, view), String(clock), { colour: THEME.faint, anchor: "end" });
    }
  }

  private header(hosts: ReturnType<Painter["hostsInView"]>): void {
    const { view, layout, picture, surface } = this;
    surface.box(0, 0, view.width, HEADER, THEME.header);
    for (const { host, x, width } of hosts) {
      const left = Math.max(x, GUTTER);
      surface.box(left, 0, 1, HEADER, THEME.lane);
      surface.text(left + 10, 13, clip(host, Math.min(x + width, view.width) - left - 12), {
        colour: THEME.text,
        bold: true,
      });
    }
    layout.lanes.forEach((thread, column) => {
      const { name, host } = picture.threads[thread]!;
      const x = xOf(column, view);
      const text = name === host ? "" : clip(name.slice(0, -host.length - 1), view.laneWidth - 6);
      if (text && this.isInView(x - MARGIN)) surface.text(x - 6, 31, text, { colour: THEME.faint });
    });
    surface.text(GUTTER - 8, 31, "clock", { colour: THEME.faint, anchor: "end" });
    surface.box(0, HEADER - 1, view.width, 1, THEME.lane);
  }
}
