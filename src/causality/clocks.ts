/** Lamport clocks that stay close to real time. */
import { groupBy, memo } from "../support/collections.js";
import type { Edge, Process } from "./model.js";
import { estimateSkew } from "./skew.js";

export interface Clocks {
  /** For each process, the clock of each event. The first event of all is at 0. */
  clocks: Float64Array[];
  /** Edges that would have closed a cycle, so that some match must be wrong. They order nothing. */
  dropped: Edge[];
  /** What was added to the times on each of the processes' own clocks. */
  corrections: Map<string, number>;
}

/** An event's clock is the larger of its corrected time and one more than the clocks of its predecessors. */
export function assignClocks(processes: readonly Process[], edges: readonly Edge[]): Clocks {
  const skew = estimateSkew(processes, edges);
  const corrected = (index: number, event: number): number =>
    processes[index]!.times[event]! + skew.get(processes[index]!.clock)!;
  const origin = processes.reduce(
    (least, { times }, i) => (times.length ? Math.min(least, corrected(i, 0)) : least),
    Infinity,
  );
  const clocks = processes.map(({ times }) => new Float64Array(times.length));
  const incoming = groupBy(edges, (edge) => edge.to.process);
  for (const list of incoming.values()) list.sort((a, b) => b.to.event - a.to.event);
  const done = processes.map(() => 0);
  const waiters = new Map<number, number[]>();
  const dropped: Edge[] = [];
  const nextEdge = (index: number): Edge | undefined => incoming.get(index)?.at(-1);

  /** Goes on until an event whose sender has no clock yet, and says whether it came any further. */
  function advance(index: number): boolean {
    const own = clocks[index]!;
    const start = done[index]!;
    for (let event = start; event < own.length; done[index] = ++event) {
      own[event] = Math.max(own[event]!, corrected(index, event) - origin, event > 0 ? own[event - 1]! + 1 : 0);
      for (let edge; (edge = nextEdge(index)) && edge.to.event === event; incoming.get(index)!.pop()) {
        const { process, event: send } = edge.from;
        if (send >= done[process]!) {
          memo(waiters, process, () => []).push(index);
          return event > start;
        }
        own[event] = Math.max(own[event]!, clocks[process]![send]! + 1);
      }
    }
    return own.length > start;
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
    dropped.push(incoming.get(victim)!.pop()!);
    return victim;
  }

  const ready = new Set(processes.keys());
  for (;;) {
    for (const index of ready) {
      ready.delete(index);
      if (advance(index)) for (const waiter of waiters.get(index)?.splice(0) ?? []) ready.add(waiter);
    }
    const stuck = done.findIndex((count, index) => count < clocks[index]!.length);
    if (stuck < 0) return { clocks, dropped, corrections: skew };
    ready.add(breakCycle(stuck));
  }
}
