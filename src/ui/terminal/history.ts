/** The commands that were typed, kept from one run to the next. A command of several lines is one entry. */
import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";

const MAX_ENTRIES = 1000;

export class History {
  readonly entries: string[] = [];
  private readonly path = join(process.env.XDG_STATE_HOME || join(homedir(), ".local", "state"), "friday", "history");

  constructor() {
    this.ifPossible(() => {
      const lines = readFileSync(this.path, "utf8")
        .split("\n")
        .filter((line) => /^".*"$/s.test(line));
      const kept = lines.slice(-MAX_ENTRIES);
      for (const line of kept) this.ifPossible(() => this.entries.push(String(JSON.parse(line))));
      if (lines.length > 2 * MAX_ENTRIES) writeFileSync(this.path, `${kept.join("\n")}\n`);
    });
  }

  add(command: string): void {
    if (command.trim() === "" || command === this.entries.at(-1)) return;
    this.entries.push(command);
    this.ifPossible(() => {
      mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
      appendFileSync(this.path, `${JSON.stringify(command)}\n`, { mode: 0o600 });
    });
  }

  private ifPossible(work: () => void): void {
    try {
      work();
    } catch {
      // A damaged entry is left out. Without the file, the history lasts for this run only.
    }
  }
}
