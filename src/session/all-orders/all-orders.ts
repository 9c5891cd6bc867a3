/** `check --all-orders`: notes the watch invariants during the check, and afterwards checks each in all orderings. */
import { MAX_OBSERVABLES, checkInvariant, type InvariantResult } from "./invariant-checker.js";
import { Refusal, dependenciesOf, firstChanged, type Dependencies } from "./purity.js";
import { hasMetavariable, keyOf, type Observable } from "./observables.js";
import { withArguments } from "../../replay/expressions/evaluator.js";
import type { Position } from "../../replay/node/position.js";
import type { Probe } from "../../replay/probes/probe.js";
import { Replay } from "../../replay/replay.js";
import type { Code } from "../script/compiler.js";
import type { Reading } from "../script/view.js";
import { UserError } from "../../support/errors.js";
import type { InvariantRecord } from "../state/findings.js";
import type { InvariantObserver, Session } from "../state/session.js";

/** A watch invariant that is to be checked in all orderings. */
interface Candidate {
  probe: Probe;
  body: Code;
  start: Position;
  nodeCount: number;
  observables: Map<string, Observable>;
  dependencies?: Dependencies;
  refusal?: string;
  wasDisabled?: boolean;
}

export class AllOrders implements InvariantObserver {
  readonly results = new Map<InvariantRecord, InvariantResult>();
  private readonly candidates = new Map<InvariantRecord, Candidate>();

  /** `budget` is in milliseconds, for each invariant. */
  constructor(
    private readonly session: Session,
    private readonly budget: number,
  ) {
    session.invariantObserver = this;
    session.sandbox.onChange = () => this.candidates.forEach((candidate) => this.analyseBody(candidate));
  }

  add(record: InvariantRecord, probe: Probe, body: Code): void {
    if (probe.trigger.kind !== "watch" || record.tolerance !== undefined) return;
    const start = this.session.replay.position;
    this.candidates.set(record, { probe, body, start, nodeCount: probe.nodes.size, observables: new Map() });
    this.analyseBody(this.candidates.get(record)!);
  }

  /** Notes the expressions that the body reads. Knowing them in advance saves replays when their histories are collected. */
  noteReadings(record: InvariantRecord, readings: Reading[]): void {
    const { observables } = this.candidates.get(record) ?? {};
    if (!observables || observables.size > MAX_OBSERVABLES) return;
    for (const { node, expression, values } of readings) {
      const observable: Observable = { node, kind: "value", text: withArguments(expression, values) };
      if (!hasMetavariable(expression)) observables.set(keyOf(observable), observable);
    }
  }

  noteDisabled(record: InvariantRecord): void {
    const candidate = this.candidates.get(record);
    if (candidate) candidate.wasDisabled = true;
  }

  checkAll(): void {
    const { findings, replay, sandbox } = this.session;
    if (this.candidates.size === 0)
      throw new UserError('--all-orders judges watch invariants without "within", and the script has none.');
    sandbox.onChange = undefined;
    const nodes = replay.nodes.map(({ recorded }) => recorded);
    const plain = new Replay(replay.workspace, replay.recording, nodes);
    for (const [record, candidate] of this.candidates) {
      const { body, start, dependencies } = candidate;
      const reason = this.reasonToRefuse(candidate);
      const observables = [...candidate.observables.values()];
      const result: InvariantResult = reason
        ? { verdict: "refused", reason }
        : checkInvariant(sandbox, plain, {
            body,
            start,
            observables: observables,
            dependencies: dependencies!,
            budget: this.budget,
          });
      this.results.set(record, result);
      const { verdict } = result;
      findings.sawViolation ||= verdict === "violated";
      findings.isUndecided ||= verdict === "undecided";
      if (verdict !== "refused" && verdict !== "error") continue;
      const what = verdict === "error" ? "fails in another ordering" : "cannot be judged in all orderings";
      this.session.fail(new UserError(`The invariant "${record.name}" ${what}: ${result.reason}`));
    }
  }

  /**
   * Finds the shared names that the body depends on. Until the replay moves, the script may still declare those. After
   * that, a change to one of them means that the body is no function of the nodes' memory alone.
   */
  private analyseBody(candidate: Candidate): void {
    const { sandbox, replay } = this.session;
    if (replay.position === candidate.start) {
      try {
        candidate.dependencies = dependenciesOf(sandbox, candidate.body);
        candidate.refusal = undefined;
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        candidate.refusal = error.message;
      }
    } else if (!candidate.refusal) {
      const name = firstChanged(sandbox, candidate.dependencies!);
      if (name !== undefined) candidate.refusal = `it uses "${name}", which is shared state that changes`;
    }
  }

  private reasonToRefuse({ probe, refusal, wasDisabled, nodeCount }: Candidate): string | undefined {
    const [changed] = this.session.findings.changes.keys();
    if (refusal) return refusal;
    if (changed !== undefined) return `the script has changed node ${changed}`;
    if (probe.trigger.kind === "watch" && probe.trigger.binding) return "its names are those of a frame";
    const isPartlyOff = probe.disabled.size > 0 || probe.nodes.size < nodeCount;
    return wasDisabled || isPartlyOff ? "the script switches it off" : undefined;
  }
}
