/** CREATE comes before the child's first event, and the child's last event before JOIN. */
import { firstWhere, memo } from "../../support/collections.js";
import type { Trace } from "../events/trace.js";
import type { Link } from "./link.js";

interface Life {
  first: number;
  last: number;
}

/** A thread's name can be used again. Its next life begins after an END, if a START or a further CREATE shows one. */
function livesOf({ events }: Trace, members: number[], creations: number): Life[] {
  const lives: Life[] = [];
  for (const v of members) {
    const life = lives.at(-1);
    const isReborn =
      life && events[life.last]!.type === "END" && (events[v]!.type === "START" || lives.length < creations);
    if (life && !isReborn) life.last = v;
    else lives.push({ first: v, last: v });
  }
  return lives;
}

export function linkThreads(trace: Trace, link: Link): void {
  const children = new Map<string, { CREATE: number[]; JOIN: number[] }>();
  trace.events.forEach(({ type, child }, v) => {
    if (child !== undefined && (type === "CREATE" || type === "JOIN"))
      memo(children, child, () => ({ CREATE: [], JOIN: [] }))[type as "CREATE" | "JOIN"].push(v);
  });
  for (const [child, { CREATE: creations, JOIN: joins }] of children) {
    const members = trace.threads.get(child);
    if (!members) continue;
    const lives = livesOf(trace, members, creations.length);
    // Where the counts leave it open which life is meant, timestamps decide: parent and child share a clock.
    const firstFrom = (v: number): number | undefined =>
      members[firstWhere(0, members.length, (i) => trace.timeOf(members[i]!) >= trace.timeOf(v))];
    creations.forEach((creation, i) => {
      const first = creations.length === lives.length ? lives[i]!.first : firstFrom(creation);
      if (first !== undefined) link("fork", creation, first);
    });
    for (const join of joins) {
      const life = lives[firstWhere(1, lives.length, (i) => lives[i]!.first > join) - 1]!;
      const reuse = creations.find((creation) => creation > join && creation > life.first && creation < life.last);
      link("join", reuse === undefined ? life.last : members.findLast((v) => v < reuse)!, join);
    }
  }
}
