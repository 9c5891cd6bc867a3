/** Finds the threads that are blocked for good at the end of a concolic run, and the calls that explain why. */
import { isTimedWait, ownerOf } from "../library/threads.js";
import type { Step } from "../symbolic/step.js";
import { valueOf } from "../values/memory.js";
import { Kind, type Value } from "../values/terms.js";
import type { ConcolicTrace } from "./concolic-trace.js";
import type { Wait } from "./failures.js";
import { valueIn, type Entry, type Machine } from "./machine.js";
import type { Role } from "./schedule.js";

const INT = 4;

const addressIn = (value: Value | undefined): number => Number(value === undefined ? NaN : valueIn(value));

/** What the thread is blocked on. A wait that may time out does not count, nor does one for the order of calls. */
function waitOf(trace: ConcolicTrace, traces: ConcolicTrace[], machine: Machine): Wait | undefined {
  const step = trace.at(trace.position);
  if (!step || machine.mustWaitForOrder(step) || machine.dryRun(step) !== "blocked") return undefined;
  if (!step.terms.some(({ kind, a }) => kind === Kind.wait && valueIn(a) === 0)) return undefined;
  const wait = (object: Wait["object"], peer?: ConcolicTrace): Wait => ({
    thread: trace.id,
    site: step.awaits || object === "thread" ? undefined : step.site,
    object,
    peer: peer?.id,
    hasPeerEnded: peer?.halt?.kind === "ended",
  });
  const { name } = trace.call!;
  if (step.awaits && valueIn(step.awaits.isSignalled) === 0) return isTimedWait(name) ? undefined : wait("condition");
  if (step.joins !== undefined)
    return wait(
      "thread",
      traces.find(({ descriptor }) => descriptor === addressIn(step.joins)),
    );
  // A spin lock never sleeps, so a replay could not confirm that it is blocked.
  if (!step.mutex) return name === "pthread_spin_lock" ? undefined : wait("other");
  const owner = ownerOf(Number(valueOf(machine.memory.read(addressIn(step.mutex.address), INT)))).thread;
  return wait(
    "mutex",
    traces.find(({ number }) => number === owner),
  );
}

/**
 * If the run `isStill` and every thread that has not ended is blocked, they are all deadlocked. Otherwise some thread
 * may yet signal, or end the program. Then only those count that wait, directly or not, for a cycle of mutexes and
 * joins, or for a mutex whose owner has ended.
 */
export function findDeadlock(traces: ConcolicTrace[], machine: Machine, isStill: boolean): Wait[] {
  const live = traces.filter((trace) => trace.halt?.kind !== "ended" || trace.at(trace.position));
  const waits = live.flatMap((trace) => waitOf(trace, traces, machine) ?? []);
  if (isStill && waits.length === live.length) return waits;
  const isHopeless = (wait: Wait | undefined, depth = 0): boolean => {
    if (wait?.peer === undefined) return false;
    if (depth > waits.length || (wait.object === "mutex" && wait.hasPeerEnded)) return true;
    return isHopeless(
      waits.find(({ thread }) => thread === wait.peer),
      depth + 1,
    );
  };
  return waits.filter((wait) => isHopeless(wait));
}

/** The lock of each mutex that is waited for, and for a condition variable the wait and the last signal before it. */
export function rolesInDeadlock(waits: Wait[], traces: ConcolicTrace[], history: Entry[]): Map<Step, Role> {
  const roles = new Map<Step, Role>();
  const mark = (role: Role, matches: (step: Step) => boolean): void => {
    const step = history.findLast((entry) => entry.kind === "step" && matches(entry.step))?.step;
    // The hook of a wait's second half has the condition variable, and not the mutex.
    if (step && !step.awaits) roles.set(step, role);
  };
  for (const { thread, object } of waits) {
    const trace = traces.find(({ id }) => id === thread)!;
    const { mutex, awaits } = trace.at(trace.position)!;
    if (object === "mutex")
      mark("lock", (step) => step.mutex?.locks === true && addressIn(step.mutex.address) === addressIn(mutex!.address));
    if (object !== "condition") continue;
    mark("signal", ({ signals }) => addressIn(signals) === addressIn(awaits!.address));
    mark("wait", (step) => step.trace === trace);
  }
  return roles;
}
