/**
 * `--predict`: looks for a schedule that fails an assertion which the recorded run has passed. A scan of the paths
 * lists each decision at which another label would have led to a failure. For each of these candidates, an attempt then
 * looks for a schedule in which the thread follows its path up to that decision, and takes the other label.
 */
import { groupBy } from "../../support/collections.js";
import { Attempt } from "./attempt.js";
import type { Diversion } from "./inputs/path.js";
import { describeSite, type Site } from "./inputs/program.js";
import { Diverged } from "./replay/thread-runner.js";
import { RECORDED_RUN_REJECTED, allowsRecordedRun } from "./reproduce.js";
import type { Schedule } from "./concrete/schedule.js";
import type { Finding, SolveContext } from "./context.js";
import type { Replayed } from "./target.js";
import { LIBRARY } from "./library/index.js";
import { SymbolicExecution } from "./symbolic/execution.js";
import type { SolverInputs } from "./symbolic/setup.js";
import { CallOrder } from "./symbolic/call-order.js";

/** During the scan, a thread's steps are produced and dropped in batches of this size. */
const SCAN_BATCH = 1024;

interface Candidate {
  thread: number;
  diversion: Diversion;
  assertion: Site;
}

/** All candidates. They are interleaved so that every assertion gets its first try before any gets its second. */
function findCandidates(inputs: SolverInputs, callOrder: CallOrder, caveats: Set<string>): Candidate[] {
  const found: Candidate[] = [];
  const execution = new SymbolicExecution(inputs, LIBRARY, {
    kind: "scan",
    callOrder,
    onDecision({ thread, index, point: { key, failureRoutes }, taken }) {
      for (const [label, all] of failureRoutes!.entries())
        for (const { choices, assertion } of label === taken ? [] : all)
          found.push({
            thread,
            assertion,
            diversion: { after: index, choices: [{ key, label }, ...choices] },
          });
    },
  });
  for (const trace of execution.traces)
    for (let index = SCAN_BATCH; !trace.path.isExhausted && trace.at(index); index += SCAN_BATCH)
      trace.forgetBefore(index);
  for (const trace of execution.traces)
    if (!trace.path.isExhausted) for (const addCaveat of execution.caveats) caveats.add(addCaveat);
  const groups = [...groupBy(found, ({ assertion }) => assertion.key).values()];
  return groups
    .flatMap((group) => group.map((candidate, place) => ({ candidate, place })))
    .sort((a, b) => a.place - b.place)
    .map(({ candidate }) => candidate);
}

export async function predict(context: SolveContext, replay: (schedule: Schedule) => Replayed): Promise<Finding> {
  const {
    target: { inputs },
    solver,
    notes,
  } = context;
  const callOrder = CallOrder.byTime(inputs.paths, "any");
  const caveats = new Set<string>();
  let candidates = findCandidates(inputs, callOrder, caveats);
  notes.assertions = new Set(candidates.map(({ assertion }) => assertion.key)).size;
  for (let effort = 0; candidates.length > 0; effort++) {
    const open: Candidate[] = [];
    for (const candidate of candidates) {
      const { thread, diversion, assertion } = candidate;
      const execution = new SymbolicExecution(inputs, LIBRARY, { kind: "predict", thread, diversion, callOrder });
      const about = (why: string): string => `for the assertion ${describeSite(assertion)}, ${why}`;
      const giveUp = (why: string): void => {
        notes.why = about(why);
        caveats.add(notes.why);
      };
      notes.unknowns = execution.unknowns;
      notes.why = about("nothing is decided yet");
      const conclusion = await new Attempt(execution, solver, effort).run();
      if (conclusion.kind === "open" && conclusion.isFinal) giveUp(conclusion.why);
      else if (conclusion.kind === "open") open.push(candidate);
      if (conclusion.kind !== "found") continue;
      try {
        return { ...conclusion, ...replay(conclusion.schedule) };
      } catch (error) {
        if (!(error instanceof Diverged)) throw error;
        giveUp(`a solution does not replay, as ${error.message}`);
      }
    }
    candidates = open;
  }
  if (caveats.size === 0 && notes.assertions > 0 && !(await allowsRecordedRun(inputs, solver)))
    caveats.add(RECORDED_RUN_REJECTED);
  [notes.why] = caveats;
  return { kind: caveats.size > 0 ? "open" : "none" };
}
