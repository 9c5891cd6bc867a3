/**
 * Assigns Lamport clocks that stay close to real time. Replay runs the nodes in the order of these clocks.
 *
 * An event's clock is the larger of its time, corrected for skew, and one microsecond more than the clocks of its
 * predecessors. Each process advances through its events until it reaches an edge whose source has no clock yet, and
 * then waits for the process of that source. If all unfinished processes wait, the edges form a cycle, so some send was
 * matched to the wrong receive. The least plausible edge of the cycle is dropped, and the work goes on.
 */
import { memo } from "../support/collections.js";
import { Column } from "../support/column.js";
import type { Edge, Process } from "./model.js";
import { estimateSkew } from "./skew.js";
import type { Edges } from "./tables.js";

export interface Clocks {
  /** For each process, the clock of each event. The first event of all is at 0. */
  clocks: Column[];
  /** Edges that would have closed a cycle, so that some match must be wrong. They order nothing. */
  dropped: Edge[];
  /** For each time source (`Process.clock`), what was added to its times to correct the skew. */
  corrections: Map<string, number>;
}

export function assignClocks(processes: readonly Process[], edges: Edges): Clocks {
  const skew = estimateSkew(processes, edges);
  const corrections = processes.map(({ clock }) => skew.get(clock)!);
  const corrected = (index: number, event: number): number => processes[index]!.times.at(event)! + corrections[index]!;
  const origin = processes.reduce(
    (least, { times }, i) => (times.length ? Math.min(least, corrected(i, 0)) : least),
    Infinity,
  );
  const clocks = processes.map(() => new Column());
  /**
   * For each process: its incoming edges, how many are dealt with, the next one, and the least clock that its next
   * event may get.
   */
  const incoming = processes.map((_, index) => {
    const table = edges.into(index);
    return { table, passed: 0, next: table.at(0), floor: 0 };
  });
  /** For each process, those that wait for it to advance. */
  const waiters = new Map<number, number[]>();
  const dropped: Edge[] = [];
  const nextEdge = (index: number): Edge | undefined => incoming[index]!.next;
  const passEdge = (index: number): void => {
    const state = incoming[index]!;
    state.passed++;
    state.next = state.table.at(state.passed);
  };

  /** Assigns clocks up to the first event whose sender has none yet. Returns whether it assigned any. */
  function advance(index: number): boolean {
    const own = clocks[index]!;
    const state = incoming[index]!;
    const { length } = processes[index]!.times;
    const start = own.length;
    for (let event = start; event < length; event++) {
      for (; state.next?.to.event === event; passEdge(index)) {
        const { process, event: send } = state.next.from;
        if (send >= clocks[process]!.length) {
          memo(waiters, process, () => []).push(index);
          return event > start;
        }
        state.floor = Math.max(state.floor, clocks[process]!.at(send)! + 1);
      }
      const clock = Math.max(state.floor, corrected(index, event) - origin);
      own.push(clock);
      state.floor = clock + 1;
    }
    return length > start;
  }

  /**
   * Follows the waits from `start` until they form a cycle, and drops the edge with the shortest delay, which may be
   * negative. Returns the process that this unblocks.
   */
  function breakCycle(start: number): number {
    const path: number[] = [];
    let index = start;
    while (!path.includes(index)) {
      path.push(index);
      index = nextEdge(index)!.from.process;
    }
    const delay = ({ from, to }: Edge): number => corrected(to.process, to.event) - corrected(from.process, from.event);
    const unblocked = path
      .slice(path.indexOf(index))
      .reduce((a, b) => (delay(nextEdge(b)!) < delay(nextEdge(a)!) ? b : a));
    dropped.push(nextEdge(unblocked)!);
    passEdge(unblocked);
    return unblocked;
  }

  const ready = new Set(processes.keys());
  for (;;) {
    for (const index of ready) {
      ready.delete(index);
      if (advance(index)) for (const waiter of waiters.get(index)?.splice(0) ?? []) ready.add(waiter);
    }
    const stuck = clocks.findIndex((own, index) => own.length < processes[index]!.times.length);
    if (stuck < 0) return { clocks, dropped, corrections: skew };
    ready.add(breakCycle(stuck));
  }
}
