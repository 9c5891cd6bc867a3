/**
 * Runs trials on one node. A trial is one run of a plan, to see how many of the expected events it meets.
 *
 * The search tries thousands of plans that differ only near their ends. So runs leave checkpoints behind, and a trial
 * starts from the latest checkpoint whose past it shares: the part of its plan that lies before the checkpoint must be
 * the same as in the run that took it.
 */
import { dirname } from "node:path";
import type { ScannedNode } from "../../recording/scan-recording.js";
import { scheduleFile } from "../../recording/folder.js";
import { epochAt } from "../../recording/images.js";
import type { RecordedNode } from "../../recording/recording.js";
import type { StopReport } from "../../replay/node/node-process.js";
import type { DeviceHub } from "../../support/devices.js";
import { isOn } from "../../support/fast-paths.js";
import { planKey, segmentKey, type Outcome, type Plan } from "./plan.js";
import type { WorkerSignals } from "./worker-signals.js";
import { ExpectedEvents } from "./expected-events.js";
import { Execution } from "./execution.js";
import { Explorer } from "./explorer.js";
import { heapOf } from "./mappings.js";
import type { Observer } from "./run-context.js";
import { LoopFound } from "./thread-runner.js";
import { ScheduleWriter } from "./schedule-writer.js";
import { copyState, firstState, liesAhead, type State } from "./state.js";

const MAX_CHECKPOINTS = 24;
/** The search alternates between a few plans, so this many of the most recently used checkpoints are never dropped. */
const RECENT_CHECKPOINTS = 8;
/** A checkpoint is taken after this much running time: `window` at the `from` of a trial, `periodic` elsewhere. */
const CHECKPOINT_MILLISECONDS = { periodic: 40, window: 1 };

interface Checkpoint {
  explorer: Explorer;
  state: State;
  /** Identifies the part of the plan that has affected this state. */
  past: string;
}

export interface Trial {
  plan: Plan;
  /** The event from which the plans of the next few trials may differ. The run starts no later than there. */
  from?: number;
  /** It stops when this many events have been met. */
  until?: number;
  /** In milliseconds of Unix time. */
  deadline?: number;
  /** Makes the observer that watches from `from` on. It is called again whenever a new loop restarts the run. */
  observe?: (state: State, explorer: Explorer) => Observer;
  /** The plan has all the loops that it needs, so the run is never restarted, however slow an observer makes it. */
  isFinal?: boolean;
  /** At the end the other threads are run too, so that the observer sees what they were about to do. */
  runsRemainingThreads?: boolean;
}

function pastOf({ preemptions, loops, switches, relaxations }: Plan, state: State): string {
  const past = planKey({
    preemptions: preemptions.filter((each) => !liesAhead(state, each)),
    loops: [],
    relaxations: relaxations.filter((each) => !liesAhead(state, each)),
    switches: switches.filter(({ at }) => at < state.cursor),
  });
  return [
    past,
    ...loops.filter((each) => !liesAhead(state, each)).map((each) => `${segmentKey(each)} ${each.pc}`),
  ].join(";");
}

export class TrialRunner {
  readonly expectedEvents: ExpectedEvents;
  /** In the order of their cursors. The first is at the start, and always stays. */
  private readonly checkpoints: Checkpoint[];
  private recent: Checkpoint[] = [];
  private readonly start: StopReport;
  private readonly unlockAddresses: number[];
  private readonly usesCheckpoints = isOn("CHECKPOINTS");

  constructor(
    hub: DeviceHub,
    folder: string,
    readonly node: RecordedNode,
    scanned: ScannedNode,
    private readonly workerSignals: WorkerSignals,
  ) {
    const explorer = Explorer.start(hub, folder, node);
    const start = explorer.process.report;
    this.start = start;
    this.expectedEvents = new ExpectedEvents(scanned, start.slicesStarted);
    const { images } = epochAt(node.epochs, start.slicesStarted);
    this.unlockAddresses = images
      .filter(({ loadedAt, unloadedAt }) => loadedAt <= start.slicesStarted && unloadedAt === Infinity)
      .flatMap(({ bias, binary }) =>
        [...binary.symbols.synchronisers].flatMap(([at, name]) => (name === "pthread_mutex_unlock" ? bias + at : [])),
      );
    const state = firstState(this.expectedEvents, start, heapOf(node));
    this.checkpoints = [{ explorer: explorer.frozenCopy(), state, past: "" }];
    explorer.close();
  }

