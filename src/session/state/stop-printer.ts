/** Tells the user where the replay has stopped, and why. */
import { readFileSync, statSync } from "node:fs";
import type { ReplayNode } from "../../replay/node/node.js";
import type { Hit } from "../../replay/probes/probe.js";
import type { Location, Replay } from "../../replay/replay.js";
import { memo } from "../../support/collections.js";
import { hex } from "../../support/text.js";
import { formatClock } from "../../support/time.js";
import type { Say, Style } from "../api/output.js";
import { Displays } from "./displays.js";

const MAX_SOURCE_SIZE = 16 << 20;

export function formatLocation({ function: name, file, line, within }: Location): string {
  const place = [name && `in ${name}`, file && `at ${file}:${line}`].filter(Boolean).join(" ");
  return within ? `${place}, in a call to ${within}` : place;
}

export const probeTitle = ({ trigger, id }: Hit["probe"]): string =>
  `${trigger.kind === "watch" ? "Watchpoint" : trigger.temporary ? "Temporary breakpoint" : "Breakpoint"} ${id}`;

export class StopPrinter {
  /** How many lines of source are shown on either side of the one where a node has stopped. */
  context = 0;
  readonly displays = new Displays();
  private readonly sources = new Map<string, string[]>();

  constructor(
    private readonly replay: Replay,
    private readonly say: Say,
  ) {}

  /** As in "on node 3 (n3) at clock 1.250000s", with the thread if the node has several. */
  where(node: ReplayNode, clock = this.replay.clock): string {
    const thread =
      node.recorded.threadCount > 1 && node.hasProcess && clock === this.replay.clock
        ? ` in thread ${node.process.report.thread}`
        : "";
    return `on ${node.label}${thread} at clock ${formatClock(clock)}`;
  }

  hit(hit: Hit, heading = probeTitle(hit.probe), style: Style = "heading"): void {
    const change = hit.change?.describe();
    this.say(`${heading} ${this.where(hit.node)}${change ? `: ${change.subject}` : ""}`, style);
    if (change) this.say(`Old value = ${change.before}\nNew value = ${change.after}`);
    if (hit.writer !== hit.node) this.say(`written by ${hit.writer.label}, which shares the memory`);
    this.position(hit.writer, hit.pc);
  }

  position(node: ReplayNode, pc = node.process.report.pc): void {
    const location = this.replay.locate(node, pc);
    if (location.file || location.function) this.location(node, location);
    else this.say(`at ${hex(pc)} in ${node.imageAt(pc)?.path ?? "no known code"}`);
  }

  location(node: ReplayNode, location: Location): void {
    this.say(formatLocation(location));
    const { path, line } = location;
    if (!path || !line) return;
    const lines = this.sourceLines(path, node);
    if (line > lines.length) return;
    if (this.context === 0) return this.say(`${line}\t${lines[line - 1]}`);
    const last = Math.min(line + this.context, lines.length);
    for (let at = Math.max(line - this.context, 1); at <= last; at++) {
      // The margin is as wide as a tab, so that tabs in the source line up.
      const margin = `${at === line ? ">" : " "}${String(at).padStart(5)}  `;
      this.say((margin + lines[at - 1]).trimEnd(), at === line ? "heading" : "note");
    }
  }

  private sourceLines(path: string, node: ReplayNode): string[] {
    return memo(this.sources, path, () => {
      try {
        const status = statSync(path);
        if (!status.isFile() || status.size > MAX_SOURCE_SIZE) return [];
        if (status.mtimeMs * 1000 > node.recorded.realTimes.at(0)!)
          this.say(`${path} is newer than the recording, so its lines may have moved.`, "warning");
        return readFileSync(path, "utf8")
          .replace(/\r?\n$/, "")
          .split(/\r?\n/);
      } catch {
        return []; // The file and line are still shown.
      }
    });
  }
}
