/**
 * The changes to a plan that are worth trying, from a trace of the window before its failure.
 *
 * Each reverses two operations of different threads on one lock or variable: the first thread is preempted before its
 * own, and the second runs, either as far as it can or only until it has made its own, or a later one. A loop yields very many such
 * pairs. So they are grouped by their places in the code, and the groups take turns, each beginning with its latest.
 */
import { firstWhere, groupBy, memo } from "../../support/collections.js";
import type { ExpectedEvents } from "../execution/expected-events.js";
import { stretchKey, type Plan, type Point, type Preemption } from "../execution/plan.js";
import { isAccess, variableOf, type Operation } from "./tracer.js";

export interface Candidate {
  /** Says by places in the code what it does, so that it can be known again where other threads fail likewise. */
  label: string;
  preemptions: Preemption[];
  /** Changes the manner from this event on. */
  switch?: Plan["switches"][number];
}

/** An operation, the point before it, and the one where the other thread may go on after it. */
interface Placed {
  operation: Operation;
  order: number;
  before: Omit<Preemption, "to">;
  after?: Omit<Preemption, "to">;
}

interface Group {
  label: string;
  /** Those that run instead, in this order. */
  to: number[];
  /** In the order of the run, each with what the other thread does from its conflicting operation, `first`, on. */
  members: { placed: Placed; sequel: Placed[]; first: number }[];
}

const MAX_STARTS_AHEAD = 64;

export const pointOf = ({ thread, event, calls, pc, nth }: Operation): Point => ({ thread, event, calls, pc, nth });
const isRelease = ({ name = "" }: Operation): boolean => /unlock$|post$|signal$|broadcast$/.test(name);
const placeOf = ({ pc, caller }: Operation): number => caller || pc;

/** Backwards, but with the earliest mixed in, as many races are over who comes first. */
const nthChoice = (count: number, n: number): number =>
  n % 3 === 2 ? (n - 2) / 3 : count - 1 - (n - Math.floor(n / 3));

function candidateOf({ label, to, members }: Group, i: number, j: number): Candidate | undefined {
  if (i >= members.length) return undefined;
  const { placed, sequel, first } = members[nthChoice(members.length, i)]!;
  const back = j > 0 ? sequel[first + j - 1]?.after : undefined;
  if (j > 0 && !back) return undefined;
  const preemptions = to.map((thread) => ({ ...placed.before, to: thread }));
  return {
    label: `${label} ${i} ${j}`,
    preemptions: back ? [...preemptions, { ...back, to: placed.before.thread }] : preemptions,
  };
}

/** Round n has the ith member with the jth of its sequel where (i + 1)(j + 1) = n, which gets far along each alone. */
function interleave(groups: Group[], limit: number): Candidate[] {
  const found: Candidate[] = [];
  for (let round = 1; round <= limit && found.length < limit; round++) {
    const pairs = [];
    for (let i = 1; i * i <= round; i++) if (round % i === 0) pairs.push(...(i * i === round ? [i] : [i, round / i]));
    for (const i of pairs)
      for (const group of groups) found.push(...[candidateOf(group, i - 1, round / i - 1) ?? []].flat());
  }
  return found.slice(0, limit);
}

export class Candidates {
  private readonly groups = new Map<string, Group>();

  constructor(
    private readonly expectedEvents: ExpectedEvents,
    private readonly operations: Operation[],
  ) {}

  /** With `all`, also at the operations that no other thread of the window has a part in. */
  atSynchronisation(limit: number, all: boolean): Candidate[] {
    const starts = this.operations.flatMap((operation, order) =>
      operation.kind === "start" ? [{ operation, order, before: pointOf(operation) }] : [],
    );
    const calls = this.placeCalls();
    this.addConflicts(
      groupBy(calls, ({ operation }) => operation.address),
      () => true,
    );
    for (const placed of all ? [...starts, ...calls] : starts) this.addOvertakers(placed, starts);
    return interleave(this.ordered(), limit);
  }

  atRaces(limit: number): Candidate[] {
    const accesses = this.operations.flatMap((operation, order) =>
      isAccess(operation)
        ? [{ operation, order, before: pointOf(operation), after: { ...pointOf(operation), after: true } }]
        : [],
    );
    this.addConflicts(
      groupBy(accesses, ({ operation }) => variableOf(operation)),
      (a, b) => a.kind === "write" || b.kind === "write",
    );
    return interleave(this.ordered(), limit);
  }

  /**
   * The preemption that lets `thread` run towards `event` ahead of the first racing access of another thread that it may
   * overtake. There is none if no such access comes before it.
   */
  headStart(thread: number, event: number): Preemption | undefined {
    const at = this.operations.findIndex((each) => each.thread === thread && each.event === event);
    if (at < 0) return undefined;
    const rival = this.operations
      .slice(0, at)
      .find((each) => isAccess(each) && each.thread !== thread && this.mayOvertake(each, this.operations[at]!));
    return rival && { ...pointOf(rival), pc: 0, nth: 0, to: thread };
  }

