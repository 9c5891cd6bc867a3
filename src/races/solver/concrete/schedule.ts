/** Turns a machine's history into the runs of threads that make up a schedule. */
import { withFewerSwitches } from "./dependence.js";
import type { Entry, Machine } from "./machine.js";
import { relevantSteps } from "./relevance.js";
import type { Site } from "../inputs/program.js";
import type { Model } from "../symbolic/execution.js";
import type { Step } from "../symbolic/step.js";

/** So many entries can still be taken back, and up to as many more. */
const KEPT = 1 << 12;

/** A thread passes so many hooks, and stops at the one of `next`, or at any if that is not known. */
export interface Run {
  kind: "run";
  thread: number;
  hooks: number;
  next: Site | undefined;
  /** For a run of one step: it is a call with a turn or an answer, or an access that is delayed or reported. */
  turn?: number;
  answer?: number;
  access?: { id: number; site: Site; size: number; writes: boolean; isDelayed: boolean; isNoted: boolean };
}

export type Leg = Run | { kind: "commit"; thread: number; id: number };

export interface Schedule {
  legs: Leg[];
  steps: number;
  /** The threads that stand before their last call, or before their crash. */
  finishers: number[];
}

const isPlain = (leg: Run): boolean => leg.turn === undefined && leg.answer === undefined && !leg.access;

export class Recorder {
  private readonly legs: Leg[] = [];
  private readonly ids = new Map<Step, number>();
  private steps = 0;

  constructor(
    private readonly model: Model,
    private readonly machine: Machine,
  ) {}

  /** Settles the older half of a long history. */
  tidy(): void {
    const { history } = this.machine;
    if (history.length < 2 * KEPT) return;
    const settled = history.splice(0, this.machine.lastDrainedBefore(history.length - KEPT));
    this.add(withFewerSwitches(settled, this.legs.at(-1)?.thread), new Set());
    for (const tape of this.model.tapes)
      tape.forgetBefore(history.find(({ step }) => step.tape === tape)?.step.index ?? tape.position);
  }

  finish(): Schedule {
    const { model, machine, legs } = this;
    const { aim, ground, tapes } = model;
    const { end } = ground.facts;
    const history = withFewerSwitches(machine.history, legs.at(-1)?.thread);
    const failing = aim.kind === "predict" ? aim.thread : "thread" in end ? end.thread : undefined;
    this.add(
      history,
      relevantSteps(
        history,
        tapes.find(({ id }) => id === failing),
      ),
    );
    const isAtEnd = tapes.filter((tape) => model.follows(tape.id) && tape.lastCall && !tape.at(tape.position));
    return {
      legs,
      steps: this.steps,
      finishers: [...isAtEnd.map(({ id }) => id), ...(model.crash ? [model.crash.thread] : [])],
    };
  }

  private add(entries: Entry[], noted: Set<Step>): void {
    const { legs, ids } = this;
    for (const { step, kind, accesses, hasStrayed } of entries) {
      const { hooks, site, turn, answer } = step;
      const thread = step.tape.id;
      if (kind === "commit") {
        legs.push({ kind, thread, id: ids.get(step)! });
        continue;
      }
      const next = hasStrayed ? undefined : step.next;
      const last = legs[legs.length - 1];
      const isSingle = kind === "delayed" || (noted.size > 0 && noted.has(step));
      this.steps++;
      if (
        !isSingle &&
        turn === undefined &&
        answer === undefined &&
        last?.kind === "run" &&
        last.thread === thread &&
        isPlain(last)
      ) {
        last.hooks += hooks;
        last.next = next;
        continue;
      }
      const { size = 0, writes = false } = accesses.at(-1) ?? {};
      const access = { id: ids.size, site, size, writes, isDelayed: kind === "delayed", isNoted: noted.has(step) };
      if (isSingle) ids.set(step, access.id);
      legs.push({ kind: "run", thread, hooks, next, turn, answer, access: isSingle ? access : undefined });
    }
  }
}
