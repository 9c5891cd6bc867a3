/** The screen for a person at a terminal. Output scrolls as usual, and ink draws the prompt below it. */
import { emitKeypressEvents, type Key } from "node:readline";
import { render, type Instance } from "ink";
import { createElement } from "react";
import { printable } from "../../support/text.js";
import type { ScreenEvent, Style } from "../protocol.js";
import { paint, type Screen } from "../screen.js";
import { History } from "./history.js";
import { LineEditor } from "./line-editor.js";
import { View, type ViewProps } from "./view.js";

const PROMPT = "(friday) ";
const MORE_PROMPT = "     ... ";
const CLEAR_SCREEN = "\x1b[2J\x1b[H";
const FRAME_MILLISECONDS = 10;
/** A command that ends sooner than this shows no "running" line. */
const PATIENCE_MILLISECONDS = 300;
const STUCK_MILLISECONDS = 2000;

export interface TerminalActions {
  interrupt(): void;
  /** Leaves the console at once, whatever the engine is doing. */
  abort(): void;
}

export class TerminalScreen implements Screen {
  private readonly history = new History();
  private readonly editor = new LineEditor(this.history.entries);
  private readonly ink: Instance;
  private write: ((text: string) => void) | undefined;
  private output = "";
  private promptShown = false;
  private frame: NodeJS.Timeout | undefined;
  private question: { more: boolean; status: string; answer(event: ScreenEvent): void } | undefined;
  /** Keys that came while a command was running. */
  private typedAhead: Key[] = [];
  /** The lines of the command in hand, which enter the history together. */
  private command: string[] = [];
  private busySince = performance.now();
  private interruptedAt: number | undefined;
  private lastKey: Key | undefined;

  constructor(private readonly actions: TerminalActions) {
    // Node's own decoder gives one event for each key, even when many come at once, as in a paste.
    emitKeypressEvents(process.stdin.setRawMode(true));
    process.stdin
      .on("keypress", (_, key: Key) => this.onKey(key))
      .on("end", actions.abort)
      .on("error", actions.abort);
    this.ink = render(createElement(View, this.props()), { exitOnCtrlC: false, patchConsole: false, maxFps: 1000 });
  }

  show(text: string, style: Style): void {
    this.output += paint(text, style);
    this.redraw();
  }

  ask(more: boolean, status: string): Promise<ScreenEvent> {
    if (!more) this.history.add(this.command.splice(0).join("\n"));
    return new Promise((answer) => {
      this.question = { more, status: printable(status), answer };
      this.interruptedAt = undefined;
      while (this.question && this.typedAhead.length > 0) this.edit(this.typedAhead.shift()!);
      this.redraw();
    });
  }

  async close(): Promise<void> {
    clearTimeout(this.frame);
    this.ink.rerender(null);
    this.ink.clear();
    this.ink.unmount();
    await new Promise((resolve) => process.stdout.write(this.output, resolve));
    process.stdin.setRawMode(false).pause();
  }

  private onKey(key: Key): void {
    const endsCrLf = key.sequence === "\n" && this.lastKey?.sequence === "\r";
    this.lastKey = key;
    if (endsCrLf) return;
    if (key.ctrl && key.name === "z") this.suspend();
    else if (this.question) this.edit(key);
    else if (key.ctrl && key.name === "c") this.interrupt();
    else this.typedAhead.push(key);
    this.redraw();
  }

  private edit(key: Key): void {
    const control = key.ctrl ? key.name : undefined;
    if (key.name === "return" || key.name === "enter") this.answer({ kind: "line", text: this.editor.text }, "");
    else if (control === "c") this.answer({ kind: "cancel" }, "^C");
    else if (control === "d" && this.editor.text === "") this.answer({ kind: "end" }, "quit");
    else if (control === "l") this.output += CLEAR_SCREEN;
    else this.editor.press(key);
  }

  private answer(event: ScreenEvent, mark: string): void {
    const question = this.question!;
    this.output += `${question.more ? MORE_PROMPT : PROMPT}${printable(this.editor.take())}${mark}\n`;
    if (event.kind === "line") this.command.push(event.text);
    else this.command = [];
    this.question = undefined;
    this.busySince = performance.now();
    setTimeout(() => this.redraw(), PATIENCE_MILLISECONDS).unref();
    question.answer(event);
  }

  /** A script can be stuck where it cannot be stopped, as in a regular expression. A later Ctrl-C then leaves. */
  private interrupt(): void {
    this.typedAhead = [];
    this.interruptedAt ??= performance.now();
    if (performance.now() - this.interruptedAt > STUCK_MILLISECONDS) this.actions.abort();
    else this.actions.interrupt();
  }

  private suspend(): void {
    process.stdin.setRawMode(false);
    process.kill(0, "SIGTSTP");
    process.stdin.setRawMode(true);
  }

  private redraw(): void {
    this.frame ??= setTimeout(() => this.draw(), FRAME_MILLISECONDS);
  }

  /** After printing, ink puts its last frame back. So an old prompt is taken down one frame before. */
  private draw(): void {
    this.frame = undefined;
    if (this.output && this.write && !this.promptShown) {
      this.write(this.output);
      this.output = "";
    }
    const props = this.output ? { ...this.props(), prompt: undefined, status: "" } : this.props();
    this.promptShown = props.prompt !== undefined;
    this.ink.rerender(createElement(View, props));
    if (this.output) this.redraw();
  }

  private readonly onReady = (write: (text: string) => void): void => {
    this.write = write;
    this.redraw();
  };

  private props(): ViewProps {
    const { question, editor, onReady } = this;
    const slow = performance.now() - this.busySince >= PATIENCE_MILLISECONDS;
    const busy =
      this.interruptedAt !== undefined
        ? "Stopping. If it does not, Ctrl-C again leaves friday."
        : slow
          ? "Running. Ctrl-C interrupts."
          : "";
    const prompt = question && (question.more ? MORE_PROMPT : PROMPT);
    return {
      prompt,
      status: question?.status ?? busy,
      before: editor.before,
      current: editor.current,
      after: editor.after,
      onReady,
    };
  }
}
