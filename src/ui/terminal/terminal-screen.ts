/** The screen for a person at a terminal. Output scrolls as usual, with the prompt and the status line below it. */
import type { Key } from "node:readline";
import chalk from "chalk";
import type { NodePrefix, Progress, Style } from "../../session/api/output.js";
import type { Completion, Prompt } from "../../session/api/requests.js";
import type { Screen, ScreenActions, ScreenEvent } from "../screen/screen.js";
import { paintWithNodes } from "./colours.js";
import { renderFooter, type Footer } from "./footer.js";
import { HistorySearch } from "./history-search.js";
import { History } from "./history.js";
import { Keyboard, isControl, type Input } from "./keyboard.js";
import { LineEditor } from "./line-editor.js";
import { LiveArea, showInput } from "./live-area.js";

const PROMPT = "(friday) ";
const MORE_PROMPT = "     ... ";
const CLEAR_SCREEN = "\x1b[2J\x1b[H";
const FRAME_MILLISECONDS = 16;
/** A command that ends sooner than this shows no "running" line. */
const SLOW_MILLISECONDS = 300;
const STUCK_MILLISECONDS = 2000;

function commonStart([first = "", ...others]: string[]): string {
  let shared = [...first];
  for (const other of others) while (!other.startsWith(shared.join(""))) shared = shared.slice(0, -1);
  return shared.join("");
}

export class TerminalScreen implements Screen {
  private readonly history = new History();
  private readonly editor = new LineEditor(this.history.entries);
  private readonly area = new LiveArea(process.stdout);
  private readonly keyboard = new Keyboard((input) => this.onInput(input));
  /** What is printed with the next frame. */
  private output = "";
  private frame: NodeJS.Timeout | undefined;
  private closed = false;
  /** Set while a line is being typed. */
  private prompt: Prompt | undefined;
  /** Set while the engine waits for the user. It does not while it looks for completions. */
  private answer: ((event: ScreenEvent) => void) | undefined;
  private search: HistorySearch | undefined;
  private choices: string[] = [];
  /** What came while the engine was busy. */
  private typedAhead: Input[] = [];
  /** The lines of the command in hand, which enter the history together. */
  private command: string[] = [];
  private busy: { slow: boolean; progress?: Progress; interruptedAt?: number } = this.becomeBusy();

  constructor(private readonly actions: ScreenActions) {
    process.stdin.on("end", actions.abort).on("error", actions.abort);
    process.stdout.on("resize", () => this.redraw());
  }

  show(text: string, style: Style, prefix?: NodePrefix): void {
    this.output += paintWithNodes(text, style, prefix);
    this.redraw();
  }

  progress(progress: Progress): void {
    this.busy.progress = progress;
    this.redraw();
  }

  ask(prompt: Prompt, completion?: Completion): Promise<ScreenEvent> {
    if (completion) this.complete(completion);
    else if (!prompt.more) this.history.add(this.command.splice(0).join("\n"));
    return new Promise((answer) => {
      this.prompt = prompt;
      this.answer = answer;
      let used = 0;
      while (this.answer === answer && used < this.typedAhead.length) this.edit(this.typedAhead[used++]!);
      this.typedAhead.splice(0, used);
      this.redraw();
    });
  }

  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.frame);
    this.area.draw(this.output);
    this.keyboard.release();
    process.stdin.pause();
    await new Promise((resolve) => process.stdout.write("", resolve));
  }

  private onInput(input: Input): void {
    if (input.kind === "key" && isControl(input.key, "z")) this.suspend();
    else if (this.answer) this.edit(input);
    else if (input.kind === "key" && isControl(input.key, "c")) this.interrupt();
    else this.typedAhead.push(input);
    this.redraw();
  }

  private edit(input: Input): void {
    this.choices = [];
    if (input.kind === "paste") {
      if (this.search) this.search.type(input.text);
      else this.editor.before += input.text;
      return;
    }
    const outcome = this.search?.press(input.key) ?? "unhandled";
    if (outcome !== "searching") this.search = undefined;
    if (outcome === "unhandled") this.press(input.key);
  }

  private press(key: Key): void {
    const { editor } = this;
    const indents = editor.before.slice(editor.before.lastIndexOf("\n") + 1).trim() === "" && this.continues;
    if (key.name === "return" || key.name === "enter") this.endLine({ kind: "line", text: editor.text }, "");
    else if (key.name === "tab" && !indents) this.send({ kind: "complete", text: editor.before });
    else if (isControl(key, "c")) this.endLine({ kind: "cancel" }, "^C");
    else if (isControl(key, "d") && editor.text === "") this.endLine({ kind: "end" }, "quit");
    else if (isControl(key, "l")) this.output += CLEAR_SCREEN;
    else if (isControl(key, "r")) this.search = new HistorySearch(this.history.entries, editor);
    else editor.press(key);
  }

  /** Whether the cursor is on a later line of a command. */
  private get continues(): boolean {
    return this.prompt!.more || this.editor.before.includes("\n");
  }

  private get promptText(): string {
    return this.prompt ? (this.prompt.more ? MORE_PROMPT : PROMPT) : "";
  }

  private complete({ length, matches }: Completion): void {
    const { before } = this.editor;
    const shared = commonStart(matches);
    if (shared.length > length) this.editor.before = before.slice(0, before.length - length) + shared;
    this.choices = matches.length > 1 ? matches : [];
  }

  private endLine(event: ScreenEvent, mark: string): void {
    this.output += `${chalk.cyan(this.promptText)}${showInput(this.editor.take(), PROMPT.length)}${mark}\n`;
    if (event.kind === "line") this.command.push(event.text);
    else this.command = [];
    this.prompt = undefined;
    this.send(event);
  }

  private send(event: ScreenEvent): void {
    const answer = this.answer!;
    this.answer = undefined;
    this.busy = this.becomeBusy();
    answer(event);
  }

  private becomeBusy(): { slow: boolean } {
    const busy = { slow: false };
    setTimeout(() => {
      busy.slow = true;
      if (!this.answer) this.redraw();
    }, SLOW_MILLISECONDS).unref();
    return busy;
  }

  /** A script can be stuck where it cannot be stopped, as in a regular expression. A later Ctrl-C then leaves. */
  private interrupt(): void {
    this.typedAhead = [];
    this.busy.interruptedAt ??= performance.now();
    if (performance.now() - this.busy.interruptedAt > STUCK_MILLISECONDS) this.actions.abort();
    else this.actions.interrupt();
  }

  private suspend(): void {
    this.area.draw("");
    this.keyboard.release();
    process.kill(0, "SIGTSTP");
    this.keyboard.grab();
  }

  private redraw(): void {
    if (!this.closed) this.frame ??= setTimeout(() => this.draw(), FRAME_MILLISECONDS);
  }

  private draw(): void {
    const { editor, area, output } = this;
    this.frame = undefined;
    this.output = "";
    // The last column stays empty, as terminals differ in what they do when it is written.
    const footer = renderFooter(this.footer(), Math.max(area.columns - 1, 1));
    area.draw(output, { prompt: this.promptText, before: editor.before, after: editor.after, footer });
  }

  private footer(): Footer {
    const { prompt, search, busy, choices } = this;
    if (!this.answer && busy.interruptedAt !== undefined) return { kind: "stopping" };
    if (!this.answer && busy.slow) return { kind: "running", progress: busy.progress };
    if (search) return { kind: "search", query: search.query, failing: search.failing };
    return prompt ? { kind: "idle", status: prompt.replay, choices } : { kind: "none" };
  }
}
