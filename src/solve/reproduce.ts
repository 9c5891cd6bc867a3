/** Finds a schedule in which each thread takes its whole path, and the program ends as it did. */
import { Attempt } from "./attempt.js";
import { Astray } from "./replay/stage.js";
import type { Finding, Workshop } from "./solution.js";
import { OutOfTurn } from "./subject.js";
import { Model } from "./symbolic/model.js";
import { Unmodelled } from "./terms.js";
import { Turns } from "./turns.js";

/** A solution that does not replay may owe that to what is not modelled, and then so would most others. */
const MAX_REPLAYS = 4;

export async function reproduce({ subject, solver, memoryModel, notes }: Workshop, path: string): Promise<Finding> {
  const { ground, crash } = subject;
  if (ground.facts.end.kind === "other") throw new Unmodelled("a program that hangs or is killed; --method search takes those");
  let turns = Turns.byTime(ground.paths, "began");
  for (let effort = 0, replays = 0, isOrderFirm = true; ;) {
    const model = new Model(ground, { kind: "reproduce", crash, turns });
    notes.unknowns = model.unknowns;
    const conclusion = await new Attempt(model, solver, memoryModel, effort).run();
    if (conclusion.kind === "none") return isOrderFirm ? conclusion : { kind: "open" };
    if (conclusion.kind === "open") {
      notes.why = conclusion.why;
      if (conclusion.isFinal) return { kind: "open" };
      effort++;
      continue;
    }
    try {
      return { ...conclusion, ...subject.perform(conclusion.schedule, path, false) };
    } catch (error) {
      if (!(error instanceof Astray || error instanceof OutOfTurn)) throw error;
      notes.why = `a solution does not replay, as ${error.message}`;
      // Two threads that wait for the lock of a stream need not get it in the order in which they came.
      const others = error instanceof OutOfTurn ? turns.byLog(error.events) : Turns.byTime(ground.paths, "ended");
      if (++replays === MAX_REPLAYS || (others.key === turns.key && conclusion.isWhole)) return { kind: "open" };
      if (others.key === turns.key) effort++;
      [turns, isOrderFirm] = [others, false];
    }
  }
}
