/**
 * Decides whether an invariant holds at every consistent cut of a recording, and not only in the order of the replay.
 *
 * 1. Replay with a watch on each observable that the invariant is known to read, and collect its history
 *    (collector.ts).
 * 2. Search the cuts of those histories (search/). The invariant's body runs on the collected values, and not on the
 *    nodes (predicate-evaluator.ts).
 * 3. At another cut the body may take another branch, and read something that has no history. If it has, add that and
 *    start again. The invariant holds once a search finds no counterexample and reads nothing new.
 * 4. Before reporting a counterexample, put the real nodes at that cut and compare their values with the histories.
 */
import { ORIGIN, type Position } from "../../replay/node/position.js";
import type { Replay } from "../../replay/replay.js";
import { completeCut } from "../../replay/time/cut.js";
import type { Code } from "../script/compiler.js";
import type { Sandbox } from "../script/sandbox.js";
import { ReplayView, type Reading } from "../script/view.js";
import { Interrupted } from "../../support/errors.js";
import { PredicateEvaluator, type Evaluation } from "./predicate-evaluator.js";
import { formOf } from "./search/forms.js";
import { positionsOf } from "./histories.js";
import { Refusal, type Dependencies } from "./purity.js";
import { decide, type Method } from "./search/decide.js";
import { globalStateAt, type Cut, type Predicate } from "./search/lattice.js";
import { LimitExceeded, collectHistories } from "./collector.js";
import { keyOf, sample, type Observable } from "./observables.js";

export const MAX_OBSERVABLES = 10_000;

export interface CheckRequest {
  body: Code;
  dependencies: Dependencies;
  /** No cut lies before this. */
  start: Position;
  /** What the body is known to read. */
  observables: Observable[];
  /** In milliseconds. It starts to run after the first round of collecting. */
  budget: number;
}

/** A cut at which the invariant is false or fails, and what the body read there. */
export interface Witness {
  positions: Position[];
  readings: Reading[];
}

export interface InvariantResult {
  verdict: "holds" | "violated" | "undecided" | "refused" | "error";
  /** Given for `undecided`, `refused` and `error`, and for a violation that is a failed `assert`. */
  reason?: string;
  method?: Method;
  /** The number of state changes whose orderings were searched. */
  changes?: number;
  witness?: Witness;
}

/** Puts the nodes at the cut, and checks that they really have the values that the body was given there. */
function confirmOnNodes(replay: Replay, positions: Position[], cut: Cut, { histories }: Evaluation): boolean {
  const { timeline, allNodes } = replay;
  const arrived = positions.length > 0 ? timeline.openCut(completeCut(positions, allNodes)) : timeline.goto(ORIGIN);
  if (!arrived) return false;
  const view = new ReplayView(replay);
  return [...histories].every((history) => {
    const { observable, samples, changes } = history;
    const expected = changes.length > 0 ? samples[history.valueAt(cut)] : undefined;
    return !expected || sample(view, replay.node(observable.node), observable).identity === expected.identity;
  });
}

function search(sandbox: Sandbox, replay: Replay, request: CheckRequest): InvariantResult {
  const { body, dependencies, start, budget } = request;
  const form = formOf(body.scanned.code, dependencies.nodeListNames);
  const parts = form?.parts.map((text) => sandbox.compileDerived(body, text));
  const observables = new Map(request.observables.map((observable) => [keyOf(observable), observable]));
  for (const { id: node } of replay.nodes)
    for (const kind of ["started", "listed"] as const) {
      const observable = { node, kind, text: "" };
      observables.set(keyOf(observable), observable);
    }
  let deadline: number | undefined;
  const checkTime = (): void => {
    if (replay.workspace.hub.interrupted) throw new Interrupted();
    if (performance.now() > deadline!) throw new LimitExceeded("the budget ran out. Raise --budget");
  };

  for (;;) {
    if (observables.size > MAX_OBSERVABLES)
      throw new LimitExceeded(`it reads more than the limit of ${MAX_OBSERVABLES} values`);
    const histories = collectHistories(replay, start, [...observables.values()]);
    deadline ??= performance.now() + budget;
    const { nodeStates, lattice } = histories;
    const evaluator = new PredicateEvaluator(sandbox, new ReplayView(replay), histories, dependencies, checkTime);
    const predicate =
      (code: Code): Predicate =>
      (globalState) => {
        // A failed `assert` makes the whole body false, which a part cannot express by being false itself. Failing
        // makes the search fall back on enumeration.
        const { truth, message } = evaluator.evaluate(code, globalState);
        return code !== body && truth === "false" && message !== undefined ? "fails" : truth;
      };
    const { method, counterexample } = decide(
      lattice,
      predicate(body),
      form && { ...form, parts: parts!.map(predicate) },
    );
    const statistics = { method, changes: lattice.reduce((sum, { length }) => sum + length - 1, 0) };
    if (counterexample) {
      const evaluation = evaluator.evaluate(body, globalStateAt(counterexample));
      const positions = positionsOf(nodeStates, counterexample);
      if (!confirmOnNodes(replay, positions, counterexample, evaluation))
        return {
          verdict: "undecided",
          reason: "a cut was found, but the nodes have other values there",
          ...statistics,
        };
      const witness = { positions, readings: evaluation.readings };
      return {
        verdict: evaluation.truth === "false" ? "violated" : "error",
        reason: evaluation.message,
        witness,
        ...statistics,
      };
    }
    if (evaluator.missing.size === 0) return { verdict: "holds", ...statistics };
    for (const [key, observable] of evaluator.missing) observables.set(key, observable);
  }
}

/** This moves `replay` to other positions. It must have none of a script's probes. */
export function checkInvariant(sandbox: Sandbox, replay: Replay, request: CheckRequest): InvariantResult {
  try {
    return search(sandbox, replay, request);
  } catch (error) {
    if (!(error instanceof Refusal || error instanceof LimitExceeded)) throw error;
    return { verdict: error instanceof Refusal ? "refused" : "undecided", reason: error.message };
  }
}
