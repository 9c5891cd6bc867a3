/**
 * Finds schedules for the nodes of a recording that need one, by the search (search/) or by the solver (solver/).
 * Parents come before their children, since a child starts from the memory that its parent's schedule leaves at the
 * fork. Each new schedule is replayed once before it is reported.
 */
import { accessSync, constants, rmSync } from "node:fs";
import { dirname } from "node:path";
import { hasPaths } from "../recording/paths/file.js";
import { scheduleFile } from "../recording/folder.js";
import { describeEnding, nodeLabel, withRelatives, type RecordedNode } from "../recording/recording.js";
import type { Solution, SolveOptions } from "./solver/solution.js";
import { Status, UserError, reason } from "../support/errors.js";
import type { Place, PlaceQuery } from "./execution/inspect.js";
import { deleteSavedSearch, loadSearch, saveSearch, type Tally } from "./search/saved-search.js";
import type { Failure, Outcome } from "./execution/plan.js";
import type { Pool } from "./pool.js";
import { Search, type SearchWorkers } from "./search/search.js";
import type { ScheduleSummary } from "./search/finalize.js";

/** Pruning a plan and explaining it may take this long beyond the budget. */
const EXPLAINING_MILLISECONDS = 20_000;

export type Result = { node: RecordedNode } & (
  | { kind: "present" }
  /** It was not searched. */
  | { kind: "refused"; why: string; status: number }
  | { kind: "solved"; solution: Solution; places: Place[] }
  | (ScheduleSummary & {
      kind: "found" | "unfinished";
      eventCount: number;
      tally: Tally;
      seconds: number;
      /**
       * For an unfinished search: what goes wrong next, and whether it ran out of things to try rather than of time.
       */
      failure?: Failure;
      isExhausted: boolean;
      wasStopped: boolean;
      places: Place[];
    })
);

export interface Progress {
  node: RecordedNode;
  reached: number;
  eventCount: number;
  tries: number;
}

const folderOf = (node: RecordedNode): string => dirname(node.eventsPath);
const depthOf = (node: RecordedNode): number => (node.origin ? depthOf(node.origin.node) + 1 : 0);

const descendsFrom = ({ origin }: RecordedNode, ancestor: RecordedNode): boolean =>
  origin !== undefined && (origin.node === ancestor || descendsFrom(origin.node, ancestor));

/** Deletes the descendants' schedules, since a new schedule for `node` may leave them other memory to start from. */
function unscheduleDescendants(node: RecordedNode, all: RecordedNode[]): void {
  for (const each of all.filter((other) => descendsFrom(other, node))) {
    rmSync(scheduleFile(folderOf(each)), { force: true });
    each.schedule &&= "missing";
  }
}

/** Why the node cannot be reconstructed, if so. `writes` says whether a schedule is to be saved in its folder. */
function obstacleFor(
  node: RecordedNode,
  results: Result[],
  writes: boolean,
): { why: string; status: number } | undefined {
  if (node.ending.kind === "damaged") return { why: describeEnding(node.ending), status: Status.damaged };
  const sharer = withRelatives([node]).find(({ sharers }) => sharers.size > 0);
  if (sharer)
    return {
      why: `${sharer === node ? "it" : nodeLabel(sharer)} shares writable memory with another process, which only --threads serial can record`,
      status: Status.usage,
    };
  const parent = results.find((result) => result.node === node.origin?.node);
  const isUnsolved = parent?.kind === "solved" && !parent.solution.found && parent.node.schedule !== "whole";
  if (parent?.kind === "refused" || parent?.kind === "unfinished" || isUnsolved)
    return {
      why: `its parent, ${nodeLabel(parent.node)}, has no whole schedule`,
      status: parent.kind === "refused" ? parent.status : Status.undecided,
    };
  try {
    if (writes) accessSync(folderOf(node), constants.W_OK);
  } catch (error) {
    return { why: `cannot write into ${folderOf(node)}: ${reason(error)}`, status: Status.usage };
  }
  return undefined;
}

function refusal(node: RecordedNode, error: unknown): Result {
  if (!(error instanceof UserError)) throw error;
  return { node, kind: "refused", why: error.message, status: error.status };
}

const placeQueriesOf = (result: Result): PlaceQuery[] | undefined =>
  result.kind === "solved"
    ? result.solution.found?.placeQueries
    : "placeQueries" in result
      ? result.placeQueries
      : undefined;

export class Reconstruction {
  /** What is being searched, if anything. */
  progress: (() => Progress) | undefined;
  private deadline: number;
  private wasStopped = false;

  /** `budget` is in milliseconds, for all nodes together. */
  constructor(
    private readonly pool: Pool,
    budget: number,
    private readonly isExact: boolean,
    /** If this is given, the solver is used instead of the search. */
    private readonly solving?: SolveOptions,
  ) {
    this.deadline = Date.now() + budget;
  }

  /** Ends the search as if its time were up. */
  stop(): void {
    this.deadline = 0;
    this.wasStopped = true;
    this.pool.cancelTrials();
  }

