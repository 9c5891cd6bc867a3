/** The hits and violations that the replay has passed, for the diagram. One that is passed again is kept once. */
import type { ReplayNode } from "../../replay/node/node.js";
import { formatPosition, type Position } from "../../replay/node/position.js";
import type { Hit } from "../../replay/probes/probe.js";
import type { Replay } from "../../replay/replay.js";
import { formatClock } from "../../support/time.js";
import type { Mark } from "../../traces/events/driver.js";
import { probeTitle } from "./stop-printer.js";

/** The most hits that are kept, and the most violations. */
export const MAX_MARKS = 50_000;

interface Entry extends Omit<Mark, "position"> {
  position: Position;
}

const toMark = (entry: Entry): Mark => ({ ...entry, position: formatPosition(entry.position) });

export class HitLog {
  /** Whether a hit tells the old and new value, which takes time. */
  withValues = false;
  private readonly entries: Entry[] = [];
  private readonly counts = { hit: 0, violation: 0 };

  constructor(private readonly replay: Replay) {
    replay.probes.hits.onHit = (hit) =>
      hit.probe.category !== "hidden" && this.add("hit", hit.node, () => this.describe(hit));
  }

  /** Whether some hits or violations were left out. */
  get overflowed(): boolean {
    return Math.max(this.counts.hit, this.counts.violation) > MAX_MARKS;
  }

  get marks(): Mark[] {
    const all = this.entries.map(toMark);
    return [...new Map(all.map((mark) => [`${mark.node} ${mark.position} ${mark.text}`, mark])).values()];
  }

  violation(node: ReplayNode, text: string): void {
    this.add("violation", node, () => text);
  }

  /** Where the replay is, on the node that ran last or else on this one. */
  now(current: ReplayNode): Mark {
    const { position, nodes, clock } = this.replay;
    return toMark(
      this.here("now", nodes.find(({ id }) => id === position.node) ?? current, `now, at ${formatClock(clock)}`),
    );
  }

  private add(kind: "hit" | "violation", node: ReplayNode, text: () => string): void {
    if (this.replay.timeline.isSilent) return;
    if (this.counts[kind]++ < MAX_MARKS) this.entries.push(this.here(kind, node, text()));
  }

  private here(kind: Mark["kind"], node: ReplayNode, text: string): Entry {
    const { position } = this.replay;
    const slice = position.node === node.id ? position.slice : Math.max(node.slicesStarted - 1, 0);
    return { kind, node: node.id, slice, position, text };
  }

  private describe({ probe, change }: Hit): string {
    const title = probe.invariant === undefined ? probeTitle(probe).toLowerCase() : `invariant "${probe.invariant}"`;
    const values = this.withValues ? change?.describe() : undefined;
    if (values) return `${values.subject} = ${values.after} (${title})\nOld value = ${values.before}`;
    return `${probe.trigger.kind === "break" ? probe.trigger.location : change?.expression} (${title})`;
  }
}
