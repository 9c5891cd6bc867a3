/**
 * The entry point of the solver: `friday reconstruct --method solve` for one node. It runs in a worker, since it blocks
 * on the node's replays. docs/solve.md describes the method, and attempt.ts how a schedule is found.
 *
 * The folders, from the bottom up:
 * - values/ has symbolic terms and simulated memory.
 * - inputs/ reads the program's IR, the paths and the log.
 * - symbolic/ executes each thread along its path, which yields its steps. library/ has the models of the C library.
 * - concrete/ orders steps by trying them with concrete values, and searches for failures off the paths.
 *   constraints/ orders steps with z3.
 * - replay/ enforces the resulting schedule on the real program.
 */
import { dirname, resolve } from "node:path";
import { Z3 } from "../../causality/solver/z3.js";
import { scheduleFile } from "../../recording/folder.js";
import { analyseRecording } from "../../recording/recording.js";
import type { PlaceQuery } from "../execution/inspect.js";
import type { WorkerSignals } from "../execution/worker-signals.js";
import type { DeviceHub } from "../../support/devices.js";
import { UserError } from "../../support/errors.js";
import { demangle } from "./demangle.js";
import type { Finding, Notes } from "./context.js";
import { Solver, type Statistics } from "./constraints/solver.js";
import type { MemoryModel } from "./constraints/timing.js";
import { predict } from "./predict.js";
import { derive } from "./replay/derived.js";
import type { ObservedAccess } from "./replay/schedule-enforcer.js";
import { reproduce } from "./reproduce.js";
import type { ConfirmedFailure } from "./replay/confirmation.js";
import type { Scope } from "./scope.js";
import { describeValue } from "./stored-values.js";
import type { Point } from "./symbolic/interpreter.js";
import { Target } from "./target.js";
import { Unmodelled } from "./values/terms.js";

const POLL_MILLISECONDS = 100;

export interface SolveOptions {
  model: MemoryModel;
  /** Where a predicted run is to be saved, if one is wanted. */
  derived: string | undefined;
}

export interface Solution extends SolveOptions {
  outcome: "found" | "none" | "unfinished";
  /** Why it is unfinished. */
  why: string | undefined;
  isOutOfTime: boolean;
  unknowns: string[];
  /** How many assertions a prediction has looked at. */
  assertions: number | undefined;
  scope: Scope | undefined;
  statistics: Statistics;
  seconds: number;
  found?: {
    steps: number;
    switches: number;
    delays: number;
    isWhole: boolean;
    /** Each `placeQuery` is an index into `placeQueries`. */
    accesses: (Pick<ObservedAccess, "thread" | "kind" | "isDelayed" | "address"> & {
      /** Undefined for a call, and for a value that cannot be told. */
      value: string | undefined;
      placeQuery: number;
    })[];
    /** For a prediction. */
    failure: ConfirmedFailure["kind"] | undefined;
    end: (Omit<ConfirmedFailure["threads"][number], "placeQuery"> & {
      address: number | undefined;
      placeQuery: number;
    })[];
    placeQueries: PlaceQuery[];
  };
}

class OutOfTime extends Error {}

function present({
  schedule,
  isWhole,
  observed,
  end,
  failure,
}: Extract<Finding, { kind: "found" }>): Solution["found"] {
  const runs = schedule.items.filter((item) => item.kind === "run");
  return {
    steps: schedule.steps,
    switches: runs.filter((run, i) => i > 0 && run.thread !== runs[i - 1]!.thread).length,
    delays: runs.filter(({ access }) => access?.isDelayed).length,
    isWhole,
    accesses: observed.map(({ thread, kind, site, isDelayed, address, bytes }, placeQuery) => ({
      thread,
      kind,
      isDelayed,
      address,
      value: /^(read|write|commit)$/.test(kind) ? describeValue(site as Point, bytes) : undefined,
      placeQuery,
    })),
    failure: failure?.kind,
    end: end.map((each, i) => ({ ...each, address: each.placeQuery.address, placeQuery: observed.length + i })),
    placeQueries: [...observed, ...end].map(({ placeQuery }) => placeQuery),
  };
}

/** `own` is the node's folder, and `deadline` is in milliseconds of Unix time. */
export async function solve(
  hub: DeviceHub,
  workerSignals: WorkerSignals,
  folder: string,
  own: string,
  options: SolveOptions,
  deadline: number,
): Promise<Solution> {
  const began = performance.now();
  const { recording, scanned } = analyseRecording(folder, ({ path }) => resolve(path) !== scheduleFile(own));
  const node = recording.nodes.find(({ eventsPath }) => dirname(eventsPath) === own)!;
  const isOver = (): boolean => Date.now() > deadline || workerSignals.isCancelled;
  const checkTime = (): void => {
    if (isOver()) throw new OutOfTime();
  };
  const z3 = new Z3(Infinity);
  const poll = setInterval(() => isOver() && z3.interrupt(), POLL_MILLISECONDS);
  const solver = new Solver(z3, options.model, checkTime);
  const notes = {} as Notes;
  let target = undefined as Target | undefined;
  let finding = { kind: "open" } as Finding;
  let isOutOfTime = false;
  try {
    target = new Target(hub, recording.folder, node, scanned[node.id - 1]!, checkTime);
    const context = { target, solver, notes };
    const { derived } = options;
    const { kind } = target.inputs.facts.end;
    if (derived && (kind === "abort" || kind === "fault"))
      throw new UserError("--predict takes a run that has not failed. Leave it out to solve this one");
    finding = await (derived
      ? predict(context, (schedule) =>
          derive(recording.folder, node, derived, (path) =>
            context.target.replay(schedule, path, { isPrediction: true }),
          ),
        )
      : reproduce(context, scheduleFile(own)));
    isOutOfTime = finding.kind === "open" && isOver();
  } catch (error) {
    if (error instanceof Unmodelled) notes.why = `there is no model of ${error.message}`;
    else if (error instanceof OutOfTime) isOutOfTime = true;
    else throw error;
  } finally {
    clearInterval(poll);
    target?.close();
    await z3.close();
  }
  return {
    ...options,
    outcome: finding.kind === "open" ? "unfinished" : finding.kind,
    why: finding.kind === "open" && notes.why ? demangle(notes.why) : undefined,
    isOutOfTime,
    unknowns: [...(notes.unknowns ?? [])].map(demangle),
    assertions: notes.assertions,
    scope: finding.kind === "found" ? undefined : notes.scope,
    statistics: solver.statistics,
    seconds: (performance.now() - began) / 1000,
    found: finding.kind === "found" ? present(finding) : undefined,
  };
}
