/** Makes lines of what a program writes to its standard output and error. */
import { MAX_ENTRY_SIZE } from "./limits.js";

export const STREAM_NAMES: Record<number, string> = { 1: "stdout", 2: "stderr" };

const NEWLINE = 0x0a;

/** A line belongs to the write that ended it, which `Write` describes. */
export class OutputLines<Write> {
  private readonly open = new Map<string, { parts: Buffer[]; size: number; write: Write }>();

  constructor(private readonly emit: (text: string, write: Write) => void) {}

  /** Lines are put together separately for each `stream`. */
  add(stream: string, bytes: Buffer, write: Write): void {
    for (let at = 0; at < bytes.length;) {
      const newline = bytes.indexOf(NEWLINE, at);
      const part = Buffer.from(bytes.subarray(at, newline < 0 ? bytes.length : newline));
      const line = this.open.get(stream) ?? { parts: [], size: 0, write };
      line.parts.push(part);
      line.size += part.length;
      line.write = write;
      this.open.set(stream, line);
      if (newline >= 0 || line.size > MAX_ENTRY_SIZE / 2) this.end(stream);
      at += part.length + 1;
    }
  }

  finish(): void {
    for (const stream of this.open.keys()) this.end(stream);
  }

  private end(stream: string): void {
    const { parts, write } = this.open.get(stream)!;
    this.open.delete(stream);
    const text = Buffer.concat(parts).toString().trimEnd();
    if (text) this.emit(text, write);
  }
}
