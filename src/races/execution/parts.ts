/** What a run is made of. */
import type { Plan, Preemption } from "./plan.js";
import type { ExpectedEvents } from "./expected-events.js";
import type { Explorer, ExploreOptions, TraceEntry } from "./explorer.js";
import type { ScheduleWriter } from "./schedule-writer.js";
import type { State, Thread } from "./state.js";

export interface Observer {
  /** What to add to the orders for a thread, which is about to run. */
  orders(thread: Thread): ExploreOptions;
  /** The thread's `arrivals` are still as they were before this run. */
  saw(thread: Thread, trace: TraceEntry[], overflowed: boolean): void;
  /** The thread has come to a point of the plan. */
  passed?(thread: Thread, preemption: Preemption): void;
}

export interface RunContext {
  expectedEvents: ExpectedEvents;
  /** Where `pthread_mutex_unlock` is in the program that the run begins in. */
  unlocks: number[];
  explorer: Explorer;
  state: State;
  plan: Plan;
  scheduleWriter?: ScheduleWriter;
  observer?: Observer;
  /** The plan is known to have all the loops that it needs. */
  isFinal?: boolean;
}
