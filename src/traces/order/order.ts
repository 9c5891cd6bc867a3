/**
 * Gives a trace's events their Lamport clocks, or says why there are none. This is the second half of `friday order`,
 * after ../read.ts. The search itself is in src/causality/solver/solve.ts.
 */
import { Graph, byClock, forEachArc, type Arcs } from "../../causality/graph.js";
import { findRaces, type Delivery, type Races } from "../../causality/races.js";
import type { Cutoff, Goal, Problem } from "../../causality/solver/problem.js";
import { solve, type Outcome } from "../../causality/solver/solve.js";
import { Status, UserError } from "../../support/errors.js";
import { EDGE_KINDS, summarise, type Edges } from "../events/event.js";
import { clocksByTime, isCausalByTime, withLogLinesByTime } from "./by-time.js";
import { problemOf } from "./problem.js";
import type { Trace } from "../events/trace.js";

export interface OrderOptions {
  goal?: Goal;
  /** The time for optimising, in milliseconds. */
  budget?: number;
}

export interface Order {
  trace: Trace;
  goal: Goal;
  /** For each event. */
  clocks: Int32Array;
  /** The events' numbers by rising clock. */
  sequence: Int32Array;
  /** The trace's edges, and those that the solver chose for locks and waits. */
  edges: Edges;
  /** How many constraints the timestamp goal has, and how many of them this order breaks. */
  timestamps: { constraints: number; broken: number };
  races: Races;
  /** If set, a better order may exist. This one is still causal. */
  cut: Cutoff | undefined;
  z3Calls: number;
}

const DEFAULT_BUDGET = 30_000;
const MAX_CYCLE_STEPS = 40;

export function describeEvent(trace: Trace, v: number): string {
  const event = trace.events[v]!;
  return `${trace.whereIs(v)}: ${event.thread} ${event.type} ${summarise(event).slice(0, 80)}`.trimEnd();
}

export class NoOrder extends UserError {
  /** Each event of `cycle` must come before the next, and the last before the first. */
  constructor(
    trace: Trace,
    readonly cycle: number[],
    overLocks: boolean,
  ) {
    const next = new Map(cycle.map((v, i) => [v, cycle[(i + 1) % cycle.length]!]));
    const kinds = new Map<number, string>();
    for (const kind of EDGE_KINDS)
      forEachArc(trace.edges[kind], (from, to) => {
        if (next.get(from) === to) kinds.set(from, kind);
      });
    const step = (v: number): string =>
      kinds.get(v) ?? (trace.threadOf[v] === trace.threadOf[next.get(v)!] && v < next.get(v)! ? "same thread" : "lock");
    // Of a run of events in one thread, only the first and the last are shown.
    const shown = cycle.filter((v, i) => step(v) !== "same thread" || step(cycle.at(i - 1)!) !== "same thread");
    const lines = shown
      .slice(0, MAX_CYCLE_STEPS)
      .map((v) => `  ${describeEvent(trace, v)}\n    comes before (${step(v)})`);
    if (shown.length > lines.length) lines.push(`  ${shown.length - lines.length} more events, which come before`);
    const heading = overLocks
      ? "in whichever order the locks are taken, there is a cycle. This is one:"
      : "these events form a cycle:";
    super(
      [`no causal order exists, as ${heading}`, ...lines, `  ${describeEvent(trace, shown[0]!)}`].join("\n"),
      Status.violated,
    );
  }
}

/** Each receive with the last of the sends that it got bytes from. */
function deliveriesOf({ events, edges }: Trace): Delivery[] {
  const senders = new Int32Array(events.length).fill(-1);
  forEachArc(edges.message, (send, receive) => {
    senders[receive] = Math.max(senders[receive]!, send);
  });
  const deliveries: Delivery[] = [];
  senders.forEach((send, receive) => {
    if (send >= 0) deliveries.push({ send, receive });
  });
  return deliveries;
}

async function search(
  trace: Trace,
  problem: Problem,
  graph: Graph,
  { goal, budget }: Required<OrderOptions>,
): Promise<Outcome & { kind: "ordered" }> {
  const outcome = await solve(problem, graph, goal, budget);
  if (outcome.kind === "cycle") throw new NoOrder(trace, outcome.cycle, outcome.overLocks);
  if (outcome.kind === "undecided") {
    const why = outcome.cut === "budget" ? "the budget ran out. Raise --budget" : "they are too many for z3";
    throw new UserError(`no order of the locks' sections was found, though one may exist: ${why}.`, Status.undecided);
  }
  if (goal === "min") return outcome;
  return { ...outcome, clocks: withLogLinesByTime(trace, problem, outcome.clocks, [outcome.handovers, outcome.wakes]) };
}

export async function orderTrace(
  trace: Trace,
  { goal = "timestamps", budget = DEFAULT_BUDGET }: OrderOptions = {},
): Promise<Order> {
  const problem = problemOf(trace);
  const graph = new Graph(problem.size, [problem.arcs]);
  const { clocks, handovers, wakes, cut, z3Calls } =
    goal === "timestamps" && isCausalByTime(problem)
      ? { clocks: clocksByTime(trace, problem), handovers: [], wakes: [], cut: undefined, z3Calls: 0 }
      : await search(trace, problem, graph, { goal, budget });
  const acrossThreads = (arcs: Arcs): number[] =>
    arcs.filter((_, i) => trace.threadOf[arcs[i]!] !== trace.threadOf[arcs[i ^ 1]!]);
  let broken = 0;
  forEachArc(problem.preferred, (from, to) => {
    if (clocks[from]! >= clocks[to]!) broken++;
  });
  return {
    trace,
    goal,
    clocks,
    sequence: byClock(clocks),
    edges: {
      ...trace.edges,
      lock: trace.edges.lock.concat(acrossThreads(handovers)),
      notify: trace.edges.notify.concat(wakes),
    },
    timestamps: { constraints: problem.preferred.length / 2, broken },
    races: findRaces(graph, trace.threadOf, clocks, deliveriesOf(trace)),
    cut,
    z3Calls,
  };
}
