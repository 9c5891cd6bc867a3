/** The screen for pipes and files: plain lines out, and commands read line by line. */
import { createInterface } from "node:readline";
import { decodingStream } from "../../support/text.js";
import type { Style } from "../../session/api/output.js";
import { goesToStderr, paint, type Screen, type ScreenEvent } from "./screen.js";

export class PlainScreen implements Screen {
  private lines: AsyncIterator<string> | undefined;

  show(text: string, style: Style): void {
    (goesToStderr(style) ? process.stderr : process.stdout).write(paint(text, style));
  }

  async ask(): Promise<ScreenEvent> {
    this.lines ??= createInterface({ input: decodingStream(process.stdin), crlfDelay: Infinity })[
      Symbol.asyncIterator
    ]();
    const next = await this.lines.next();
    return next.done ? { kind: "end" } : { kind: "line", text: next.value };
  }

  async close(): Promise<void> {
    for (const stream of [process.stdout, process.stderr]) await new Promise((resolve) => stream.write("", resolve));
  }
}
