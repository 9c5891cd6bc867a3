/** Tells the user where the replay has stopped, and why. */
import { readFileSync, statSync } from "node:fs";
import type { ReplayNode } from "../replay/node.js";
import type { Hit } from "../replay/probes/probe.js";
import type { Location, Replay } from "../replay/replay.js";
import { memo } from "../support/collections.js";
import { hex } from "../support/text.js";
import { formatClock } from "../support/time.js";
import type { Say, Style } from "./protocol.js";

const MAX_SOURCE_SIZE = 16 << 20;

export function formatLocation({ function: name, file, line, within }: Location): string {
  const place = [name && `in ${name}`, file && `at ${file}:${line}`].filter(Boolean).join(" ");
  return within ? `${place}, in a call to ${within}` : place;
}

export const probeTitle = ({ trigger, id }: Hit["probe"]): string =>
  `${trigger.kind === "watch" ? "Watchpoint" : trigger.temporary ? "Temporary breakpoint" : "Breakpoint"} ${id}`;

export class Narrator {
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
    const text = path && line ? this.sourceLines(path, node)[line - 1] : undefined;
    if (text !== undefined) this.say(`${line}\t${text}`);
  }

  private sourceLines(path: string, node: ReplayNode): string[] {
    return memo(this.sources, path, () => {
      try {
        const status = statSync(path);
        if (!status.isFile() || status.size > MAX_SOURCE_SIZE) return [];
        if (status.mtimeMs * 1000 > node.recorded.realTimes[0]!)
          this.say(`${path} is newer than the recording, so its lines may have moved.`, "warning");
        return readFileSync(path, "utf8").split(/\r?\n/);
      } catch {
        return []; // The file and line are still shown.
      }
    });
  }
}
