/**
 * `--predict`: looks for a schedule in which a run that has passed would fail. Two methods complement each other:
 *
 * - z3 decides the assertions on the recorded paths. A scan of the paths lists each decision at which another label
 *   would have led to a failure. For each of these candidates, an attempt looks for a schedule in which the thread
 *   follows its path up to that decision, and takes the other label. If it finds none, there is none.
 * - A bounded search (concrete/failure-search.ts) runs the program under many schedules. It goes wherever the values
 *   lead the threads, and knows all kinds of failure.
 *
 * Whatever they find is replayed on the real program before it is reported.
 */
import { groupBy, memo } from "../../support/collections.js";
import { Attempt } from "./attempt.js";
import type { Diversion } from "./inputs/path.js";
import { describeSite, type Site } from "./inputs/program.js";
import { Diverged } from "./replay/thread-runner.js";
import { RECORDED_RUN_REJECTED, allowsRecordedRun } from "./reproduce.js";
import { FailureSearch, RUN_LENGTH, callKey, type Recorded } from "./concrete/failure-search.js";
import type { Schedule } from "./concrete/schedule.js";
import type { Finding, SolveContext } from "./context.js";
import { ScopeBuilder } from "./scope.js";
import type { Replayed } from "./target.js";
import { LIBRARY } from "./library/index.js";
import { SymbolicExecution } from "./symbolic/execution.js";
import { CallOrder } from "./symbolic/call-order.js";

/** During the scan, a thread's steps are produced and dropped in batches of this size. */
const SCAN_BATCH = 1024;
/** This much of the search comes before z3, which may take all the time that there is. The rest follows its first round. */
const EARLY_SEARCH = 1 / 4;
/** If the real program does not fail at a place as the search has it, that place is tried at most so often. */
const MAX_REPLAYS = 3;

interface Candidate {
  thread: number;
  diversion: Diversion;
  assertion: Site;
}

/** Orders candidates so that every assertion gets its first try before any gets its second. */
const interleaved = (candidates: Candidate[]): Candidate[] =>
  [...groupBy(candidates, ({ assertion }) => assertion.key).values()]
    .flatMap((group) => group.map((candidate, place) => ({ candidate, place })))
    .sort((a, b) => a.place - b.place)
    .map(({ candidate }) => candidate);

class Predictor {
  private readonly recorded: Recorded;
  private readonly scope = new ScopeBuilder();
  /** Why "none" cannot be the answer. */
  private readonly caveats = new Set<string>();
  private readonly failedReplays = new Map<string, number>();
  private candidates: Candidate[] = [];

  constructor(
    private readonly context: SolveContext,
    private readonly replay: (schedule: Schedule) => Replayed,
  ) {
    this.recorded = { callOrder: CallOrder.byTime(context.target.inputs.paths, "any"), calls: new Map(), steps: 0 };
  }

  async run(): Promise<Finding> {
    const { recorded, scope, caveats } = this;
    const { target, solver, notes } = this.context;
    const threads = this.scan();
    notes.assertions = new Set(this.candidates.map(({ assertion }) => assertion.key)).size;
    const search = new FailureSearch(target.inputs, recorded, solver.model, {
      onBranch: (trace, point, label, isFixed) =>
        scope.noteBranch(trace.number, point, label, isFixed ? undefined : () => trace.place),
      onAmbiguousSignal: ({ number, place }) => scope.leaveOut("signal", number, place, "a signal wakes every waiter"),
      onTimedWait: ({ number, place }) => scope.leaveOut("timeout", number, place, "a timed wait ends as recorded"),
      onGivenUp: ({ number, place }, why) => scope.leaveOut("unfollowed", number, place, why),
    });
    try {
      let found = this.search(search, EARLY_SEARCH) ?? (await this.solve(0)) ?? this.search(search, 1);
      for (let effort = 1; !found && this.candidates.length > 0; effort++) found = await this.solve(effort);
      if (found) return found;
      if (caveats.size === 0 && notes.assertions > 0 && !(await allowsRecordedRun(target.inputs, solver)))
        caveats.add(RECORDED_RUN_REJECTED);
      [notes.why] = caveats;
      return { kind: caveats.size > 0 ? "open" : "none" };
    } finally {
      notes.scope = scope.build({ threads, schedules: search.schedules });
    }
  }