  /** `nodes` are the ones asked for, and `all` are all nodes of the recording. */
  async run(nodes: RecordedNode[], all: RecordedNode[]): Promise<Result[]> {
    const results: Result[] = [];
    for (const node of withRelatives(nodes).sort((a, b) => depthOf(a) - depthOf(b) || a.id - b.id)) {
      if (node.schedule === undefined && node.ending.kind !== "damaged") continue;
      const { solving } = this;
      const isSolvable = solving !== undefined && hasPaths(folderOf(node));
      const isPresent = node.schedule === "whole" && !isSolvable;
      const obstacle = isPresent ? undefined : obstacleFor(node, results, !solving?.derived);
      if (!obstacle && node.schedule === "missing" && !solving?.derived) unscheduleDescendants(node, all);
      const result: Result = obstacle
        ? { node, kind: "refused", ...obstacle }
        : isPresent
          ? { node, kind: "present" }
          : await (solving ? this.solve(node, solving) : this.search(node)).catch((error) => refusal(node, error));
      results.push(result);
      const isFound = result.kind === "solved" && result.solution.found;
      if (isFound && solving?.derived) break;
      if (isFound) unscheduleDescendants(node, all);
    }
    this.progress = undefined;
    return (await this.inspect(results)).sort((a, b) => a.node.id - b.node.id);
  }

  private async solve(node: RecordedNode, options: SolveOptions): Promise<Result> {
    if (!hasPaths(folderOf(node)))
      throw new UserError(
        "it has no paths. Build it with friday cc and record it with --paths, or use --method search",
      );
    const solution = await this.pool.use(undefined, (worker) =>
      worker.call("solve", folderOf(node), options, this.deadline),
    );
    return { node, kind: "solved", solution, places: [] };
  }

  private async search(node: RecordedNode): Promise<Result> {
    const { pool } = this;
    const began = performance.now();
    const saved = loadSearch(folderOf(node), this.isExact);
    const perform = (plan: Outcome["plan"], from?: number, until?: number): Promise<Outcome> =>
      pool.use(node.id, (worker) =>
        worker.call("perform", { plan, from, until, deadline: until === undefined ? this.deadline : Infinity }),
      );
    const workers: SearchWorkers = {
      width: pool.width,
      perform,
      toPattern: (...parameters) => pool.use(node.id, (worker) => worker.call("toPattern", ...parameters)),
      applyPattern: (...parameters) => pool.use(node.id, (worker) => worker.call("applyPattern", ...parameters)),
      cancelTrials: () => pool.cancelTrials(),
      findStage: (outcome, stage) =>
        pool.use(node.id, (worker) => worker.call("findStage", outcome, stage, this.deadline)),
    };
    const eventCount = await pool.use(node.id, (worker) => worker.call("eventCount"));
    const search = new Search(workers, eventCount, saved, () => Date.now() < this.deadline, this.isExact);
    this.progress = () => ({
      node,
      eventCount,
      tries: saved.tally.tries,
      reached: Math.max(search.best?.reached ?? 0, pool.progress),
    });
    // Getting back to where an earlier search ended is not counted, or a short budget would never get further.
    const resumed = await perform(saved.best, undefined, saved.reached);
    if (!this.wasStopped) this.deadline += performance.now() - began;
    const first = await perform(resumed.plan);
    await search.run(first.reached < resumed.reached ? resumed : first);

    const { best, isDone, isExhausted } = search;
    if (!isDone) saveSearch(folderOf(node), saved);
    const deadline = this.wasStopped ? 0 : Date.now() + EXPLAINING_MILLISECONDS;
    const seconds = (performance.now() - began) / 1000;
    const summary = await pool.use(node.id, (worker) => worker.call("finalize", best, deadline));
    const kind = summary.reached === eventCount ? "found" : "unfinished";
    if (kind === "found") deleteSavedSearch(folderOf(node));
    return {
      node,
      kind,
      ...summary,
      eventCount,
      tally: saved.tally,
      seconds,
      failure: best.failure,
      isExhausted,
      wasStopped: this.wasStopped,
      places: [],
    };
  }

  /** Replays the new schedules, fills in the places of their reports, and deletes any that does not replay. */
  private async inspect(results: Result[]): Promise<Result[]> {
    const written = results.filter(placeQueriesOf);
    if (written.length === 0) return results;
    const wanted = written.map((result) => ({ own: folderOf(result.node), placeQueries: placeQueriesOf(result)! }));
    const derived = this.solving?.derived;
    const inspections = await this.pool.use(undefined, (worker) => worker.call("inspect", wanted, derived));
    return results.map((result) => {
      if (!written.includes(result)) return result;
      const { places, divergence } = inspections[written.indexOf(result)]!;
      if (divergence === undefined) return { ...result, places };
      rmSync(derived ?? scheduleFile(folderOf(result.node)), { force: true, recursive: true });
      return {
        node: result.node,
        kind: "refused",
        why: `the schedule that was found does not replay: ${divergence}`,
        status: Status.damaged,
      };
    });
  }
}
