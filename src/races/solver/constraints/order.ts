/** What is known about the order of a window's steps before anything is solved. */
import { groupBy } from "../../../support/collections.js";
import type { Slot, Window } from "./window.js";

export const precedes = (a: Slot, b: Slot): boolean => a !== b && b.clock[a.lane.index]! > a.index;

/** Gives the slots that cannot be reached, as what they follow is not in the window. */
export function addFixedEdges({ lanes, slots }: Window, nextTurn: number): Slot[] {
  const byStep = new Map(slots.map((slot) => [slot.step, slot]));
  const byTurn = new Map(slots.map((slot) => [slot.step.turn, slot]));
  const unreachable: Slot[] = [];
  const follow = (slot: Slot, other: Slot | undefined): number =>
    other ? slot.after.push(other) : unreachable.push(slot);
  for (const {
    tape: { creator },
    slots: [first],
  } of lanes)
    if (first && creator && creator.tape.position <= creator.index) follow(first, byStep.get(creator));
  for (const slot of slots) if ((slot.step.turn ?? 0) > nextTurn) follow(slot, byTurn.get(slot.step.turn! - 1));
  return unreachable;
}

/**
 * If two threads have logged a time on the same core, the core has switched from one to the other between, which empties
 * its store buffer. So all that the first did before its time came before all that the second did after its own.
 */
export function addCoreEdges({ slots }: Window): number {
  let count = 0;
  for (const stamped of groupBy(
    slots.filter(({ step }) => step.stamp),
    ({ step }) => step.stamp!.core,
  ).values()) {
    stamped.sort((a, b) => a.step.stamp!.time - b.step.stamp!.time);
    for (const [i, { lane, index, step }] of stamped.entries()) {
      const before = stamped[i - 1];
      const next = lane.slots[index + 1];
      if (!before || !next || before.lane === lane || before.step.stamp!.time === step.stamp!.time) continue;
      next.after.push(before);
      count++;
    }
  }
  return count;
}

/** Pairs of steps of which the first had been made before the second began, by the clocks of whichever cores. */
export function orderByTime({ lanes, slots }: Window): [Slot, Slot][] {
  return slots.flatMap((slot) =>
    lanes.flatMap((lane): [Slot, Slot][] => {
      const earlier = lane === slot.lane ? undefined : lane.slots.findLast(({ step }) => step.until < slot.step.time);
      return earlier ? [[earlier, slot]] : [];
    }),
  );
}

/** Slots on a cycle, which no schedule reaches, know only of their own lanes. */
export function setClocks({ lanes }: Window): void {
  const done = lanes.map(() => 0);
  const set = (slot: Slot, others: Slot[]): void => {
    const known = [...others, ...slot.lane.slots.slice(Math.max(slot.index - 1, 0), slot.index)];
    slot.clock = lanes.map((_, i) => Math.max(0, ...known.map(({ clock }) => clock[i]!)));
    slot.clock[slot.lane.index] = ++done[slot.lane.index]!;
  };
  const isReady = (slot: Slot | undefined): slot is Slot =>
    slot?.after.every(({ lane, index }) => done[lane.index]! > index) ?? false;
  for (let hasMoved = true; hasMoved;) {
    hasMoved = false;
    for (const { slots, index } of lanes)
      for (let slot; isReady((slot = slots[done[index]!])); hasMoved = true) set(slot, slot.after);
  }
  for (const { slots, index } of lanes) for (const slot of slots.slice(done[index])) set(slot, []);
}
