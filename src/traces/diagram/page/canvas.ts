import { FONT, type Surface, type TextStyle } from "../paint.js";

const DASHES = [4, 3];
const SOLID: number[] = [];
/** Below this radius a square looks the same, and is much quicker. */
const MIN_ROUND_RADIUS = 3.1;

export class CanvasSurface implements Surface {
  private readonly context: CanvasRenderingContext2D;
  private font = "";

  constructor(private readonly canvas: HTMLCanvasElement) {
    this.context = canvas.getContext("2d", { alpha: false })!;
  }

  begin(width: number, height: number): void {
    const { canvas, context } = this;
    const across = Math.round(width * devicePixelRatio);
    const down = Math.round(height * devicePixelRatio);
    if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
    Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.textBaseline = "middle";
    this.font = "";
  }

  fade(opacity: number): void {
    this.context.globalAlpha = opacity;
  }

  box(x: number, y: number, width: number, height: number, colour: string): void {
    this.context.fillStyle = colour;
    this.context.fillRect(x, y, width, height);
  }

  line(x1: number, y1: number, x2: number, y2: number, colour: string, dashed: boolean): void {
    const { context } = this;
    context.strokeStyle = colour;
    context.setLineDash(dashed ? DASHES : SOLID);
    context.beginPath();
    context.moveTo(x1, y1);
    context.lineTo(x2, y2);
    context.stroke();
  }

  polygon(points: number[], colour: string): void {
    const { context } = this;
    context.fillStyle = colour;
    context.beginPath();
    for (let i = 0; i < points.length; i += 2) context.lineTo(points[i]!, points[i + 1]!);
    context.fill();
  }

  dot(x: number, y: number, radius: number, colour: string): void {
    if (radius < MIN_ROUND_RADIUS) return this.box(x - radius, y - radius, 2 * radius, 2 * radius, colour);
    const { context } = this;
    context.fillStyle = colour;
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    context.fill();
  }

  text(x: number, y: number, text: string, { colour, bold, anchor = "start" }: TextStyle): void {
    const { context } = this;
    const font = `${bold ? "bold " : ""}${FONT.size}px ${FONT.family}`;
    if (font !== this.font) {
      this.font = font;
      context.font = font;
    }
    context.fillStyle = colour;
    context.textAlign = anchor;
    context.fillText(text, x, y);
  }
}
