/**
 * The bottom of the terminal, which is drawn again and again: the line being typed, and a footer below it.
 *
 * The terminal's own cursor rests where the user types, so it shows without colour, and all that must be erased is
 * found from there, however a resize has rewrapped the footer. The area is never taller than the screen, as rows
 * that have scrolled off cannot be erased. Ink's own renderer does neither: it clears the scrollback instead.
 */
import chalk from "chalk";
import stringWidth from "string-width";
import { printable } from "../../support/text.js";

export interface Frame {
  prompt: string;
  /** The text on either side of the cursor. */
  before: string;
  after: string;
  /** Rows that fit the width. */
  footer: string[];
}

/** `text` ends in a newline unless the terminal wraps it into the next row. */
interface Row {
  text: string;
  width: number;
}

const segmenter = new Intl.Segmenter();
const up = (rows: number): string => (rows > 0 ? `\x1b[${rows}A` : "");
const toColumn = (column: number): string => `\x1b[${column + 1}G`;
/** Erasing from the very corner would make tmux copy the screen to its scrollback, hence the space. */
const ERASE_FROM_THIS_ROW = "\r \x1b[J\r";

/** What is typed, as it is shown: further lines begin below the first one's text. */
export const showInput = (text: string, indent: number): string =>
  printable(text)
    .replaceAll("\t", "  ")
    .replaceAll("\n", `\n${" ".repeat(indent)}`);

function wrap(text: string, columns: number): Row[] {
  const rows: Row[] = [{ text: "", width: 0 }];
  for (const line of text.split(/(?<=\n)/)) {
    const isAscii = /^[ -~\n]*$/.test(line);
    for (const cell of isAscii ? line : Array.from(segmenter.segment(line), ({ segment }) => segment)) {
      const width = cell === "\n" ? 0 : isAscii ? 1 : stringWidth(cell);
      if (rows.at(-1)!.width + width > columns) rows.push({ text: "", width: 0 });
      rows.at(-1)!.text += cell;
      rows.at(-1)!.width += width;
      if (cell === "\n") rows.push({ text: "", width: 0 });
    }
  }
  return rows;
}

/** Where the next character after this text would be. */
function endOf(text: string, columns: number): { row: number; column: number } {
  const rows = wrap(`${text} `, columns);
  return { row: rows.length - 1, column: rows.at(-1)!.width - 1 };
}

export class LiveArea {
  /** What is on the screen from the top of the area to the cursor. */
  private aboveCursor = "";

  constructor(private readonly stream: NodeJS.WriteStream) {}

  get columns(): number {
    return this.stream.columns || 80;
  }

  get rows(): number {
    return this.stream.rows || 24;
  }

  /** Prints `output` for good, and puts the frame below it. Without a frame, the area is gone. */
  draw(output: string, frame?: Frame): void {
    const erase = up(endOf(this.aboveCursor, this.columns).row) + ERASE_FROM_THIS_ROW;
    this.aboveCursor = "";
    this.stream.write(erase + output + (frame ? this.render(frame) : ""));
  }

  private render({ prompt, before, after, footer: wholeFooter }: Frame): string {
    const footer = wholeFooter.slice(Math.max(wholeFooter.length - this.rows + 1, 0));
    const height = this.rows - footer.length;
    const head = prompt + showInput(before, prompt.length);
    const cursor = endOf(head, this.columns);
    // The space gives the cursor a cell, also at the end of a full row.
    const all = wrap(head + showInput(after, prompt.length).replace(/\n|$/, " $&"), this.columns);
    const first = Math.max(cursor.row - height + 1, 0);
    const rows = all.slice(first, first + height);
    const join = (some: Row[]): string => some.map((row) => row.text).join("");
    this.aboveCursor = head.slice(join(all.slice(0, first)).length);
    const text = join(rows).replace(/\n$/, "");
    const painted = first === 0 && text.startsWith(prompt) ? chalk.cyan(prompt) + text.slice(prompt.length) : text;
    const rowsBelowCursor = first + rows.length - 1 - cursor.row + footer.length;
    return [painted, ...footer].join("\n") + up(rowsBelowCursor) + toColumn(cursor.column);
  }
}
