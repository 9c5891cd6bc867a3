/**
 * The events of a run, and the edges between them that are certain. An event's number is its index in `events`, and is
 * called `v`, for vertex, throughout src/traces. It is not the `id` that the output shows.
 */
import { memo } from "../../support/collections.js";
import { arrange } from "./arrange.js";
import type { Collector, Source } from "./collector.js";
import { EDGE_KINDS, noEdges, type Edges, type TraceEvent } from "./event.js";

export class Trace {
  /** By timestamp and id. */
  readonly events: TraceEvent[];
  /** The numbers of each thread's events, in program order. */
  readonly threads = new Map<string, number[]>();
  /** For each event, its thread's place in `threads`. */
  readonly threadOf: Int32Array;
  /** 1 for each event that has a timestamp of its own. */
  readonly timed: Uint8Array;
  /** 1 for each socket event that its driver has linked to all its partners (`Sink.settle`). */
  readonly settled: Uint8Array;
  readonly edges: Edges = noEdges();
  readonly sources: Source[];
  readonly notes: Set<string>;
  readonly damaged: boolean;
  private readonly origins: Source[];
  private readonly lines: Int32Array;

  constructor(collector: Collector) {
    const { sorted, timed } = arrange(collector);
    const size = sorted.length;
    this.events = sorted.map((position) => collector.events[position]!);
    this.origins = sorted.map((position) => collector.origins[position]!);
    this.lines = new Int32Array(size);
    this.threadOf = new Int32Array(size);
    this.timed = new Uint8Array(size);
    this.settled = new Uint8Array(size);
    const numbers = new Int32Array(size);
    sorted.forEach((position, v) => {
      numbers[position] = v;
      this.lines[v] = collector.lines[position]!;
      this.timed[v] = timed[position]!;
      memo(this.threads, this.events[v]!.thread, () => []).push(v);
    });
    for (const [thread, members] of [...this.threads.values()].entries())
      for (const v of members) this.threadOf[v] = thread;
    for (const position of collector.settled) this.settled[numbers[position]!] = 1;
    for (const kind of EDGE_KINDS) this.edges[kind] = collector.stated[kind].map((position) => numbers[position]!);
    this.sources = [...collector.sources.values()];
    this.notes = collector.notes;
    this.damaged = collector.damaged;
  }

  sourceOf(event: number): Source {
    return this.origins[event]!;
  }

  /** As FILE:LINE, or for a recording as its folder and the position. */
  whereIs(event: number): string {
    const { path } = this.origins[event]!;
    const line = this.lines[event]!;
    const { position } = this.events[event]!;
    return line > 0 ? `${path}:${line}` : position ? `${path} at ${position}` : path;
  }

  /** Good enough to tell which of two events is nearer to a third. */
  timeOf(event: number): number {
    return Number(this.events[event]!.timestamp ?? 0);
  }
}
