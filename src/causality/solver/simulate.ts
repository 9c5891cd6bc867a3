/**
 * Finds some order quickly, by running the events as a scheduler would. An event runs once its predecessors have, its
 * lock is free and its notify has come. When nothing can run, the earliest event that is held up only by a notify or a
 * preferred arc goes on without it. The run may end in a deadlock although an order exists.
 */
import { MinHeap } from "../../support/heap.js";
import { Graph, forEachArc, type Arcs } from "../graph.js";
import { membersOf, type Goal, type Problem } from "./problem.js";
import { Signals } from "./synchronisation.js";

/** Something that events queue for. */
interface Gate {
  queue: number[];
}

function gatesOf(
  { locks, conditions, threadOf }: Problem,
  goal: Goal,
): {
  acquires: Map<number, Gate & { held: boolean }>;
  releases: Map<number, (Gate & { held: boolean })[]>;
  signalling: Map<number, Gate & { signals: Signals }>;
  waits: Set<number>;
} {
  const gates = { acquires: new Map(), releases: new Map(), signalling: new Map(), waits: new Set<number>() };
  for (const sections of locks) {
    const lock = { held: false, queue: [] };
    for (const { acquire, release } of sections) {
      gates.acquires.set(acquire, lock);
      gates.releases.set(release, [...(gates.releases.get(release) ?? []), lock]);
    }
  }
  for (const condition of conditions) {
    const gate = { signals: new Signals(condition, threadOf, goal), queue: [] };
    for (const v of membersOf(condition)) gates.signalling.set(v, gate);
    for (const v of condition.waits) gates.waits.add(v);
  }
  return gates;
}

/** Each event's place in the run. `fixed` arcs must hold besides the problem's own, and `preferred` ones should. */
export function simulate(problem: Problem, goal: Goal, fixed: Arcs, preferred: Arcs): Int32Array | undefined {
  const { size } = problem;
  const graph = new Graph(size, [problem.arcs, fixed]);
  const { acquires, releases, signalling, waits } = gatesOf(problem, goal);
  const waiting = graph.inDegrees();
  const [places, before, after] = [0, 0, 0].map(() => new Int32Array(size).fill(-1)) as [
    Int32Array,
    Int32Array,
    Int32Array,
  ];
  forEachArc(preferred, (from, to) => ([before[to], after[from]] = [from, to]));
  const clocks = new Int32Array(size);
  const excused = new Uint8Array(size);
  const parked = new Uint8Array(size);
  const ready = new MinHeap();
  const excusable = new MinHeap();

  const enqueue = (v: number): void => ready.push(goal === "min" ? clocks[v]! * size + v : v);
  const resume = (v: number, by: number): void => {
    if (!parked[v]) return;
    parked[v] = 0;
    clocks[v] = Math.max(clocks[v]!, clocks[by]! + 1);
    enqueue(v);
  };
  const open = ({ queue }: Gate, by: number): void => queue.splice(0).forEach((v) => resume(v, by));
  const park = (v: number, gate: Gate | undefined, mayBeExcused: boolean): false => {
    parked[v] = 1;
    gate?.queue.push(v);
    if (mayBeExcused) excusable.push(v);
    return false;
  };

  function admit(v: number): boolean {
    const lock = acquires.get(v);
    const gate = signalling.get(v);
    if (!excused[v] && before[v]! >= 0 && places[before[v]!]! < 0) return park(v, undefined, true);
    if (lock?.held) return park(v, lock, false);
    if (waits.has(v) && gate!.signals.take(v) === undefined && !excused[v]) return park(v, gate, true);
    if (lock) lock.held = true;
    return true;
  }

  function leave(v: number): void {
    for (const lock of releases.get(v) ?? []) {
      lock.held = false;
      open(lock, v);
    }
    const gate = waits.has(v) ? undefined : signalling.get(v);
    gate?.signals.offer(v);
    if (gate) open(gate, v);
    if (after[v]! >= 0) resume(after[v]!, v);
    for (let i = graph.starts[v]!; i < graph.starts[v + 1]!; i++) {
      const next = graph.targets[i]!;
      clocks[next] = Math.max(clocks[next]!, clocks[v]! + 1);
      if (--waiting[next]! === 0) enqueue(next);
    }
  }

  waiting.forEach((count, v) => count === 0 && enqueue(v));
  for (let place = 0; place < size;) {
    const key = ready.pop();
    if (key === undefined) {
      const v = excusable.pop();
      if (v === undefined) return undefined;
      excused[v] = 1;
      resume(v, v);
    } else if (admit(key % size)) {
      places[key % size] = place++;
      leave(key % size);
    }
  }
  return places;
}
