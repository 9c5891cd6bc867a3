/** Turns what the terminal sends into keys and pastes. */
import { emitKeypressEvents, type Key } from "node:readline";

/** A paste is text: its tabs complete nothing and its newlines run nothing. */
export type Input = { kind: "key"; key: Key } | { kind: "paste"; text: string };

const BRACKETED_PASTE_ON = "\x1b[?2004h";
const BRACKETED_PASTE_OFF = "\x1b[?2004l";

export const isControl = ({ ctrl, name }: Key, letter: string): boolean => ctrl === true && name === letter;

export class Keyboard {
  private pasted: string | undefined;
  private lastKey: Key | undefined;

  constructor(private readonly receive: (input: Input) => void) {
    // Node's own decoder gives one event for each key, even when many come at once.
    emitKeypressEvents(process.stdin);
    process.stdin.on("keypress", (_, key: Key) => this.onKey(key));
    this.grab();
  }

  grab(): void {
    process.stdin.setRawMode(true);
    process.stdout.write(BRACKETED_PASTE_ON);
  }

  release(): void {
    process.stdout.write(BRACKETED_PASTE_OFF);
    process.stdin.setRawMode(false);
  }

  private onKey(key: Key): void {
    const endsCrLf = key.sequence === "\n" && this.lastKey?.sequence === "\r";
    this.lastKey = key;
    if (endsCrLf) return;
    if (key.name === "paste-start") this.pasted = "";
    else if (key.name === "paste-end") this.endPaste();
    else if (this.pasted === undefined) this.receive({ kind: "key", key });
    // Ctrl-C is the way out of a paste whose end was lost.
    else if (isControl(key, "c")) this.endPaste();
    else this.pasted += key.sequence ?? "";
  }

  private endPaste(): void {
    const text = (this.pasted ?? "").replaceAll("\r", "\n").replace(/\n$/, "");
    this.pasted = undefined;
    this.receive({ kind: "paste", text });
  }
}
