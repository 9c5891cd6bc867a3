/** Looks for a schedule that fails an assertion which the recorded run has passed. */
import { groupBy } from "../../support/collections.js";
import { Attempt } from "./attempt.js";
import type { Diversion } from "./inputs/path.js";
import { describeSite, type Site } from "./inputs/program.js";
import { Astray } from "./replay/thread-runner.js";
import { DENIAL, allowsRecordedRun } from "./reproduce.js";
import type { Schedule } from "./concrete/schedule.js";
import type { Finding, Workshop } from "./solution.js";
import type { Performance } from "./target.js";
import { Model, type Ground } from "./symbolic/execution.js";
import { Turns } from "./symbolic/call-order.js";

/** So many steps of a thread are kept while its path is surveyed. */
const SURVEYED = 1024;

interface Candidate {
  thread: number;
  diversion: Diversion;
  assertion: Site;
}

/** Each way from a path to a failure. The first of every assertion comes before the second of any. */
function survey(ground: Ground, turns: Turns, doubts: Set<string>): Candidate[] {
  const found: Candidate[] = [];
  const model = new Model(ground, {
    kind: "survey",
    turns,
    notice({ id: thread, path }, { key, failing }, taken) {
      for (const [way, all] of failing!.entries())
        for (const { choices, assertion } of way === taken ? [] : all)
          found.push({
            thread,
            assertion,
            diversion: { after: path.decisions - 1, choices: [{ key, way }, ...choices] },
          });
    },
  });
  for (const tape of model.tapes)
    for (let index = SURVEYED; !tape.path.isExhausted && tape.at(index); index += SURVEYED) tape.forgetBefore(index);
  for (const tape of model.tapes) if (!tape.path.isExhausted) for (const doubt of model.doubts) doubts.add(doubt);
  const groups = [...groupBy(found, ({ assertion }) => assertion.key).values()];
  return groups
    .flatMap((group) => group.map((candidate, place) => ({ candidate, place })))
    .sort((a, b) => a.place - b.place)
    .map(({ candidate }) => candidate);
}

export async function predict(workshop: Workshop, perform: (schedule: Schedule) => Performance): Promise<Finding> {
  const {
    subject: { ground },
    solver,
    notes,
  } = workshop;
  const turns = Turns.byTime(ground.paths, "any");
  const doubts = new Set<string>();
  let candidates = survey(ground, turns, doubts);
  notes.assertions = new Set(candidates.map(({ assertion }) => assertion.key)).size;
  for (let effort = 0; candidates.length > 0; effort++) {
    const open: Candidate[] = [];
    for (const candidate of candidates) {
      const { thread, diversion, assertion } = candidate;
      const model = new Model(ground, { kind: "predict", thread, diversion, turns });
      const about = (why: string): string => (notes.why = `for the assertion ${describeSite(assertion)}, ${why}`);
      notes.unknowns = model.unknowns;
      about("nothing is decided yet");
      const conclusion = await new Attempt(model, solver, effort).run();
      if (conclusion.kind === "open" && conclusion.isFinal) doubts.add(about(conclusion.why));
      else if (conclusion.kind === "open") open.push(candidate);
      if (conclusion.kind !== "found") continue;
      try {
        return { ...conclusion, ...perform(conclusion.schedule) };
      } catch (error) {
        if (!(error instanceof Astray)) throw error;
        doubts.add(about(`a solution does not replay, as ${error.message}`));
      }
    }
    candidates = open;
  }
  if (doubts.size === 0 && notes.assertions > 0 && !(await allowsRecordedRun(ground, solver))) doubts.add(DENIAL);
  [notes.why] = doubts;
  return { kind: doubts.size > 0 ? "open" : "none" };
}
