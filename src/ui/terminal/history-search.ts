/** Ctrl-R: searches back through the history as the user types, and puts what it finds in the editor. */
import type { Key } from "node:readline";
import type { LineEditor } from "./line-editor.js";

export class HistorySearch {
  query = "";
  failing = false;
  /** The entry that is shown. */
  private index: number;
  private readonly original: [before: string, after: string];

  constructor(
    private readonly history: readonly string[],
    private readonly editor: LineEditor,
  ) {
    this.index = history.length;
    this.original = [editor.before, editor.after];
  }

  /** Any key that means nothing here ends the search, and then has its usual effect. */
  press({ name, ctrl, sequence = "" }: Key): "searching" | "ended" | "unhandled" {
    if (ctrl && name === "g") {
      this.editor.recall(0);
      [this.editor.before, this.editor.after] = this.original;
      return "ended";
    }
    if (name === "escape" || name === "tab") return "ended";
    if (ctrl && name === "r") this.find(this.index - 1, this.editor.text);
    else if (name === "backspace") this.retype([...this.query].slice(0, -1).join(""));
    else if (/\p{Cc}/u.test(sequence)) return "unhandled";
    else this.type(sequence);
    return "searching";
  }

  type(text: string): void {
    this.query += text;
    this.find(this.index);
  }

  private retype(query: string): void {
    this.query = query;
    this.find(this.history.length);
  }

  private find(from: number, except?: string): void {
    const found = this.history.findLastIndex((entry, i) => i <= from && entry !== except && entry.includes(this.query));
    this.failing = found < 0;
    if (this.failing) return;
    this.index = found;
    this.editor.recall(this.history.length - found);
  }
}
