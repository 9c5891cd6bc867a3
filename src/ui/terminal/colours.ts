/** A node's colour follows from its number, so it is the same everywhere and in every run. */
import chalk from "chalk";
import { printable } from "../../support/text.js";
import type { Style, NodePrefix } from "../../session/api/output.js";
import { styled } from "../screen/screen.js";

/** Mid tones, which can be read on dark and on light. The first five also differ among 16 colours. Red is for errors. */
const PALETTE = [
  "#00afaf",
  "#d7af00",
  "#d75fd7",
  "#5faf00",
  "#005fff",
  "#ff8700",
  "#af87ff",
  "#00af87",
  "#ff5faf",
  "#87af5f",
  "#5fafff",
  "#af875f",
].map((colour) => chalk.hex(colour));

const NODE_LABEL = /\bnode (\d+) \([^()\n]*\)/g;

export const inNodeColour = (node: number, text: string): string => PALETTE.at((node - 1) % PALETTE.length)!(text);

/** Lines that are safe for the terminal, with the nodes that they name in colour. */
export function paintWithNodes(text: string, style: Style, prefix: NodePrefix | undefined): string {
  if (!prefix) {
    const marked = printable(text).replace(NODE_LABEL, (label, id: string) => inNodeColour(Number(id), label));
    return `${styled(marked, style)}\n`;
  }
  const paintLine = (line: string): string =>
    inNodeColour(prefix.node, printable(line.slice(0, prefix.length))) +
    styled(printable(line.slice(prefix.length)), style);
  return `${text.split("\n").map(paintLine).join("\n")}\n`;
}
