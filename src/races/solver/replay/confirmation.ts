/**
 * Confirms a predicted failure on the real program, which the schedule enforcer has brought to just before it. A crash
 * has to kill the program. In a deadlock each thread has to go to sleep in the kernel, with none left to wake it. A
 * heap error, which the program might survive, has to show in the addresses: of the block that it has really freed,
 * and of what the thread is about to touch.
 */
import { constants } from "node:os";
import type { PlaceQuery } from "../../execution/inspect.js";
import type { Thread } from "../../execution/state.js";
import type { Failure, Wait } from "../concrete/failures.js";
import type { ScheduleEnforcer } from "./schedule-enforcer.js";
import { Diverged, type ThreadRunner } from "./thread-runner.js";

const { SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV } = constants.signals;
const SIGNALS = {
  assertion: [SIGABRT, SIGILL],
  "null dereference": [SIGSEGV],
  "bad pointer": [SIGSEGV, SIGBUS],
  "division by zero": [SIGFPE],
};

/** Here threads are named by their numbers. */
export interface ConfirmedFailure {
  kind: Failure["kind"];
  threads: { thread: number; placeQuery: PlaceQuery; wait?: Pick<Wait, "object" | "peer" | "hasPeerEnded"> }[];
}

function threadOf({ context: { state } }: ThreadRunner, id: number): Thread {
  const thread = state.threads.get(id);
  if (!thread) throw new Diverged(`thread ${state.numbers.get(id) ?? id} is not there`);
  return thread;
}

function confirmDeadlock(waits: Wait[], enforcer: ScheduleEnforcer, runner: ThreadRunner): ConfirmedFailure["threads"] {
  const threads = waits.map(({ thread: id, site, object, peer, hasPeerEnded }) => {
    const thread = threadOf(runner, id);
    const waited = enforcer.observed.find(({ kind, thread: number }) => kind === "wait" && number === thread.number);
    const address = waited?.address ?? (site && runner.prepare(thread) ? enforcer.addressAt(thread, site) : undefined);
    return {
      thread: thread.number,
      placeQuery: { slice: enforcer.release(thread), address },
      wait: { object, peer: peer && runner.context.state.numbers.get(peer), hasPeerEnded },
    };
  });
  for (const { status, number } of waits.map(({ thread }) => threadOf(runner, thread)))
    if (status.kind !== "waiting" || status.isTimed) throw new Diverged(`thread ${number} is not blocked for good`);
  return threads;
}

export function confirm(failure: Failure, enforcer: ScheduleEnforcer, runner: ThreadRunner): ConfirmedFailure {
  const { kind } = failure;
  if (failure.kind === "deadlock") return { kind, threads: confirmDeadlock(failure.waits, enforcer, runner) };
  const thread = threadOf(runner, failure.thread);
  if ("offset" in failure) {
    const { site, offset } = failure;
    const freed = enforcer.observed.find((access) => access.kind === "free");
    const address = runner.prepare(thread) ? enforcer.addressAt(thread, site) : undefined;
    if (!freed || address === undefined || (offset !== undefined && address !== freed.address + offset))
      throw new Diverged(`thread ${thread.number} does not touch the block that was freed`);
    const placeQuery = { slice: enforcer.pause(thread), address: offset === undefined ? undefined : address };
    return { kind, threads: [{ thread: thread.number, placeQuery }] };
  }
  runner.mayEnd = true;
  enforcer.release(thread);
  const { death } = runner.emulator!;
  if (death?.thread !== thread.thread || !SIGNALS[failure.kind].includes(death.signal))
    throw new Diverged(`the ${kind} does not end the program`);
  return {
    kind,
    threads: [{ thread: thread.number, placeQuery: { slice: runner.context.scheduleWriter.slices - 1 } }],
  };
}
