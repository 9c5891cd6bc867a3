/** Writes an order's diagram, in the format that the file's name asks for. */
import { extname } from "node:path";
import { UserError } from "../../support/errors.js";
import type { Order } from "../order/order.js";
import { writePieces } from "../output/write.js";
import { compose, type DiagramOptions } from "./compose.js";
import { toHtml } from "./html.js";
import type { Picture } from "./picture.js";
import { toSvg } from "./svg.js";

interface Format {
  render(picture: Picture): Iterable<string>;
  maxEvents: number;
  advice: string;
}

const PAGE: Format = {
  render: toHtml,
  maxEvents: 500_000,
  advice: "Give fewer inputs, or cut a recording with --from and --to.",
};
const FORMATS = new Map<string, Format>([
  [".html", PAGE],
  [".htm", PAGE],
  [
    ".svg",
    { render: toSvg, maxEvents: 20_000, advice: "Write an .html file, or cut a recording with --from and --to." },
  ],
]);
/** A browser's strings end at about 512 MiB. */
const MAX_TEXT = 400 * 2 ** 20;

export function formatOf(path: string): Format {
  const format = FORMATS.get(extname(path).toLowerCase());
  if (!format) throw new UserError(`the diagram's name must end in .html or .svg, and "${path}" does not.`);
  return format;
}

/** `mode` is that of a new file. Returns what to tell the user. */
export function writeDiagram(order: Order, path: string, options: DiagramOptions & { mode?: number } = {}): string[] {
  const { render, maxEvents, advice } = formatOf(path);
  const { length } = order.trace.events;
  if (length > maxEvents)
    throw new UserError(
      `${length.toLocaleString("en")} events are more than the limit of ${maxEvents.toLocaleString("en")} for ${extname(path)}. ${advice}`,
    );
  const picture = compose(order, options);
  if (picture.details.reduce((size, text) => size + text.length, 0) > MAX_TEXT)
    throw new UserError(`the events hold more text than a diagram's limit of ${MAX_TEXT >> 20} MiB. ${PAGE.advice}`);
  writePieces(path, render(picture), options.mode);
  const { hidden, threads } = picture;
  const hiding = `${hidden.length} of ${threads.length} lanes exchange no messages, and are hidden. --lanes all shows them.`;
  return [...(hidden.length > 0 && options.lanes === undefined ? [hiding] : []), `Wrote ${path}`];
}
