/**
 * The `Sink` that drivers write to. It keeps events in the order in which they were added, until a `Trace` sorts them.
 */
import { memo } from "../../support/collections.js";
import { UserError } from "../../support/errors.js";
import { plural } from "../../support/text.js";
import { SECOND } from "../../support/time.js";
import type { DatedInput, Description, Input, Packet, Sink, TimeBase } from "./driver.js";
import { noEdges, type EdgeKind, type Timestamp, type TraceEvent } from "./event.js";
import { MAX_EVENTS } from "./limits.js";
import { ticksPerSecond } from "./units.js";

/** What was read from one input. */
export interface Source extends Partial<Description> {
  path: string;
  format: string;
  events: number;
  skipped: number;
  firstSkipped?: { line: number; why: string };
  timeBase: TimeBase;
}

export class Collector implements Sink {
  readonly events: TraceEvent[] = [];
  /** Where each event was found. */
  readonly origins: Source[] = [];
  readonly lines: number[] = [];
  /** The edges that drivers gave with `link`. */
  readonly stated = noEdges();
  readonly settled = new Set<number>();
  readonly packets: Packet[] = [];
  readonly notes = new Set<string>();
  readonly sources = new Map<Input, Source>();
  /** What drivers have left for `afterReading`. */
  readonly deferred: (() => void)[] = [];
  damaged = false;

  sourceOf(input: Input): Source {
    return memo(this.sources, input, () => ({ path: input.path, format: "", events: 0, skipped: 0, timeBase: "unix" }));
  }

  add(input: Input, line: number, event: TraceEvent): number {
    if (this.events.length >= MAX_EVENTS)
      throw new UserError(`${input.path}: there are more events than the limit of ${MAX_EVENTS.toLocaleString("en")}`);
    const source = this.sourceOf(input);
    source.events++;
    this.origins.push(source);
    this.lines.push(line);
    return this.events.push(event) - 1;
  }

  link(kind: EdgeKind, from: number, to: number): void {
    if (!this.events[from] || !this.events[to]) throw new RangeError(`No event ${from} or ${to} has been added.`);
    this.stated[kind].push(from, to);
  }

  settle(event: number): void {
    this.settled.add(event);
  }

  packet(packet: Packet): void {
    this.packets.push(packet);
  }

  skip(input: Input, line: number, why: string): void {
    const source = this.sourceOf(input);
    source.skipped++;
    if (line < (source.firstSkipped?.line ?? Infinity)) source.firstSkipped = { line, why };
  }

  note(text: string): void {
    this.notes.add(text);
  }

  damage(text: string): void {
    this.damaged = true;
    this.note(text);
  }

  setTimeBase(input: Input, base: TimeBase): void {
    this.sourceOf(input).timeBase = base;
  }

  describe(input: Input, description: Partial<Description>): void {
    Object.assign(this.sourceOf(input), description);
  }

  afterReading(work: () => void): void {
    this.deferred.push(work);
  }

  /** Each input's first and last timestamp, of those that have any. */
  timeRanges(): Map<Source, { first: Timestamp; last: Timestamp }> {
    const ranges = new Map<Source, { first: Timestamp; last: Timestamp }>();
    let current: { source?: Source; range?: { last: Timestamp } } = {};
    this.origins.forEach((source, i) => {
      const time = this.events[i]!.timestamp;
      if (!time) return;
      if (source !== current.source)
        current = { source, range: memo(ranges, source, () => ({ first: time, last: time })) };
      current.range!.last = time;
    });
    return ranges;
  }

  datedInputs(): DatedInput[] {
    return [...this.timeRanges()].flatMap(([{ path, timeBase }, { first, last }]) => {
      const ticks = timeBase === "unix" ? SECOND : timeBase === "unstated" ? ticksPerSecond(first) : undefined;
      return ticks ? [{ path, time: (Number(first) / ticks) * SECOND, lastTime: (Number(last) / ticks) * SECOND }] : [];
    });
  }
}

const MAX_LISTED = 3;

export function listPaths(all: string[]): string {
  const paths = [...new Set(all)];
  const more = paths.length > MAX_LISTED ? ` and ${paths.length - MAX_LISTED} more` : "";
  return paths.slice(0, MAX_LISTED).join(", ") + more;
}

export const describeSkipped = ({ path, skipped, firstSkipped }: Source): string =>
  `${plural(skipped, "line")} skipped, ${skipped > 1 ? "first " : ""}at ${path}:${firstSkipped!.line}: ${firstSkipped!.why}`;
