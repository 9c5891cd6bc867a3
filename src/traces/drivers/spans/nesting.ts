/**
 * The edges between spans of one host. Only a parent's start is sure to precede its child. The rest goes by the host's
 * clock: a child that ended after its parent has no edge to it, and siblings that overlap have none between them.
 *
 * Where times are closer than the clock's resolution, the order that sequential code would give is kept as a `turn`
 * edge. That orders the events, but is neither a dependency nor program order.
 */
import { firstWhere, groupBy } from "../../../support/collections.js";
import { isRemote } from "./calls.js";
import type { Constraint, Constraints } from "./constraints.js";
import { durationOf, hasEnded, isCertainlyBefore, type Moment, type Span } from "./store.js";

/** How many earlier spans one is linked to at most. Without a limit, two waves of parallel calls cost their product. */
const MAX_PREDECESSORS = 16;

export const byStart = (a: Span, b: Span): number =>
  a.start.earliest - b.start.earliest || a.end.earliest - b.end.earliest;

/** Two spans that took no time and began together may have run in either order. */
export const hasEndedBefore = (a: Span, b: Span): boolean =>
  isCertainlyBefore(a.end, b.start) && a.start.earliest < b.start.earliest;

/** The spans overlap by less than the clock's resolution, and were not begun together. */
const seemsToEndBefore = (a: Span, b: Span): boolean =>
  a.start.earliest < b.start.earliest && (a.start.latest < b.start.earliest || a.end.earliest <= b.start.earliest);

/** Visits for each span those that had ended before it, but for the ones that ended before another of these began. */
export function forEachSuccession(
  spans: Span[],
  visit: (earlier: Span, later: Span, reason: "clock" | "guess") => void,
): void {
  const byEnd = spans.filter(hasEnded).sort((a, b) => a.end.earliest - b.end.earliest);
  for (const later of spans) {
    const count = firstWhere(0, byEnd.length, (i) => byEnd[i]!.end.earliest > later.start.latest);
    let nearest: Span | undefined;
    for (const earlier of byEnd.slice(Math.max(count - MAX_PREDECESSORS, 0), count).reverse()) {
      if (nearest && hasEndedBefore(earlier, nearest)) break;
      if (hasEndedBefore(earlier, later)) {
        visit(earlier, later, "clock");
        if (!nearest || byStart(earlier, nearest) > 0) nearest = earlier;
      } else if (earlier.end.earliest < later.start.latest && seemsToEndBefore(earlier, later))
        visit(earlier, later, "guess");
    }
  }
}

/** A span's own events in order, with their windows narrowed so that both bounds rise. */
function linkOwnEvents(span: Span, constraints: Constraints): Moment[] {
  const inner = span.inner.sort((a, b) => a.earliest - b.earliest);
  const all = [span.start, ...inner, ...(hasEnded(span) ? [span.end] : [])];
  if (hasEnded(span)) constraints.add("turn", span.start, span.end, "span");
  for (let i = all.length - 2; i > 0; i--) all[i]!.latest = Math.min(all[i]!.latest, all[i + 1]!.latest);
  if (inner.length > 0) for (let i = 1; i < all.length; i++) constraints.add("turn", all[i - 1]!, all[i]!, "log time");
  for (const annotation of span.late) constraints.add("fork", span.end, annotation, "clock");
  return all;
}

/**
 * Links a child to the last event of its parent before it, and to the first one after it. Returns the edges if those
 * two are neighbours, so that the child fits between them.
 */
function linkChild(child: Span, parent: Span, own: Moment[], constraints: Constraints): Constraint[] | undefined {
  const { start, end } = child;
  const first = (from: number, holds: (moment: Moment) => boolean): number =>
    firstWhere(from, own.length, (i) => holds(own[i]!));
  const edges = [constraints.add("fork", parent.start, start, "id")];
  // The child seems to begin before its parent, so its times are from another clock.
  if (start.latest < parent.start.earliest) return undefined;

  const isParentsEnd = (i: number): boolean => i > 0 && own[i] === parent.end;
  let before = first(1, (moment) => !isCertainlyBefore(moment, start)) - 1;
  if (isParentsEnd(before) && start.earliest === parent.end.earliest) before--;
  if (before > 0) edges.push(constraints.add("fork", own[before]!, start, isParentsEnd(before) ? "clock" : "log time"));
  const likelyBefore = first(1, (moment) => moment.earliest >= start.latest || !isCertainlyBefore(moment, end)) - 1;
  if (likelyBefore > before && !isParentsEnd(likelyBefore)) constraints.add("turn", own[likelyBefore]!, start, "guess");
  if (!hasEnded(child)) return undefined;

  const after = first(before + 1, (moment) => isCertainlyBefore(end, moment));
  const mayFollow = (moment: Moment): boolean =>
    moment.latest > end.earliest &&
    (moment === parent.end ? durationOf(child) <= durationOf(parent) : isCertainlyBefore(start, moment));
  const likelyAfter = first(before + 1, mayFollow);
  if (likelyAfter < after) constraints.add("turn", end, own[likelyAfter]!, "guess");
  if (after === own.length) return undefined;
  edges.push(constraints.add("join", end, own[after]!, isParentsEnd(after) ? "clock" : "log time"));
  return after === before + 1 ? edges : undefined;
}

/** Returns the spans that can run in their parent's lane, each with the edges that this rests on. */
export function linkFamilies(spans: Span[], constraints: Constraints): Map<Span, Constraint[]> {
  const nested = new Map<Span, Constraint[]>();
  const families = groupBy(
    spans.filter((span) => span.parent && !isRemote(span, span.parent)),
    ({ parent }) => parent!,
  );
  for (const parent of spans) {
    const own = linkOwnEvents(parent, constraints);
    const children = families.get(parent)?.sort(byStart) ?? [];
    let previous: Span | undefined;
    for (const child of children) {
      const edges = linkChild(child, parent, own, constraints);
      if (!edges || (previous && !hasEndedBefore(previous, child))) continue;
      if (previous) edges.push(constraints.add("turn", previous.end, child.start, "clock"));
      nested.set(child, edges);
      previous = child;
    }
    if (children.length > 1)
      forEachSuccession(children, (earlier, later, reason) =>
        constraints.add(reason === "clock" ? "join" : "turn", earlier.end, later.start, reason),
      );
  }
  return nested;
}