  perform(trial: Trial): Outcome {
    for (let { plan } = trial; ;) {
      try {
        return this.attempt({ ...trial, plan });
      } catch (error) {
        if (!(error instanceof LoopFound)) throw error;
        plan = { ...plan, loops: [...plan.loops, error.loop] };
      }
    }
  }

  /** Runs a plan from the start and saves that as the node's schedule. Returns the run's last state. */
  writeSchedule(
    plan: Plan,
    until: number,
    observe: (scheduleWriter: ScheduleWriter, explorer: Explorer) => Observer,
  ): State {
    const { expectedEvents, node, unlockAddresses } = this;
    const [explorer, state] = this.restore(this.checkpoints[0]!);
    try {
      ScheduleWriter.write(scheduleFile(dirname(node.eventsPath)), node, this.start, (scheduleWriter) => {
        const context = {
          expectedEvents,
          unlockAddresses,
          explorer,
          state,
          plan,
          scheduleWriter,
          observer: observe(scheduleWriter, explorer),
          isFinal: true,
        };
        const execution = new Execution(context);
        while (state.cursor < until) {
          const failure = execution.meetNext(() => true);
          if (failure) break;
          this.workerSignals.reportProgress(state.cursor);
        }
        scheduleWriter.finish(expectedEvents.head, {
          isWhole: state.cursor === expectedEvents.length,
          otherSleeps: state.otherSleeps,
        });
      });
      return state;
    } finally {
      explorer.close();
    }
  }

  close(): void {
    for (const { explorer } of this.checkpoints) explorer.close();
    this.expectedEvents.close();
  }

  private restore({ explorer, state }: Checkpoint): [Explorer, State] {
    return [explorer.copy(), copyState(state)];
  }

  private attempt({
    plan,
    from,
    until = this.expectedEvents.length,
    deadline = Infinity,
    observe,
    runsRemainingThreads,
    isFinal,
  }: Trial): Outcome {
    const { expectedEvents } = this;
    const latest = Math.min(from ?? Infinity, until);
    const usable = this.checkpoints.findLast(
      ({ state, past }) => state.cursor <= latest && past === pastOf(plan, state),
    );
    const [explorer, state] = this.restore(usable ?? this.checkpoints[0]!);
    if (usable) this.recent = [usable, ...this.recent.filter((each) => each !== usable)].slice(0, RECENT_CHECKPOINTS);
    const context = {
      expectedEvents,
      unlockAddresses: this.unlockAddresses,
      explorer,
      state,
      plan,
      isFinal,
      observer: undefined as Observer | undefined,
    };
    const execution = new Execution(context);
    const hasTime = (): boolean => Date.now() < deadline && !this.workerSignals.isCancelled;
    try {
      let failure;
      for (let saved = performance.now(); !failure && state.cursor < until && hasTime();) {
        const due = state.cursor === from ? CHECKPOINT_MILLISECONDS.window : CHECKPOINT_MILLISECONDS.periodic;
        if (this.usesCheckpoints && !context.observer && performance.now() - saved > due) {
          this.save(explorer, state, plan);
          saved = performance.now();
        }
        if (state.cursor === from) context.observer = observe?.(state, explorer);
        failure = execution.meetNext(hasTime);
        this.workerSignals.reportProgress(state.cursor);
      }
      if (runsRemainingThreads && hasTime()) execution.runRemainingThreads();
      return { plan, reached: state.cursor, failure };
    } finally {
      explorer.close();
    }
  }

  /**
   * Takes a checkpoint. If there are too many, drops one that this plan cannot use, or else one such that the gaps
   * between them grow with their distance from here.
   */
  private save(explorer: Explorer, state: State, plan: Plan): void {
    const { checkpoints } = this;
    const added = { explorer: explorer.frozenCopy(), state: copyState(state), past: pastOf(plan, state) };
    checkpoints.push(added);
    checkpoints.sort((a, b) => a.state.cursor - b.state.cursor);
    if (checkpoints.length <= MAX_CHECKPOINTS) return;
    const worth = checkpoints.map((checkpoint, i) => {
      const { state: own, past } = checkpoint;
      if (i === 0 || checkpoint === added || this.recent.includes(checkpoint)) return Infinity;
      const gap = (checkpoints[i + 1] ?? checkpoints[i]!).state.cursor - checkpoints[i - 1]!.state.cursor;
      return past === pastOf(plan, own) ? gap / (Math.abs(state.cursor - own.cursor) + 1) : 0;
    });
    checkpoints.splice(worth.lastIndexOf(Math.min(...worth)), 1)[0]!.explorer.close();
  }
}
