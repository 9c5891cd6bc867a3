/**
 * What is known about the order of a window's steps before solving: a partial order, given by edges and vector clocks.
 */
import { groupBy } from "../../../support/collections.js";
import type { WindowStep, Window } from "./window.js";

export const precedes = (a: WindowStep, b: WindowStep): boolean => a !== b && b.clock[a.thread.index]! > a.index;

/**
 * Adds the edges from thread creation and from the call order. Returns the steps that cannot happen, because what they
 * must follow is beyond the window.
 */
export function addFixedEdges({ threads, steps }: Window, nextCallRank: number): WindowStep[] {
  const byStep = new Map(steps.map((step) => [step.original, step]));
  const byCallRank = new Map(steps.map((step) => [step.original.callRank, step]));
  const unreachable: WindowStep[] = [];
  const follow = (step: WindowStep, other: WindowStep | undefined): void => {
    if (other) step.after.push(other);
    else unreachable.push(step);
  };
  for (const {
    trace: { creator },
    steps: [first],
  } of threads)
    if (first && creator && creator.trace.position <= creator.index) follow(first, byStep.get(creator));
  for (const step of steps)
    if ((step.original.callRank ?? 0) > nextCallRank) follow(step, byCallRank.get(step.original.callRank! - 1));
  return unreachable;
}

/**
 * Adds edges between threads that have run on the same core, and returns their number. If two threads logged a
 * timestamp on one core, it switched from one to the other in between, which empties its store buffer. So all that the
 * first did before its timestamp precedes all that the second did after its own.
 */
export function addCoreEdges({ steps }: Window): number {
  let count = 0;
  for (const stamped of groupBy(
    steps.filter(({ original }) => original.stamp),
    ({ original }) => original.stamp!.core,
  ).values()) {
    stamped.sort((a, b) => a.original.stamp!.time - b.original.stamp!.time);
    for (const [i, { thread, index, original }] of stamped.entries()) {
      const before = stamped[i - 1];
      const next = thread.steps[index + 1];
      if (!before || !next || before.thread === thread || before.original.stamp!.time === original.stamp!.time)
        continue;
      next.after.push(before);
      count++;
    }
  }
  return count;
}

/** Pairs of steps of which the first was over before the second began, going by timestamps from any cores. */
export function orderByTime({ threads, steps }: Window): [WindowStep, WindowStep][] {
  return steps.flatMap((step) =>
    threads.flatMap((thread): [WindowStep, WindowStep][] => {
      const earlier =
        thread === step.thread
          ? undefined
          : thread.steps.findLast(({ original }) => original.until < step.original.time);
      return earlier ? [[earlier, step]] : [];
    }),
  );
}

/** Computes the vector clocks. Steps on a cycle, which no schedule reaches, get only the order of their own thread. */
export function setClocks({ threads }: Window): void {
  const done = threads.map(() => 0);
  const set = (step: WindowStep, others: WindowStep[]): void => {
    const known = [...others, ...step.thread.steps.slice(Math.max(step.index - 1, 0), step.index)];
    step.clock = threads.map((_, i) => Math.max(0, ...known.map(({ clock }) => clock[i]!)));
    done[step.thread.index]!++;
    step.clock[step.thread.index] = done[step.thread.index]!;
  };
  const isReady = (step: WindowStep | undefined): step is WindowStep =>
    step?.after.every(({ thread, index }) => done[thread.index]! > index) ?? false;
  for (let hasMoved = true; hasMoved;) {
    hasMoved = false;
    for (const { steps, index } of threads)
      for (let step = steps[done[index]!]; isReady(step); step = steps[done[index]!]) {
        set(step, step.after);
        hasMoved = true;
      }
  }
  for (const { steps, index } of threads) for (const step of steps.slice(done[index])) set(step, []);
}
