/**
 * Derives the changes to a plan that are worth trying from a trace of the window before its failure.
 *
 * Each candidate reverses two operations of different threads on one lock or variable. The thread that came first is
 * preempted before its operation, and its rival runs: either as far as it can, or only until it has made its own
 * operation or a later one, where a second preemption switches back.
 *
 * A loop yields very many such pairs. So they are grouped by their places in the code, and the groups take turns, each
 * beginning with its latest pair.
 */
import { firstWhere, groupBy, memo } from "../../support/collections.js";
import type { ExpectedEvents } from "../execution/expected-events.js";
import { segmentKey, type Plan, type Point, type Preemption } from "../execution/plan.js";
import { groupByWord, isAccess, type Operation } from "./tracer.js";

export interface Candidate {
  /** Describes it by places in the code, so that it can be recognised when other threads fail in the same way. */
  label: string;
  preemptions: Preemption[];
  /** Changes the scheduling policy from this event on. */
  switch?: Plan["switches"][number];
}

/** An operation, its index in the trace, and the points at which its thread can be preempted before and after it. */
interface PlacedOperation {
  operation: Operation;
  order: number;
  before: Omit<Preemption, "to">;
  after?: Omit<Preemption, "to">;
}

interface Group {
  label: string;
  /** The threads that run instead, in this order. */
  to: number[];
  /**
   * In the order of the run. `rivalOperations` are all those of the other thread, and `first` is the index of the
   * conflicting one among them.
   */
  members: { placed: PlacedOperation; rivalOperations: PlacedOperation[]; first: number }[];
}

/** How many of the segments that begin after an operation are considered for overtaking it. */
const MAX_STARTS_AHEAD = 64;

export const pointOf = ({ thread, event, calls, pc, nth }: Operation): Point => ({ thread, event, calls, pc, nth });
const isRelease = ({ name = "" }: Operation): boolean => /unlock$|post$|signal$|broadcast$/.test(name);
const placeOf = ({ pc, caller }: Operation): number => caller || pc;

/**
 * The index of the nth member to try: from the last backwards, but every third from the start, as many races are over
 * who comes first.
 */
const nthChoice = (count: number, n: number): number =>
  n % 3 === 2 ? (n - 2) / 3 : count - 1 - (n - Math.floor(n / 3));

/** Preempts at the group's ith choice. Unless `j` is 0, switches back after the rival's jth operation. */
function candidateOf({ label, to, members }: Group, i: number, j: number): Candidate | undefined {
  if (i >= members.length) return undefined;
  const { placed, rivalOperations, first } = members[nthChoice(members.length, i)]!;
  const back = j > 0 ? rivalOperations[first + j - 1]?.after : undefined;
  if (j > 0 && !back) return undefined;
  const preemptions = to.map((thread) => ({ ...placed.before, to: thread }));
  return {
    label: `${label} ${i} ${j}`,
    preemptions: back ? [...preemptions, { ...back, to: placed.before.thread }] : preemptions,
  };
}

/** Round n has the candidates (i, j) of every group with (i + 1)(j + 1) = n, which soon gets far in either alone. */
function interleave(groups: Group[], limit: number): Candidate[] {
  const found: Candidate[] = [];
  for (let round = 1; round <= limit && found.length < limit; round++) {
    const pairs = [];
    for (let i = 1; i * i <= round; i++) if (round % i === 0) pairs.push(...(i * i === round ? [i] : [i, round / i]));
    for (const i of pairs)
      for (const group of groups) {
        const candidate = candidateOf(group, i - 1, round / i - 1);
        if (candidate) found.push(candidate);
      }
  }
  return found.slice(0, limit);
}

export class Candidates {
  private readonly groups = new Map<string, Group>();

  constructor(
    private readonly expectedEvents: ExpectedEvents,
    private readonly operations: Operation[],
  ) {}

  /** With `all`, also at calls on objects that no other thread uses in the window. */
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
      groupByWord<PlacedOperation>(accesses, ({ operation }) => operation),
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
  private placeCalls(): PlacedOperation[] {
    const returns = new Map<string, number>();
    const unreleased = new Map<string, PlacedOperation[]>();
    return this.operations.flatMap((operation, order) => {
      if (operation.kind !== "call") return [];
      const { name, address: object, caller, thread } = operation;
      const placed: PlacedOperation = {
        operation,
        order,
        before: { ...pointOf(operation), operation: { name: name!, object, returned: false } },
      };
      const held = memo(unreleased, `${thread} ${object}`, () => []);
      if (!isRelease(operation)) {
        held.push(placed);
        return [placed];
      }
      const key = `${segmentKey(operation)} ${caller}`;
      const nth = (returns.get(key) ?? 0) + 1;
      returns.set(key, nth);
      const after = { ...pointOf(operation), pc: caller, nth, operation: { name: name!, object, returned: true } };
      for (const acquired of held.splice(0)) acquired.after = after;
      return name!.endsWith("unlock") ? [{ ...placed, before: after }] : [{ ...placed, after }];
    });
  }

