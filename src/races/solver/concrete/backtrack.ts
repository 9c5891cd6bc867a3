/** Tries the orders of a few steps with real values. Most wrong turns are mended so, in less time than z3 takes to read. */
import type { Trace } from "../symbolic/step.js";
import type { Entry, Machine } from "./machine.js";

const mix = (hash: number, value: number): number =>
  Math.imul(hash ^ value ^ (value / 2 ** 32), 0x9e3779b1) ^ (hash >>> 15);
const numberOf = (value: unknown): number =>
  typeof value === "bigint" ? Number(value % 0xffff_ffff_ffc5n) : typeof value === "number" ? value : 0;

/** Orders that differ only in steps which commute have the same sum of these. A collision can only lose an order. */
function hashOf({ step, accesses }: Entry): number {
  let hash = mix(step.trace.number, step.index);
  for (const { value, old } of accesses) hash = mix(mix(hash, numberOf(value)), numberOf(old));
  return mix(hash, 0) >>> 0;
}

/** Each thread may go up to its position in `ends`, and if `isPunctual` never before a step that is known to have been earlier. The machine is left at the goal, or else as it was. */
export function backtrack(
  machine: Machine,
  ends: Map<Trace, number>,
  isAtGoal: () => boolean,
  budget: number,
  respectsTimes: boolean,
): boolean {
  const seen = new Set<number>();
  const traces = [...ends.keys()];
  const explore = (state: number, running: number): boolean => {
    if (isAtGoal()) return true;
    const latest = respectsTimes
      ? Math.min(...traces.map((trace) => trace.at(trace.position)?.until ?? Infinity))
      : Infinity;
    for (let i = 0; i < traces.length && budget-- > 0; i++) {
      const index = (running + i) % traces.length;
      const trace = traces[index]!;
      const step = trace.position < ends.get(trace)! ? trace.at(trace.position) : undefined;
      if (!step || step.time > latest || machine.perform(step) !== "done") continue;
      const next = state + hashOf(machine.history.at(-1)!);
      if (seen.size < seen.add(next).size && explore(next, index)) return true;
      machine.undo();
    }
    return false;
  };
  return explore(0, Math.max(traces.indexOf(machine.history.at(-1)?.step.trace as Trace), 0));
}