  /** Executes the recorded paths, for the candidates, the results of calls and the scope. Returns the number of threads. */
  private scan(): number {
    const { recorded, scope } = this;
    const { inputs } = this.context.target;
    const found: Candidate[] = [];
    const execution = new SymbolicExecution(inputs, LIBRARY, {
      kind: "scan",
      callOrder: recorded.callOrder,
      onDecision({ thread, index, point, taken, place }) {
        scope.noteBranch(inputs.facts.numberOf(thread), point, taken, () => place);
        for (const [label, all] of point.failureRoutes!.entries())
          for (const { choices, assertion } of label === taken ? [] : all)
            found.push({
              thread,
              assertion,
              diversion: { after: index, choices: [{ key: point.key, label }, ...choices] },
            });
      },
      onCall: (thread, site, call) => memo(recorded.calls, callKey(thread, site), () => []).push(call),
    });
    for (const trace of execution.traces) {
      // Beyond its last record a thread is only measured, for the search. If it is unfinished, it may loop without end.
      const isUnfinished = inputs.facts.unfinished.includes(trace.id);
      const measured = isUnfinished ? 0 : RUN_LENGTH.most;
      for (
        let index = SCAN_BATCH;
        trace.at(index) && (!trace.path.isExhausted || index < measured);
        index += SCAN_BATCH
      )
        trace.forgetBefore(index);
      recorded.steps += trace.stepCount;
      if (isUnfinished)
        scope.leaveOut("thread", trace.number, trace.place, "it had not finished when the program ended");
    }
    if (execution.traces.some(({ path }) => !path.isExhausted))
      for (const caveat of execution.caveats) this.caveats.add(caveat);
    this.candidates = interleaved(found);
    return execution.traces.length;
  }

  private search(search: FailureSearch, fraction: number): Finding | undefined {
    this.context.notes.why = "the search for a failure is not over";
    for (const { schedule, place } of search.upTo(fraction)) {
      const subject = `the ${schedule.failure!.kind} ${describeSite(place)}`;
      const count = this.failedReplays.get(subject) ?? 0;
      const found = count < MAX_REPLAYS ? this.confirm(schedule, false, subject) : undefined;
      if (found) return found;
      this.failedReplays.set(subject, count + 1);
    }
    return undefined;
  }

  /** Makes one attempt at each candidate, and keeps those that more effort may decide. */
  private async solve(effort: number): Promise<Finding | undefined> {
    const { target, solver, notes } = this.context;
    const { callOrder } = this.recorded;
    const open: Candidate[] = [];
    for (const candidate of this.candidates) {
      const { thread, diversion, assertion } = candidate;
      const goal = { kind: "predict", thread, diversion, callOrder } as const;
      const execution = new SymbolicExecution(target.inputs, LIBRARY, goal);
      const subject = `the assertion ${describeSite(assertion)}`;
      notes.unknowns = execution.unknowns;
      notes.why = `for ${subject}, nothing is decided yet`;
      const conclusion = await new Attempt(execution, solver, effort).run();
      if (conclusion.kind === "open" && conclusion.isFinal) this.caveats.add(`for ${subject}, ${conclusion.why}`);
      else if (conclusion.kind === "open") open.push(candidate);
      const found = conclusion.kind === "found" && this.confirm(conclusion.schedule, conclusion.isWhole, subject);
      if (found) return found;
    }
    this.candidates = open;
    return undefined;
  }

  private confirm(schedule: Schedule, isWhole: boolean, subject: string): Finding | undefined {
    try {
      return { kind: "found", schedule, isWhole, ...this.replay(schedule) };
    } catch (error) {
      if (!(error instanceof Diverged)) throw error;
      this.caveats.add(`for ${subject}, a solution does not replay, as ${error.message}`);
      return undefined;
    }
  }
}

export const predict = (context: SolveContext, replay: (schedule: Schedule) => Replayed): Promise<Finding> =>
  new Predictor(context, replay).run();
