/**
 * Finds some valid order quickly, by running the events as a scheduler would.
 *
 * An event runs once its predecessors have run, its lock is free and its notify has come. Among the events that are
 * ready, the goal `min` takes the one with the lowest clock, and `timestamps` the earliest. Two conditions are soft:
 * that a wait gets a notify, and that a preferred arc holds. When nothing can run, they are waived for the earliest
 * event that they hold up. The run may still end in a deadlock although an order exists.
 */
import { MinHeap } from "../../support/heap.js";
import { Graph, forEachArc, type Arcs } from "../graph.js";
import { membersOf, type Goal, type Problem } from "./problem.js";
import { PendingNotifies } from "./synchronisation.js";

const NONE = -1;

interface Lock {
  held: boolean;
  blocked: number[];
}

interface ConditionVariable {
  notifies: PendingNotifies;
  blocked: number[];
}

/** The locks and condition variables, by the events that use them. */
interface SyncObjects {
  acquires: Map<number, Lock>;
  /** A thread's last event releases all the locks that it still holds. */
  releases: Map<number, Lock[]>;
  conditionOf: Map<number, ConditionVariable>;
  waits: Set<number>;
}

function syncObjectsOf({ locks, conditions, threadOf }: Problem, goal: Goal): SyncObjects {
  const objects: SyncObjects = { acquires: new Map(), releases: new Map(), conditionOf: new Map(), waits: new Set() };
  for (const sections of locks) {
    const lock: Lock = { held: false, blocked: [] };
    for (const { acquire, release } of sections) {
      objects.acquires.set(acquire, lock);
      objects.releases.set(release, [...(objects.releases.get(release) ?? []), lock]);
    }
  }
  for (const condition of conditions) {
    const variable: ConditionVariable = { notifies: new PendingNotifies(condition, threadOf, goal), blocked: [] };
    for (const v of membersOf(condition)) objects.conditionOf.set(v, variable);
    for (const v of condition.waits) objects.waits.add(v);
  }
  return objects;
}

/**
 * Returns each event's index in the run, or undefined after a deadlock. The `fixed` arcs must hold besides the
 * problem's own, and the `preferred` ones should.
 */
export function simulate(problem: Problem, goal: Goal, fixed: Arcs, preferred: Arcs): Int32Array | undefined {
  const { size } = problem;
  const graph = new Graph(size, [problem.arcs, fixed]);
  const { acquires, releases, conditionOf, waits } = syncObjectsOf(problem, goal);
  const predecessorsLeft = graph.inDegrees();
  const places = new Int32Array(size).fill(NONE);
  const preferredBefore = new Int32Array(size).fill(NONE);
  const preferredAfter = new Int32Array(size).fill(NONE);
  forEachArc(preferred, (from, to) => {
    preferredBefore[to] = from;
    preferredAfter[from] = to;
  });
  const clocks = new Int32Array(size);
  const isWaived = new Uint8Array(size);
  const isBlocked = new Uint8Array(size);
  /** Each key is an event modulo `size`. */
  const ready = new MinHeap();
  const waivable = new MinHeap();

  const enqueue = (v: number): void => ready.push(goal === "min" ? clocks[v]! * size + v : v);

  function unblock(v: number, by: number): void {
    if (!isBlocked[v]) return;
    isBlocked[v] = 0;
    clocks[v] = Math.max(clocks[v]!, clocks[by]! + 1);
    enqueue(v);
  }

  function unblockAll({ blocked }: Lock | ConditionVariable, by: number): void {
    for (const v of blocked.splice(0)) unblock(v, by);
  }

  /** Takes the event's lock and notify. If it cannot run yet, it is queued for what it lacks. */
  function tryToStart(v: number): boolean {
    const before = preferredBefore[v]!;
    if (!isWaived[v] && before !== NONE && places[before] === NONE) {
      waivable.push(v);
      return false;
    }
    const lock = acquires.get(v);
    if (lock?.held) {
      lock.blocked.push(v);
      return false;
    }
    if (waits.has(v)) {
      const { notifies, blocked } = conditionOf.get(v)!;
      const notify = notifies.take(v);
      if (notify === undefined && !isWaived[v]) {
        blocked.push(v);
        waivable.push(v);
        return false;
      }
    }
    if (lock) lock.held = true;
    return true;
  }

  function finish(v: number): void {
    for (const lock of releases.get(v) ?? []) {
      lock.held = false;
      unblockAll(lock, v);
    }
    const notified = waits.has(v) ? undefined : conditionOf.get(v);
    if (notified) {
      notified.notifies.add(v);
      unblockAll(notified, v);
    }
    if (preferredAfter[v] !== NONE) unblock(preferredAfter[v]!, v);
    for (let i = graph.starts[v]!; i < graph.starts[v + 1]!; i++) {
      const next = graph.targets[i]!;
      clocks[next] = Math.max(clocks[next]!, clocks[v]! + 1);
      if (--predecessorsLeft[next]! === 0) enqueue(next);
    }
  }

  for (let v = 0; v < size; v++) if (predecessorsLeft[v] === 0) enqueue(v);
  for (let place = 0; place < size;) {
    const key = ready.pop();
    if (key === undefined) {
      const v = waivable.pop();
      if (v === undefined) return undefined;
      isWaived[v] = 1;
      unblock(v, v);
      continue;
    }
    const v = key % size;
    if (tryToStart(v)) {
      places[v] = place++;
      finish(v);
    } else {
      isBlocked[v] = 1;
    }
  }
  return places;
}
