/**
 * The edges of one System V semaphore. It is a counter (counters.ts) that can also be set, and waited on until zero.
 */
import { countUpTo, groupBy } from "../support/collections.js";
import { byBeginning, byEnding, CounterEdges, type Amount } from "./counters.js";
import type { AddWake, Interval } from "./model.js";

/** Its `event` is the call's entry. To add 0 is to wait for zero. */
export interface SemaphoreCall extends Interval {
  exit: number;
  action: "add" | "set";
  value: number;
}

const asPost = (call: SemaphoreCall): Amount => ({ ...call, amount: Math.abs(call.value) });
const asTake = (call: SemaphoreCall): Amount => ({ ...asPost(call), event: call.exit });
const sameCall = (a: SemaphoreCall, b: SemaphoreCall): boolean => a.process === b.process && a.event === b.event;

/** The calls from one setting of the value up to the next. */
function linkPeriod(initial: number, set: SemaphoreCall | undefined, calls: SemaphoreCall[], addWake: AddWake): void {
  const ups = calls.filter(({ value }) => value > 0);
  const downs = calls.filter(({ value }) => value < 0);
  const posts = (set && set.value > 0 ? [set, ...ups] : ups).map(asPost).sort(byBeginning);
  new CounterEdges({ initial, posts, takes: downs.map(asTake).sort(byEnding) }, addWake).linkTakes();

  // The value is zero when 1 minus it is positive, which is a counter too. A call that waits for zero and adds 1 is a
  // take.
  const zeros = new Set(calls.filter(({ value }) => value === 0));
  if (zeros.size === 0) return;
  const mayOverdraw = calls.some(
    (call, i) => call.value > 0 && !(call.value === 1 && calls[i - 1]?.value === 0 && sameCall(calls[i - 1]!, call)),
  );
  const isPaired = (call: SemaphoreCall, i: number): boolean =>
    !mayOverdraw && calls[i + 1]?.value === 1 && sameCall(call, calls[i + 1]!);
  const reversed = new CounterEdges(
    {
      initial: 1 - initial - (set?.value ?? 0),
      posts: downs.map(asPost).sort(byBeginning),
      takes: ups.map(asTake).sort(byEnding),
      mayOverdraw,
    },
    addWake,
  );
  if (!mayOverdraw) reversed.linkTakes();
  const waits = calls.filter((call, i) => zeros.has(call) && !isPaired(call, i));
  for (const wait of waits.sort(byEnding)) reversed.linkPeek(asTake(wait));
}

/** Each process's calls are in its own order. `initial` is the value before the first call, if that is known. */
export function linkSemaphore(initial: number | undefined, calls: SemaphoreCall[], addWake: AddWake): void {
  const sets = calls.filter(({ action }) => action === "set").sort(byBeginning);
  const starts = sets.map(({ began }) => began);
  const adds = calls.filter(({ action }) => action === "add");
  const periods = groupBy(adds, ({ value, began, ended }) => countUpTo(starts, value > 0 ? began : ended));
  for (const [count, own] of periods) {
    const set = sets[count - 1];
    if (set ?? initial !== undefined) linkPeriod(set ? 0 : initial!, set, own, addWake);
    // Only the setting can have ended a wait for zero during which nothing was taken.
    const isFirst = ({ ended }: SemaphoreCall): boolean =>
      !own.some((other) => other.value < 0 && other.began <= ended);
    for (const call of set?.value === 0 ? own : [])
      if (call.value === 0 && call.began < set!.began && isFirst(call)) addWake(set!, asTake(call));
  }
}
