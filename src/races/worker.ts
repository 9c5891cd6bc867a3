/**
 * A worker thread, which serves the pool's requests: trials and traces for the search, or the whole solver. It blocks
 * while its agents run, and keeps checkpoints of its own.
 */
import { basename, dirname } from "node:path";
import { workerData } from "node:worker_threads";
import { Workspace } from "../../gdb-bridge/workspace.js";
import { openRecording, type Analysis, type RecordedNode } from "../recording/recording.js";
import { debugFileFinder } from "../replay/debug-files.js";
import type { Solution, SolveOptions } from "./solver/solution.js";
import { DeviceHub, type Wiring } from "../support/devices.js";
import { UserError } from "../support/errors.js";
import { TrialRunner, type Trial } from "./execution/trial-runner.js";
import { inspect, type Inspection } from "./execution/inspect.js";
import { openForReconstruction } from "./open.js";
import { WorkerSignals } from "./execution/worker-signals.js";
import type { Outcome, Preemption } from "./execution/plan.js";
import { applyPattern, toPattern, type PreemptionPattern } from "./search/cached-preemptions.js";
import { findStage, type Stage } from "./search/stages.js";
import { finalize, type ScheduleSummary } from "./search/finalize.js";

export interface WorkerData {
  wiring: Wiring;
  folder: string;
  symbols: string[];
  exact: boolean;
  workspace: string;
  workerSignals: Int32Array;
}

const { wiring, folder, symbols, exact, workspace: workspaceFolder, workerSignals } = workerData as WorkerData;
const hub = new DeviceHub(wiring);
let analysis: Analysis | undefined;
let trialRunner: TrialRunner | undefined;

const services = {
  /** Opens a node for the requests that follow. Its ancestors must have their schedules. */
  open(id: number): void {
    trialRunner?.close();
    trialRunner = undefined;
    // A parent that had no schedule when the recording was read has been given one since.
    const isOutdated = analysis?.recording.nodes[id - 1]!.origin?.node.schedule === "missing";
    if (!analysis || isOutdated) analysis = openForReconstruction(folder, exact);
    const { recording, scanned } = analysis;
    trialRunner = new TrialRunner(
      hub,
      recording.folder,
      recording.nodes[id - 1]!,
      scanned[id - 1]!,
      new WorkerSignals(workerSignals),
    );
  },

  eventCount: (): number => trialRunner!.expectedEvents.length,

  perform: (trial: Pick<Trial, "plan" | "from" | "until" | "deadline">): Outcome => trialRunner!.perform(trial),

  findStage: (outcome: Outcome, stage: number, deadline: number): Stage =>
    findStage(trialRunner!, outcome, stage, deadline),

  toPattern: (failed: number, preemptions: Preemption[]): PreemptionPattern | undefined =>
    toPattern(trialRunner!.expectedEvents, failed, preemptions),

  applyPattern: (failed: number, pattern: PreemptionPattern): Preemption[][] =>
    applyPattern(trialRunner!.expectedEvents, failed, pattern),

  finalize: (outcome: Outcome, deadline: number): ScheduleSummary => finalize(trialRunner!, outcome, deadline),

  solve: async (own: string, options: SolveOptions, deadline: number): Promise<Solution> =>
    (await import("./solver/solution.js")).solve(hub, new WorkerSignals(workerSignals), folder, own, options, deadline),

  /** Replays new schedules in the recording `from`. `own` is a node's folder, of which only the base name counts. */
  inspect(wanted: { own: string; placeQueries: ScheduleSummary["placeQueries"] }[], from = folder): Inspection[] {
    trialRunner?.close();
    trialRunner = undefined;
    const recording = openRecording(from);
    const workspace = new Workspace(
      hub,
      workspaceFolder,
      (warning) => client.send({ warning }),
      debugFileFinder(recording, symbols),
    );
    const nodeIn = (own: string): RecordedNode =>
      recording.nodes.find(({ eventsPath }) => basename(dirname(eventsPath)) === basename(own))!;
    return wanted.map(({ own, placeQueries }) => inspect(workspace, recording, nodeIn(own), placeQueries));
  },
};

export type Services = typeof services;
export type Request = { name: keyof Services; parameters: unknown[] };
export type Reply = { result: unknown } | { error: string; status: number } | { warning: string };

const requests: Request[] = [];
const client = hub.open<undefined, Reply, Request>("client", undefined, (request) => requests.push(request));
for (;;) {
  const { name, parameters } = hub.waitFor(() => requests.shift());
  try {
    client.send({ result: await (services[name] as (...all: unknown[]) => unknown)(...parameters) });
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    client.send({ error: error.message, status: error.status });
  }
}