  /** A thread is preempted before it acquires something, and after it has released it. */
  private placeCalls(): Placed[] {
    const returns = new Map<string, number>();
    const unreleased = new Map<string, Placed[]>();
    return this.operations.flatMap((operation, order) => {
      if (operation.kind !== "call") return [];
      const { name, address: object, caller, thread } = operation;
      const placed: Placed = {
        operation,
        order,
        before: { ...pointOf(operation), operation: { name: name!, object, returned: false } },
      };
      const held = memo(unreleased, `${thread} ${object}`, () => []);
      if (!isRelease(operation)) return (held.push(placed), [placed]);
      const key = `${stretchKey(operation)} ${caller}`;
      const nth = returns.set(key, (returns.get(key) ?? 0) + 1).get(key)!;
      const after = { ...pointOf(operation), pc: caller, nth, operation: { name: name!, object, returned: true } };
      for (const acquired of held.splice(0)) acquired.after = after;
      return name!.endsWith("unlock") ? [{ ...placed, before: after }] : [{ ...placed, after }];
    });
  }

  /** Whether the log lets `later` come before `earlier`. */
  private mayOvertake(earlier: Operation, later: Operation): boolean {
    return (this.expectedEvents.events[later.event]?.previous ?? -1) < earlier.event;
  }

  private join(label: string, to: number[], member: Group["members"][number]): void {
    memo(this.groups, `${label} ${member.placed.operation.thread} ${to}`, () => ({
      label,
      to,
      members: [],
    })).members.push(member);
  }

  private addConflicts(byObject: Map<number, Placed[]>, conflict: (a: Operation, b: Operation) => boolean): void {
    const everything = [...byObject.values()].flat().sort((a, b) => a.order - b.order);
    const byThread = groupBy(
      everything.filter(({ after }) => after),
      ({ operation }) => operation.thread,
    );
    const firstFrom = (some: Placed[], order: number): number =>
      firstWhere(0, some.length, (i) => some[i]!.order >= order);
    for (const all of byObject.values())
      for (const [thread, theirs] of groupBy(all, ({ operation }) => operation.thread)) {
        const rivalsByKind = new Map<string, Placed[]>();
        for (const placed of all) {
          const { operation, order } = placed;
          if (operation.thread === thread) continue;
          const rivals = memo(rivalsByKind, operation.kind, () =>
            theirs.filter((rival) => conflict(operation, rival.operation) && !rival.before.operation?.returned),
          );
          const rival = rivals[firstFrom(rivals, order)];
          if (!rival || !this.mayOvertake(operation, rival.operation)) continue;
          const sequel = byThread.get(thread) ?? [];
          const label = `${operation.kind} ${placeOf(operation)} ${placeOf(rival.operation)}`;
          this.join(label, [thread], { placed, sequel, first: firstFrom(sequel, rival.order) });
        }
      }
  }

  /** Each thread that ran later, and then those that were ready sooner, in that order. */
  private addOvertakers(placed: Placed, starts: Placed[]): void {
    const { events } = this.expectedEvents;
    const { operation, order } = placed;
    const later = new Map<number, Operation>();
    const first = firstWhere(0, starts.length, (i) => starts[i]!.order > order);
    for (const { operation: start } of starts.slice(first, first + MAX_STARTS_AHEAD))
      if (start.thread !== operation.thread && !later.has(start.thread) && this.mayOvertake(operation, start))
        later.set(start.thread, start);
    const readiness = ({ event }: Operation): number => events[event]?.previous ?? Infinity;
    const queue = [...later.values()].sort((a, b) => readiness(a) - readiness(b));
    const nameOf = (each: Operation): string =>
      each.kind === "start" ? `${events[each.event]?.label}` : `${placeOf(each)}`;
    const member = { placed, sequel: [], first: 0 };
    for (const [i, start] of queue.entries()) {
      this.join(`overtake ${nameOf(operation)} ${nameOf(start)}`, [start.thread], member);
      if (i > 0)
        this.join(
          `queue ${nameOf(operation)} ${i}`,
          queue.slice(0, i + 1).map(({ thread }) => thread),
          member,
        );
    }
  }

  /** The program's own code first, and in it the latest first. */
  private ordered(): Group[] {
    const groups = [...this.groups.values()];
    for (const { members } of groups) members.sort((a, b) => a.placed.order - b.placed.order);
    const last = ({ members }: Group): Placed => members.at(-1)!.placed;
    return groups.sort(
      (a, b) => Number(last(b).operation.isOwn) - Number(last(a).operation.isOwn) || last(b).order - last(a).order,
    );
  }
}