  /** Whether the log lets `later` come before `earlier`. */
  private mayOvertake(earlier: Operation, later: Operation): boolean {
    return (this.expectedEvents.events[later.event]?.previous ?? -1) < earlier.event;
  }

  private addToGroup(label: string, to: number[], member: Group["members"][number]): void {
    memo(this.groups, `${label} ${member.placed.operation.thread} ${to}`, () => ({
      label,
      to,
      members: [],
    })).members.push(member);
  }

  /** Pairs each operation with the next conflicting one of every other thread, if the log allows reversing them. */
  private addConflicts(
    byObject: Map<number, PlacedOperation[]>,
    conflict: (a: Operation, b: Operation) => boolean,
  ): void {
    const everything = [...new Set([...byObject.values()].flat())].sort((a, b) => a.order - b.order);
    const byThread = groupBy(
      everything.filter(({ after }) => after),
      ({ operation }) => operation.thread,
    );
    const firstFrom = (some: PlacedOperation[], order: number): number =>
      firstWhere(0, some.length, (i) => some[i]!.order >= order);
    for (const all of byObject.values())
      for (const [thread, theirs] of groupBy(all, ({ operation }) => operation.thread)) {
        const rivalsByKind = new Map<string, PlacedOperation[]>();
        for (const placed of all) {
          const { operation, order } = placed;
          if (operation.thread === thread) continue;
          const rivals = memo(rivalsByKind, operation.kind, () =>
            theirs.filter((rival) => conflict(operation, rival.operation) && !rival.before.operation?.returned),
          );
          const rival = rivals[firstFrom(rivals, order)];
          if (!rival || !this.mayOvertake(operation, rival.operation)) continue;
          const rivalOperations = byThread.get(thread) ?? [];
          const label = `${operation.kind} ${placeOf(operation)} ${placeOf(rival.operation)}`;
          this.addToGroup(label, [thread], { placed, rivalOperations, first: firstFrom(rivalOperations, rival.order) });
        }
      }
  }

  /**
   * Adds candidates that let threads that ran later go first: each of them alone, and each in a queue behind those that
   * became ready before it.
   */
  private addOvertakers(placed: PlacedOperation, starts: PlacedOperation[]): void {
    const { events } = this.expectedEvents;
    const { operation, order } = placed;
    const later = new Map<number, Operation>();
    const first = firstWhere(0, starts.length, (i) => starts[i]!.order > order);
    for (const { operation: start } of starts.slice(first, first + MAX_STARTS_AHEAD))
      if (start.thread !== operation.thread && !later.has(start.thread) && this.mayOvertake(operation, start))
        later.set(start.thread, start);
    const readySince = ({ event }: Operation): number => events[event]?.previous ?? Infinity;
    const queue = [...later.values()].sort((a, b) => readySince(a) - readySince(b));
    const nameOf = (each: Operation): string =>
      each.kind === "start" ? `${events[each.event]?.label}` : `${placeOf(each)}`;
    const member = { placed, rivalOperations: [], first: 0 };
    for (const [i, start] of queue.entries()) {
      this.addToGroup(`overtake ${nameOf(operation)} ${nameOf(start)}`, [start.thread], member);
      if (i > 0)
        this.addToGroup(
          `queue ${nameOf(operation)} ${i}`,
          queue.slice(0, i + 1).map(({ thread }) => thread),
          member,
        );
    }
  }

  /** The groups in the program's own code come first, and then the latest first. */
  private ordered(): Group[] {
    const groups = [...this.groups.values()];
    for (const { members } of groups) members.sort((a, b) => a.placed.order - b.placed.order);
    const last = ({ members }: Group): PlacedOperation => members.at(-1)!.placed;
    return groups.sort(
      (a, b) => Number(last(b).operation.isOwn) - Number(last(a).operation.isOwn) || last(b).order - last(a).order,
    );
  }
}
