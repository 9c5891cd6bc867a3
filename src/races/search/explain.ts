/** Finds the accesses that a report lists: those whose order a schedule needs, and those behind its failure. */
import { memo, overlap } from "../../support/collections.js";
import type { TrialRunner } from "../execution/trial-runner.js";
import { pointKey, type Plan, type Preemption } from "../execution/plan.js";
import { pointOf } from "./candidates.js";
import { findCause, type Access } from "./cause/cause.js";
import type { Failing } from "./cause/failure.js";
import { Tracer, groupByWord, isAccess, rangeOf, type Operation } from "./tracer.js";

/** How many events before the end are searched for a race when nothing else explains a crash. */
const LAST_EVENTS = 64;
/** The cause of the failure matters most, so it has this much time beyond the deadline. */
const CAUSE_MILLISECONDS = 20_000;

/** Accesses in the order of the schedule. */
export interface Cause {
  /**
   * - `order`: the preemption decides their order. They have some bytes in common.
   * - `failure`: the crash, the failed assertion or the exit status depends on them.
   * - `nearby`: they only came shortly before a crash whose cause is unknown.
   */
  role: "order" | "failure" | "nearby";
  preemption?: Preemption;
  accesses: Access[];
}

/** Narrows them to the bytes that all of them touch. */
function toAccesses(operations: Operation[]): Access[] {
  const address = Math.max(...operations.map((each) => rangeOf(each).start));
  const size = Math.min(...operations.map((each) => rangeOf(each).end)) - address;
  return operations.map((each) => ({
    thread: each.thread,
    kind: each.kind as Access["kind"],
    address,
    size,
    point: { ...pointOf(each), registers: each.registers },
  }));
}

const isExactAccess = (each: Operation): boolean => isAccess(each) && each.size !== undefined;
const shareBytes = (a: Operation, b: Operation): boolean => overlap(rangeOf(a), rangeOf(b));
const keyOf = ({ address, size, kind, isOwn }: Operation): string => `${address} ${size} ${kind} ${isOwn}`;

/** Of accesses that are alike, only the last stays. */
const lastOfEach = (accesses: Operation[]): Operation[] => [
  ...new Map(accesses.map((each) => [keyOf(each), each])).values(),
];

/** For each of `own`, those of `others` that touch one of its bytes, where one of the two writes. */
function rivalsOf(own: Operation[], others: Operation[]): Map<Operation, Operation[]> {
  const isOwn = new Set(own);
  const rivals = new Map<Operation, Operation[]>();
  for (const group of groupByWord([...own, ...others], (each) => each).values())
    for (const one of group.filter((each) => isOwn.has(each)))
      for (const other of group)
        if (!isOwn.has(other) && shareBytes(one, other) && (one.kind === "write" || other.kind === "write"))
          memo(rivals, one, () => []).push(other);
  return rivals;
}

/**
 * Shows what a preemption changes, by up to three accesses to the same bytes: the preempted thread's last before it was
 * suspended, a conflicting one of another thread meanwhile, and the preempted thread's first afterwards. The program's
 * own accesses are preferred to those of libraries, and a write to a read.
 */
function overtaken(operations: Operation[], preemption: Preemption): Operation[] {
  const { thread } = preemption;
  const at = operations.findIndex((each) => each.kind === "preemption" && pointKey(each) === pointKey(preemption));
  if (at < 0) return [];
  const rest = operations.slice(at).filter(isExactAccess);
  const resumed = rest.findIndex((each) => each.thread === thread);
  if (resumed < 0) return [];
  const meanwhile = rest.slice(0, resumed);
  const later = rest.slice(resumed).filter((each) => each.thread === thread);
  const rivals = rivalsOf(lastOfEach(later.toReversed()), lastOfEach(meanwhile));
  const own = later.find((each) => each.isOwn && rivals.has(each)) ?? later.find((each) => rivals.has(each));
  if (!own) return [];
  const candidates = new Set(rivals.get(own));
  const rival =
    meanwhile.findLast((each) => candidates.has(each) && each.kind === "write") ??
    meanwhile.findLast((each) => candidates.has(each))!;
  const before = operations
    .slice(0, at)
    .findLast(
      (each) => isExactAccess(each) && each.thread === thread && shareBytes(each, own) && shareBytes(each, rival),
    );
  return before ? [before, rival, own] : [rival, own];
}

/** The last read by this thread of bytes that another has written, preceded by that write. */
function lastReadFromOther(operations: Operation[], thread: number): Operation[] {
  const pairs = new Map<Operation, Operation>();
  const accesses = operations.filter(isExactAccess);
  for (const group of groupByWord(accesses, (each) => each).values()) {
    /** The latest write of each extent, the latest of all last. */
    let writes: Operation[] = [];
    for (const each of group) {
      const written = writes.findLast((write) => shareBytes(write, each));
      if (each.kind === "write") writes = [...writes.filter((write) => keyOf(write) !== keyOf(each)), each];
      else if (each.thread === thread && written && written.thread !== thread) pairs.set(each, written);
    }
  }
  const read =
    accesses.findLast((each) => each.isOwn && pairs.has(each)) ?? accesses.findLast((each) => pairs.has(each));
  return read ? [pairs.get(read)!, read] : [];
}

/** `shown` are the preemptions to explain. `failing` is absent if the program was ended from outside. */
export function findCauses(
  trialRunner: TrialRunner,
  plan: Plan,
  shown: Preemption[],
  failing: Failing | undefined,
  deadline: number,
): Cause[] {
  const { length } = trialRunner.expectedEvents;
  const trace = (from: number, until: number): Operation[] =>
    new Tracer(trialRunner, { plan, from, until, depth: 2, deadline }).races().operations;
  const traces = new Map<string, Operation[]>();
  const orders = shown.map((preemption): Cause => {
    const from = trialRunner.expectedEvents.lastBefore(preemption) + 1;
    const until = Math.min(preemption.event + 1, length);
    const key = `${preemption.thread} ${preemption.event}`;
    const operations = memo(traces, key, () => trace(from, until));
    return { role: "order", preemption, accesses: toAccesses(overtaken(operations, preemption)) };
  });
  if (!failing) return orders;
  const accesses = findCause({ trialRunner, plan, deadline: deadline + CAUSE_MILLISECONDS }, failing);
  if (accesses.length > 0) return [...orders, { role: "failure", accesses }];
  if (shown.length > 0 || !failing.hasCrashed) return orders;
  const nearby = lastReadFromOther(trace(Math.max(length - LAST_EVENTS, 0), length), failing.thread);
  return nearby.length > 0 ? [{ role: "nearby", accesses: toAccesses(nearby) }] : [];
}
