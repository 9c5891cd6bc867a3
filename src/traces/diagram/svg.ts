/** The whole diagram as one still image. Each event has its text as a tooltip. */
import { layOut } from "./layout.js";
import { FONT, Painter, ROW_HEIGHT, extentOf, laneWidthFor, type Surface, type TextStyle } from "./paint.js";
import { commandFor, type Details, type Picture } from "./picture.js";
import { escapeMarkup } from "../../support/text.js";

const USUAL_WIDTH = 1200;
const LANE_WIDTH = 120;
const round = (value: number): number => Math.round(value * 10) / 10;

class SvgSurface implements Surface {
  readonly elements: string[] = [];
  private opacity: number | undefined;

  constructor(private readonly picture: Picture) {}

  fade(opacity: number): void {
    this.opacity = opacity < 1 ? opacity : undefined;
  }

  box(x: number, y: number, width: number, height: number, fill: string): void {
    this.add("rect", { x, y, width, height, fill });
  }

  line(x1: number, y1: number, x2: number, y2: number, stroke: string, dashed: boolean): void {
    this.add("line", { x1, y1, x2, y2, stroke, "stroke-dasharray": dashed ? "4 3" : undefined });
  }

  polygon(points: number[], fill: string, event?: number): void {
    this.add("polygon", { points: points.map(round).join(" "), fill }, this.tooltip(event));
  }

  dot(cx: number, cy: number, r: number, fill: string, event?: number): void {
    this.add("circle", { cx, cy, r, fill }, this.tooltip(event));
  }

  text(x: number, y: number, text: string, { colour, bold, anchor }: TextStyle): void {
    const style = {
      fill: colour,
      "font-weight": bold ? "bold" : undefined,
      "text-anchor": anchor,
    };
    this.add("text", { x, y: y + FONT.size / 3, ...style }, escapeMarkup(text));
  }

  private tooltip(v: number | undefined): string {
    if (v === undefined) return "";
    const { picture } = this;
    const details = JSON.parse(picture.details[v]!) as Details;
    const lines = [
      details.text ?? picture.labels[v],
      details.payload ?? details.payload_hex,
      details.where,
      commandFor(picture, details),
    ];
    return `<title>${escapeMarkup(lines.filter(Boolean).join("\n"))}</title>`;
  }

  private add(name: string, attributes: Record<string, string | number | undefined>, content = ""): void {
    const given = Object.entries({ ...attributes, opacity: this.opacity }).filter(([, value]) => value !== undefined);
    const list = given.map(([key, value]) => ` ${key}="${typeof value === "number" ? round(value) : value}"`).join("");
    this.elements.push(content ? `<${name}${list}>${content}</${name}>\n` : `<${name}${list}/>\n`);
  }
}

export function* toSvg(picture: Picture): Generator<string> {
  const layout = layOut(picture, { hidden: new Set(picture.hidden), folded: picture.folded });
  const laneWidth = Math.floor(Math.max(LANE_WIDTH, laneWidthFor(layout.lanes.length, USUAL_WIDTH)));
  const [width, height] = extentOf(layout, laneWidth, ROW_HEIGHT);
  const surface = new SvgSurface(picture);
  const view = { left: 0, top: 0, width, height, laneWidth, rowHeight: ROW_HEIGHT };
  new Painter(surface, picture, layout, view).paint({ allArrows: true });
  yield `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}"`;
  yield ` font-family="${FONT.family}" font-size="${FONT.size}">\n<title>${escapeMarkup(picture.title)}</title>\n`;
  yield* surface.elements;
  yield "</svg>\n";
}
