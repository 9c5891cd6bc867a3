/**
 * Decides whether an invariant holds in every ordering. Another cut may read what the replay did not, so collecting
 * and searching take turns until the search asks for nothing new.
 */
import { ORIGIN, type Position } from "../../replay/node/position.js";
import type { Replay } from "../../replay/replay.js";
import { completeCut } from "../../replay/time/cut.js";
import type { Code } from "../script/compiler.js";
import type { Sandbox } from "../script/sandbox.js";
import { View, type Reading } from "../script/view.js";
import { Interrupted } from "../../support/errors.js";
import { Examiner, type Run } from "./predicate-evaluator.js";
import { formOf } from "./search/forms.js";
import { positionsOf } from "./histories.js";
import { Refusal, type Dependencies } from "./purity.js";
import { decide, type Method } from "./search/decide.js";
import { worldAt, type Cut, type Predicate } from "./search/lattice.js";
import { TooMuch, sweep } from "./sweep.js";
import { keyOf, sample, type Topic } from "./topics.js";

export const MAX_TOPICS = 10_000;

export interface Question {
  body: Code;
  dependencies: Dependencies;
  /** No cut lies before this. */
  start: Position;
  /** What it is known to read. */
  topics: Topic[];
  /** In milliseconds, for all that follows the first collecting. */
  budget: number;
}

export interface Witness {
  positions: Position[];
  readings: Reading[];
}

export interface Judgement {
  verdict: "holds" | "violated" | "undecided" | "refused" | "error";
  /** For all but the first two, and for a failed `assert`. */
  reason?: string;
  method?: Method;
  /** The number of changes among which it was decided. */
  changes?: number;
  witness?: Witness;
}

/** Puts the nodes at the cut, and sees that they have what the body was told there. */
function isReal(replay: Replay, positions: Position[], cut: Cut, { histories }: Run): boolean {
  const { timeline, allNodes } = replay;
  if (!(positions.length > 0 ? timeline.openCut(completeCut(positions, allNodes)) : timeline.goto(ORIGIN)))
    return false;
  const view = new View(replay);
  return [...histories].every((history) => {
    const { topic, samples, changes } = history;
    const told = changes.length > 0 ? samples[history.valueAt(cut)] : undefined;
    return !told || sample(view, replay.node(topic.node), topic).identity === told.identity;
  });
}

function search(sandbox: Sandbox, replay: Replay, question: Question): Judgement {
  const { body, dependencies, start, budget } = question;
  const texts = formOf(body.scanned.code, dependencies.listers);
  const parts = texts?.parts.map((text) => sandbox.derive(body, text));
  const topics = new Map(question.topics.map((topic) => [keyOf(topic), topic]));
  for (const { id: node } of replay.nodes)
    for (const topic of [{ node, kind: "started", text: "" } as const, { node, kind: "listed", text: "" } as const])
      topics.set(keyOf(topic), topic);
  let deadline: number | undefined;
  const checkTime = (): void => {
    if (replay.workspace.hub.interrupted) throw new Interrupted();
    if (performance.now() > deadline!) throw new TooMuch("the budget ran out. Raise --budget");
  };

  for (;;) {
    if (topics.size > MAX_TOPICS) throw new TooMuch(`it reads more than the limit of ${MAX_TOPICS} values`);
    const histories = sweep(replay, start, [...topics.values()]);
    deadline ??= performance.now() + budget;
    const { lanes, lattice } = histories;
    const examiner = new Examiner(sandbox, new View(replay), histories, dependencies, checkTime);
    const predicate =
      (code: Code): Predicate =>
      (world) => {
        // A failed `assert` ends the whole body, so a part that has one does not just give false.
        const { truth, message } = examiner.run(code, world);
        return code !== body && truth === "false" && message !== undefined ? "fails" : truth;
      };
    const { method, finding } = decide(lattice, predicate(body), texts && { ...texts, parts: parts!.map(predicate) });
    const figures = { method, changes: lattice.reduce((sum, { length }) => sum + length - 1, 0) };
    if (finding) {
      const run = examiner.run(body, worldAt(finding));
      const positions = positionsOf(lanes, finding);
      if (!isReal(replay, positions, finding, run))
        return { verdict: "undecided", reason: "a cut was found, but the nodes have other values there", ...figures };
      const witness = { positions, readings: run.readings };
      return { verdict: run.truth === "false" ? "violated" : "error", reason: run.message, witness, ...figures };
    }
    if (examiner.missing.size === 0) return { verdict: "holds", ...figures };
    for (const [key, topic] of examiner.missing) topics.set(key, topic);
  }
}

/** `replay` is moved about, and must have no probes of a script. */
export function judge(sandbox: Sandbox, replay: Replay, question: Question): Judgement {
  try {
    return search(sandbox, replay, question);
  } catch (error) {
    if (!(error instanceof Refusal || error instanceof TooMuch)) throw error;
    return { verdict: error instanceof Refusal ? "refused" : "undecided", reason: error.message };
  }
}
