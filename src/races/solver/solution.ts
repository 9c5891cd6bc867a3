/** `friday reconstruct --method solve` for one node. It runs in a worker, as it blocks on the node's replays. */
import { dirname, resolve } from "node:path";
import { Z3 } from "../../causality/solver/z3.js";
import { scheduleFile } from "../../recording/folder.js";
import { analyseRecording } from "../../recording/recording.js";
import type { PlaceQuery } from "../execution/inspect.js";
import type { WorkerSignals } from "../execution/worker-signals.js";
import type { DeviceHub } from "../../support/devices.js";
import { UserError } from "../../support/errors.js";
import { signed } from "./values/bits.js";
import { Solver, type Tally } from "./constraints/solver.js";
import type { MemoryModel } from "./constraints/timing.js";
import { predict } from "./predict.js";
import { derive } from "./replay/derived.js";
import type { Witnessed } from "./replay/schedule-enforcer.js";
import { reproduce } from "./reproduce.js";
import type { Schedule } from "./concrete/schedule.js";
import { Subject, type Performance } from "./target.js";
import { Unmodelled } from "./values/terms.js";

const POLL_MILLISECONDS = 100;

export interface SolveOptions {
  model: MemoryModel;
  /** Where a predicted run is to be saved, if one is wanted. */
  derived: string | undefined;
}

/** What is known so far, for the report on a node that ends undecided. */
interface Notes {
  why?: string;
  unknowns?: Set<string>;
  assertions?: number;
}

export interface Workshop {
  subject: Subject;
  solver: Solver;
  notes: Notes;
}

export type Finding =
  ({ kind: "found"; schedule: Schedule; isWhole: boolean } & Performance) | { kind: "none" | "open" };

export interface Solution extends SolveOptions {
  outcome: "found" | "none" | "unfinished";
  /** For one that is unfinished. */
  why: string | undefined;
  isOutOfTime: boolean;
  unknowns: string[];
  /** How many a prediction has looked at. */
  assertions: number | undefined;
  tally: Tally;
  seconds: number;
  found?: {
    steps: number;
    switches: number;
    delays: number;
    isWhole: boolean;
    /** Each `sight` is an index into the sights. */
    accesses: (Pick<Witnessed, "thread" | "kind" | "isDelayed" | "address"> & { value: string; placeQuery: number })[];
    end: { thread: number; placeQuery: number };
    placeQueries: PlaceQuery[];
  };
}

class OutOfTime extends Error {}

function describeValue(bytes: Buffer): string {
  const digits = Buffer.from(bytes).reverse().toString("hex");
  const value = signed(8 * bytes.length, BigInt(`0x0${digits}`));
  return value === signed(32, value) ? String(value) : `0x${digits.replace(/^0+/, "")}`;
}

function present({ schedule, isWhole, witnessed, end }: Extract<Finding, { kind: "found" }>): Solution["found"] {
  const runs = schedule.legs.filter((leg) => leg.kind === "run");
  return {
    steps: schedule.steps,
    switches: runs.filter((run, i) => i > 0 && run.thread !== runs[i - 1]!.thread).length,
    delays: runs.filter(({ access }) => access?.isDelayed).length,
    isWhole,
    accesses: witnessed.map(({ thread, kind, isDelayed, address, bytes }, placeQuery) => ({
      thread,
      kind,
      isDelayed,
      address,
      value: describeValue(bytes),
      placeQuery,
    })),
    end: { thread: end.thread, placeQuery: witnessed.length },
    placeQueries: [...witnessed, end].map(({ placeQuery }) => placeQuery),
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
  const isOver = (): boolean => Date.now() > deadline || workerSignals.isCalledOff;
  const checkTime = (): void => {
    if (isOver()) throw new OutOfTime();
  };
  const z3 = new Z3(Infinity);
  const poll = setInterval(() => isOver() && z3.interrupt(), POLL_MILLISECONDS);
  const solver = new Solver(z3, options.model, checkTime);
  const notes = {} as Notes;
  let subject = undefined as Subject | undefined;
  let finding = { kind: "open" } as Finding;
  let isOutOfTime = false;
  try {
    const workshop = {
      subject: (subject = new Subject(hub, recording.folder, node, scanned[node.id - 1]!, checkTime)),
      solver,
      notes,
    };
    const { derived } = options;
    const { kind } = subject.ground.facts.end;
    if (derived && (kind === "abort" || kind === "fault"))
      throw new UserError("--predict takes a run that has not failed. Leave it out to solve this one");
    finding = await (derived
      ? predict(workshop, (schedule) =>
          derive(recording.folder, node, derived, (path) => subject!.perform(schedule, path, true)),
        )
      : reproduce(workshop, scheduleFile(own)));
    isOutOfTime = finding.kind === "open" && isOver();
  } catch (error) {
    if (error instanceof Unmodelled) notes.why = `there is no model of ${error.message}`;
    else if (error instanceof OutOfTime) isOutOfTime = true;
    else throw error;
  } finally {
    clearInterval(poll);
    subject?.close();
    await z3.close();
  }
  return {
    ...options,
    outcome: finding.kind === "open" ? "unfinished" : finding.kind,
    why: finding.kind === "open" ? notes.why : undefined,
    isOutOfTime,
    unknowns: [...(notes.unknowns ?? [])],
    assertions: notes.assertions,
    tally: solver.tally,
    seconds: (performance.now() - began) / 1000,
    found: finding.kind === "found" ? present(finding) : undefined,
  };
}
