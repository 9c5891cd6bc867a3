/** What the parts of a run share, and the hooks by which a run is watched. */
import type { Plan, Preemption } from "./plan.js";
import type { ExpectedEvents } from "./expected-events.js";
import type { Explorer, ExploreOptions, HaltReport, TraceEntry } from "./explorer.js";
import type { ScheduleWriter } from "./schedule-writer.js";
import type { State, Thread } from "./state.js";

export interface Observer {
  /** Called before a thread runs. Returns the marks and the tracing to add to that run. */
  beforeRun(thread: Thread): ExploreOptions;
  /** Called when the thread has halted. Its own `arrivals` do not include those of this run yet. */
  afterRun(thread: Thread, trace: TraceEntry[], end: { halted: HaltReport; arrivals: Map<number, number> }): void;
  /** The thread has come to a point of the plan. */
  passed?(thread: Thread, preemption: Preemption): void;
}

export interface RunContext {
  expectedEvents: ExpectedEvents;
  /** The addresses of `pthread_mutex_unlock` in the program that the run begins in. */
  unlockAddresses: number[];
  explorer: Explorer;
  state: State;
  plan: Plan;
  scheduleWriter?: ScheduleWriter;
  observer?: Observer;
  /** The plan already has all the loops that it needs, so threads run with no time limit. */
  isFinal?: boolean;
}
