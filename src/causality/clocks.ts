/** Lamport clocks that stay close to real time. */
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
  /** What was added to the times on each of the processes' own clocks. */
  corrections: Map<string, number>;
}

/** An event's clock is the larger of its corrected time and one more than the clocks of its predecessors. */
export function assignClocks(processes: readonly Process[], edges: Edges): Clocks {
  const skew = estimateSkew(processes, edges);
  const corrections = processes.map(({ clock }) => skew.get(clock)!);
  const corrected = (index: number, event: number): number => processes[index]!.times.at(event)! + corrections[index]!;
  const origin = processes.reduce(
    (least, { times }, i) => (times.length ? Math.min(least, corrected(i, 0)) : least),
    Infinity,
  );
  const clocks = processes.map(() => new Column());
  /** For each process: the edge that it has come to, and the least clock that those before leave for its next event. */
  const incoming = processes.map((_, index) => {
    const table = edges.into(index);
    return { table, passed: 0, next: table.at(0), floor: 0 };
  });
  const waiters = new Map<number, number[]>();
  const dropped: Edge[] = [];
  const nextEdge = (index: number): Edge | undefined => incoming[index]!.next;
  const passEdge = (index: number, state = incoming[index]!): void =>
    void (state.next = state.table.at(++state.passed));

  /** Goes on until an event whose sender has no clock yet, and says whether it came any further. */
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

  /** Everyone left is waiting, so following the waits leads round a cycle. Its least likely edge goes. */
  function breakCycle(start: number): number {
    const path: number[] = [];
    let index = start;
    for (; !path.includes(index); index = nextEdge(index)!.from.process) path.push(index);
    const delay = ({ from, to }: Edge): number => corrected(to.process, to.event) - corrected(from.process, from.event);
    const victim = path
      .slice(path.indexOf(index))
      .reduce((a, b) => (delay(nextEdge(b)!) < delay(nextEdge(a)!) ? b : a));
    dropped.push(nextEdge(victim)!);
    passEdge(victim);
    return victim;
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
