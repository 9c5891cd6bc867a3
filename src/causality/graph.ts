/**
 * Directed graphs whose vertices are the numbers below `size`. They are kept in typed arrays (compressed sparse rows),
 * as a trace has millions of events.
 */
import { MinHeap } from "../support/heap.js";

/** Directed edges as a flat list of pairs: from, to, from, to. An arc's `from` is its tail, and its `to` its head. */
export type Arcs = readonly number[];

export function forEachArc(arcs: Arcs, visit: (from: number, to: number, index: number) => void): void {
  for (let i = 0; i < arcs.length; i += 2) visit(arcs[i]!, arcs[i + 1]!, i / 2);
}

export class Graph {
  /** The successors of `v` are the `targets` from `starts[v]` up to `starts[v + 1]`. */
  readonly starts: Int32Array;
  readonly targets: Int32Array;

  constructor(
    readonly size: number,
    lists: readonly Arcs[],
    direction: "forward" | "backward" = "forward",
  ) {
    const tail = direction === "forward" ? 0 : 1;
    const starts = new Int32Array(size + 1);
    this.starts = starts;
    for (const arcs of lists) for (let i = tail; i < arcs.length; i += 2) starts[arcs[i]! + 1]!++;
    for (let v = 0; v < size; v++) starts[v + 1]! += starts[v]!;
    const free = starts.slice();
    this.targets = new Int32Array(starts[size]!);
    for (const arcs of lists)
      for (let i = tail; i < arcs.length; i += 2) this.targets[free[arcs[i]!]!++] = arcs[i ^ 1]!;
  }

  successors(v: number): Int32Array {
    return this.targets.subarray(this.starts[v], this.starts[v + 1]);
  }

  inDegrees(): Int32Array {
    const degrees = new Int32Array(this.size);
    for (let i = 0; i < this.targets.length; i++) degrees[this.targets[i]!]!++;
    return degrees;
  }
}

/** The length of the longest path to each vertex, which is its least Lamport clock. Undefined if there is a cycle. */
export function longestPaths(graph: Graph): Int32Array | undefined {
  const { size, starts, targets } = graph;
  const waiting = graph.inDegrees();
  const clocks = new Int32Array(size);
  const queue = new Int32Array(size);
  let queued = 0;
  for (let v = 0; v < size; v++) if (waiting[v] === 0) queue[queued++] = v;
  for (let at = 0; at < queued; at++)
    for (let v = queue[at]!, i = starts[v]!; i < starts[v + 1]!; i++) {
      const next = targets[i]!;
      clocks[next] = Math.max(clocks[next]!, clocks[v]! + 1);
      if (--waiting[next]! === 0) queue[queued++] = next;
    }
  return queued === size ? clocks : undefined;
}

/** Each vertex's index in the topological order that always takes the lowest vertex it can. Needs an acyclic graph. */
export function lowestFirst(graph: Graph): Int32Array {
  const waiting = graph.inDegrees();
  const places = new Int32Array(graph.size);
  const ready = new MinHeap();
  for (let v = 0; v < graph.size; v++) if (waiting[v] === 0) ready.push(v);
  let place = 0;
  for (let v = ready.pop(); v !== undefined; v = ready.pop()) {
    places[v] = place++;
    for (let i = graph.starts[v]!; i < graph.starts[v + 1]!; i++)
      if (--waiting[graph.targets[i]!]! === 0) ready.push(graph.targets[i]!);
  }
  return places;
}

/** The vertices by rising clock, and by number where clocks are equal. A counting sort. */
export function byClock(clocks: Int32Array): Int32Array {
  const free = new Int32Array(clocks.length + 1);
  for (const clock of clocks) free[clock + 1]!++;
  for (let i = 0; i < clocks.length; i++) free[i + 1]! += free[i]!;
  const vertices = new Int32Array(clocks.length);
  for (let v = 0; v < clocks.length; v++) vertices[free[clocks[v]!]!++] = v;
  return vertices;
}

/** The strongly connected components of more than one vertex, each sorted. Tarjan's algorithm, without recursion. */
export function components({ size, starts, targets }: Graph): number[][] {
  const DONE = size + 1;
  const entered = new Int32Array(size);
  const low = new Int32Array(size);
  const cursor = starts.slice();
  const path: number[] = [];
  const open: number[] = [];
  const found: number[][] = [];
  let time = 0;
  const enter = (v: number): void => {
    time++;
    entered[v] = time;
    low[v] = time;
    path.push(v);
    open.push(v);
  };
  for (let root = 0; root < size; root++) {
    if (entered[root] === 0) enter(root);
    while (path.length > 0) {
      const v = path[path.length - 1]!;
      if (cursor[v]! < starts[v + 1]!) {
        const next = targets[cursor[v]!]!;
        if (entered[next] === 0) enter(next);
        else {
          low[v] = Math.min(low[v]!, low[next]!);
          cursor[v]!++;
        }
        continue;
      }
      path.pop();
      if (low[v] !== entered[v]) continue;
      const members = open.splice(open.lastIndexOf(v));
      for (const member of members) low[member] = DONE;
      if (members.length > 1) found.push(members.sort((a, b) => a - b));
    }
  }
  return found;
}

/** The vertices of a shortest cycle through the lowest vertex that is on any cycle. */
export function findCycle(graph: Graph): number[] | undefined {
  const [members] = components(graph).sort((a, b) => a[0]! - b[0]!);
  if (!members) return undefined;
  const start = members[0]!;
  const inside = new Set(members);
  const cameFrom = new Map([[start, start]]);
  for (const v of cameFrom.keys())
    for (const next of graph.successors(v)) {
      if (next === start) {
        const cycle = [v];
        while (cycle.at(-1) !== start) cycle.push(cameFrom.get(cycle.at(-1)!)!);
        return cycle.reverse();
      }
      if (inside.has(next) && !cameFrom.has(next)) cameFrom.set(next, v);
    }
  return undefined;
}
