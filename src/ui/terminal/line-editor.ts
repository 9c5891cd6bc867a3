/** The line being typed, with the usual Emacs keys and a history. It knows nothing of the screen. */
import type { Key } from "node:readline";

const segmenter = new Intl.Segmenter();
const graphemeAt = (text: string, index: number): string => segmenter.segment(text).containing(index)?.segment ?? "";

export class LineEditor {
  /** The text on either side of the cursor. */
  before = "";
  after = "";
  private killed = "";
  /** How far back in the history the line is from, and what had been typed before going there. */
  private age = 0;
  private draft = "";

  constructor(private readonly history: readonly string[]) {}

  get text(): string {
    return this.before + this.after;
  }

  /** The character under the cursor. */
  private get current(): string {
    return graphemeAt(this.after, 0);
  }

  take(): string {
    const { text } = this;
    this.before = "";
    this.after = "";
    this.age = 0;
    return text;
  }

  press({ name, ctrl, meta, sequence = "" }: Key): void {
    const previous = (): string => graphemeAt(this.before, this.before.length - 1);
    const wordBefore = (): string => /[\p{L}\p{N}_]*[^\p{L}\p{N}_]*$/u.exec(this.before)![0];
    const wordAfter = (): string => /^[^\p{L}\p{N}_]*[\p{L}\p{N}_]*/u.exec(this.after)![0];
    switch (`${ctrl ? "C-" : meta ? "M-" : ""}${name}`) {
      case "left":
      case "C-b":
        return this.move(-previous().length);
      case "right":
      case "C-f":
        return this.move(this.current.length);
      case "C-left":
      case "M-left":
      case "M-b":
        return this.move(-wordBefore().length);
      case "C-right":
      case "M-right":
      case "M-f":
        return this.move(wordAfter().length);
      case "home":
      case "C-a":
        return this.move(-this.before.length);
      case "end":
      case "C-e":
        return this.move(this.after.length);
      case "backspace":
        return void this.remove(-previous().length);
      case "delete":
      case "C-d":
        return void this.remove(this.current.length);
      case "C-w":
        return this.kill(-/\S*\s*$/.exec(this.before)![0].length);
      case "M-backspace":
        return this.kill(-wordBefore().length);
      case "M-d":
        return this.kill(wordAfter().length);
      case "C-u":
        return this.kill(-this.before.length);
      case "C-k":
        return this.kill(this.after.length);
      case "C-y":
        return void (this.before += this.killed);
      case "up":
      case "C-p":
        return this.recall(this.age + 1);
      case "down":
      case "C-n":
        return this.recall(this.age - 1);
      case "tab":
        return void (this.before += "  ");
      default:
        if (!/\p{Cc}/u.test(sequence)) this.before += sequence;
    }
  }

  private move(distance: number): void {
    const { text } = this;
    const cursor = this.before.length + distance;
    this.before = text.slice(0, cursor);
    this.after = text.slice(cursor);
  }

  private remove(distance: number): string {
    if (distance < 0) this.move(distance);
    const removed = this.after.slice(0, Math.abs(distance));
    this.after = this.after.slice(removed.length);
    return removed;
  }

  private kill(distance: number): void {
    this.killed = this.remove(distance) || this.killed;
  }

  /** Shows the entry that is this far back in the history. Zero is what was being typed. */
  recall(age: number): void {
    if (age < 0 || age > this.history.length) return;
    if (this.age === 0) this.draft = this.text;
    this.before = age === 0 ? this.draft : this.history.at(-age)!;
    this.after = "";
    this.age = age;
  }
}
