/**
 * Finds the critical sections and the condition variables, whose order the solver chooses. A variable belongs to the
 * host or process after the `@` in its thread's name.
 */
import type { Condition, Section } from "../../causality/solver/problem.js";
import { memo } from "../../support/collections.js";
import { hostOf, type TraceEvent } from "../events/event.js";
import type { Trace } from "../events/trace.js";

const nameOf = ({ thread, variable }: TraceEvent): string =>
  `${thread.includes("@") ? hostOf(thread) : ""}@${variable}`;

/**
 * The critical sections of each lock. Locks are reentrant, and one that is never released is held to the thread's last
 * event. A WAIT stands for the waking, so a WAIT on a held lock has released it just before, and takes it again.
 */
export function findSections({ events, threads }: Trace): Section[][] {
  const locks = new Map<string, Section[]>();
  for (const members of threads.values()) {
    const held = new Map<string, { acquire: number; depth: number }>();
    const close = (name: string, acquire: number, release: number): void => {
      memo(locks, name, () => []).push({ acquire, release });
    };
    members.forEach((v, i) => {
      const { type } = events[v]!;
      if (type !== "LOCK" && type !== "UNLOCK" && type !== "WAIT") return;
      const name = nameOf(events[v]!);
      const hold = held.get(name);
      if (type === "LOCK") {
        memo(held, name, () => ({ acquire: v, depth: 0 })).depth++;
      } else if (type === "WAIT" && hold) {
        close(name, hold.acquire, members[i - 1]!);
        hold.acquire = v;
      } else if (type === "UNLOCK" && hold && hold.depth > 1) {
        hold.depth--;
      } else if (type === "UNLOCK") {
        close(name, hold?.acquire ?? v, v);
        held.delete(name);
      }
    });
    for (const [name, { acquire }] of held) close(name, acquire, members.at(-1)!);
  }
  return [...locks.values()];
}

const ROLES = new Map<string, keyof Condition>([
  ["WAIT", "waits"],
  ["NOTIFY", "notifies"],
  ["NOTIFYALL", "broadcasts"],
]);

export function findConditions({ events }: Trace): Condition[] {
  const conditions = new Map<string, Condition>();
  events.forEach((event, v) => {
    const role = ROLES.get(event.type);
    if (role) memo(conditions, nameOf(event), () => ({ waits: [], notifies: [], broadcasts: [] }))[role].push(v);
  });
  return [...conditions.values()];
}
