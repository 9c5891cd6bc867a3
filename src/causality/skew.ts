/**
 * Estimates how far the hosts' time sources differ.
 *
 * No message arrives before it is sent, so the quickest message in each direction bounds the difference between two
 * sources. If the bounds allow a source to be right, it is left alone. Otherwise its correction is the middle of the
 * bounds, as in NTP, or the only bound if messages went one way. Corrections spread breadth first from the first
 * process's source.
 */
import { memo } from "../support/collections.js";
import type { Edge, Process } from "./model.js";

/** What to add to the times of each time source (`Process.clock`). */
export function estimateSkew(processes: readonly Process[], edges: Iterable<Edge>): Map<string, number> {
  const quickest = new Map<string, Map<string, number>>();
  const delaysFrom = (clock: string): Map<string, number> => memo(quickest, clock, () => new Map<string, number>());
  const hasOneClock = processes.every(({ clock }) => clock === processes[0]!.clock);
  for (const { kind, from, to } of hasOneClock ? [] : edges) {
    const sender = processes[from.process]!;
    const receiver = processes[to.process]!;
    // A wake-up may come from a process's end, whose time is only when that was noticed.
    if (sender.clock === receiver.clock || kind === "wake") continue;
    const delay = receiver.times.at(to.event)! - sender.times.at(from.event)!;
    delaysFrom(sender.clock).set(
      receiver.clock,
      Math.min(delay, delaysFrom(sender.clock).get(receiver.clock) ?? Infinity),
    );
    // The search below must also find the sender from the receiver.
    memo(delaysFrom(receiver.clock), sender.clock, () => Infinity);
  }

  const corrections = new Map<string, number>();
  for (const { clock: root } of processes) {
    if (corrections.has(root)) continue;
    corrections.set(root, 0);
    const reached = [root];
    for (const clock of reached)
      for (const [other, delay] of delaysFrom(clock)) {
        if (corrections.has(other)) continue;
        const least = corrections.get(clock)! - delay;
        const most = corrections.get(clock)! + delaysFrom(other).get(clock)!;
        const bounded = Number.isFinite(least) && Number.isFinite(most);
        const estimate = bounded ? Math.round((least + most) / 2) : Number.isFinite(least) ? least : most;
        corrections.set(other, least <= 0 && most >= 0 ? 0 : estimate);
        reached.push(other);
      }
  }
  return corrections;
}
