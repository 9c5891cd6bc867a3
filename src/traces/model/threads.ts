/** CREATE comes before the child's first event, and the child's last event before JOIN. */
import { firstWhere, memo } from "../../support/collections.js";
import type { AddEdge } from "../events/event.js";
import type { Trace } from "../events/trace.js";

/** The first and last event of one thread, among those that have had the same name. */
interface Lifetime {
  first: number;
  last: number;
}

/** A thread's name can be used again. A new lifetime begins after an END, if a START or a further CREATE shows one. */
function lifetimesOf({ events }: Trace, members: number[], creations: number): Lifetime[] {
  const lifetimes: Lifetime[] = [];
  for (const v of members) {
    const lifetime = lifetimes.at(-1);
    const isNewThread =
      lifetime &&
      events[lifetime.last]!.type === "END" &&
      (events[v]!.type === "START" || lifetimes.length < creations);
    if (lifetime && !isNewThread) lifetime.last = v;
    else lifetimes.push({ first: v, last: v });
  }
  return lifetimes;
}

export function linkThreads(trace: Trace, link: AddEdge): void {
  const children = new Map<string, { CREATE: number[]; JOIN: number[] }>();
  trace.events.forEach(({ type, child }, v) => {
    if (child !== undefined && (type === "CREATE" || type === "JOIN"))
      memo(children, child, () => ({ CREATE: [], JOIN: [] }))[type as "CREATE" | "JOIN"].push(v);
  });
  for (const [child, { CREATE: creations, JOIN: joins }] of children) {
    const members = trace.threads.get(child);
    if (!members) continue;
    const lifetimes = lifetimesOf(trace, members, creations.length);
    // Where the counts leave it open which lifetime is meant, timestamps decide: parent and child are on one host.
    const firstFrom = (v: number): number | undefined =>
      members[firstWhere(0, members.length, (i) => trace.timeOf(members[i]!) >= trace.timeOf(v))];
    creations.forEach((creation, i) => {
      const first = creations.length === lifetimes.length ? lifetimes[i]!.first : firstFrom(creation);
      if (first !== undefined) link("fork", creation, first);
    });
    for (const join of joins) {
      const lifetime = lifetimes[firstWhere(1, lifetimes.length, (i) => lifetimes[i]!.first > join) - 1]!;
      const reuse = creations.find(
        (creation) => creation > join && creation > lifetime.first && creation < lifetime.last,
      );
      link("join", reuse === undefined ? lifetime.last : members.findLast((v) => v < reuse)!, join);
    }
  }
}
