/** Carries out plans on one node, each from the latest checkpoint that it has not made any difference to. */
import { dirname } from "node:path";
import type { ScannedNode } from "../../recording/family.js";
import { scheduleFile } from "../../recording/folder.js";
import { epochAt } from "../../recording/images.js";
import type { RecordedNode } from "../../recording/recording.js";
import type { StopReport } from "../../replay/node/node-process.js";
import type { DeviceHub } from "../../support/devices.js";
import { isOn } from "../../support/fast-paths.js";
import { planKey, stretchKey, type Outcome, type Plan } from "./plan.js";
import type { WorkerSignals } from "./worker-signals.js";
import { ExpectedEvents } from "./expected-events.js";
import { Execution } from "./execution.js";
import { Explorer } from "./explorer.js";
import { heapOf } from "./mappings.js";
import type { Observer } from "./parts.js";
import { LoopFound } from "./runner.js";
import { ScheduleWriter } from "./schedule-writer.js";
import { copyState, firstState, liesAhead, type State } from "./state.js";

const MAX_CHECKPOINTS = 24;
/** The search goes back and forth between a few plans, and those that they last began from are kept. */
const RECENT_CHECKPOINTS = 8;
/** One is taken after this much running, and at the start of a window after the lesser. */
const CHECKPOINT_MILLISECONDS = { periodic: 40, window: 1 };

interface Checkpoint {
  explorer: Explorer;
  state: State;
  /** The part of the plan that has had a say in it. */
  past: string;
}

export interface Trial {
  plan: Plan;
  /** The event at which the plans of the next few experiments may begin to differ. */
  from?: number;
  /** It stops when this many events have been met. */
  until?: number;
  /** In milliseconds of Unix time. */
  deadline?: number;
  /** Makes the observer that watches from `from` on. There may be several attempts, each with its own. */
  observe?: (state: State) => Observer;
  /** After a failure, the other threads are run too, for the observer. */
  probes?: boolean;
}

function pastOf({ preemptions, loops, switches, concessions }: Plan, state: State): string {
  const past = planKey({
    preemptions: preemptions.filter((each) => !liesAhead(state, each)),
    loops: [],
    concessions: concessions.filter((each) => !liesAhead(state, each)),
    switches: switches.filter(({ at }) => at < state.cursor),
  });
  return [
    past,
    ...loops.filter((each) => !liesAhead(state, each)).map((each) => `${stretchKey(each)} ${each.pc}`),
  ].join(";");
}

export class TrialRunner {
  readonly expectedEvents: ExpectedEvents;
  /** In the order of their cursors. The first is at the start, and always stays. */
  private readonly checkpoints: Checkpoint[];
  private recent: Checkpoint[] = [];
  private readonly start: StopReport;
  private readonly unlocks: number[];
  private readonly usesCheckpoints = isOn("CHECKPOINTS");

  constructor(
    hub: DeviceHub,
    folder: string,
    readonly node: RecordedNode,
    scanned: ScannedNode,
    private readonly workerSignals: WorkerSignals,
  ) {
    const explorer = Explorer.start(hub, folder, node);
    const start = (this.start = explorer.process.report);
    this.expectedEvents = new ExpectedEvents(scanned, start.slicesStarted);
    const { images } = epochAt(node.epochs, start.slicesStarted);
    this.unlocks = images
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

  /** Saves the run as the node's schedule, and gives its last state. The observer may ask the scribe where it is. */
  writeSchedule(plan: Plan, until: number, observe: (scheduleWriter: ScheduleWriter) => Observer): State {
    const { expectedEvents, node, unlocks } = this;
    const [explorer, state] = this.restore(this.checkpoints[0]!);
    try {
      ScheduleWriter.write(scheduleFile(dirname(node.eventsPath)), node, this.start, (scheduleWriter) => {
        const parts = {
          expectedEvents,
          unlocks,
          explorer,
          state,
          plan,
          scheduleWriter,
          observer: observe(scheduleWriter),
          isFinal: true,
        };
        const execution = new Execution(parts);
        while (state.cursor < until && !execution.meetNext(() => true)) this.workerSignals.show(state.cursor);
        scheduleWriter.finish(expectedEvents.head, state.cursor === expectedEvents.length, state.otherSleeps);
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
    probes,
  }: Trial): Outcome {
    const { expectedEvents } = this;
    const latest = Math.min(from ?? Infinity, until);
    const usable = this.checkpoints.findLast(
      ({ state, past }) => state.cursor <= latest && past === pastOf(plan, state),
    );
    const [explorer, state] = this.restore(usable ?? this.checkpoints[0]!);
    if (usable) this.recent = [usable, ...this.recent.filter((each) => each !== usable)].slice(0, RECENT_CHECKPOINTS);
    const parts = {
      expectedEvents,
      unlocks: this.unlocks,
      explorer,
      state,
      plan,
      observer: undefined as Observer | undefined,
    };
    const execution = new Execution(parts);
    const hasTime = (): boolean => Date.now() < deadline && !this.workerSignals.isCalledOff;
    try {
      let failure;
      for (let saved = performance.now(); !failure && state.cursor < until && hasTime();) {
        const due = state.cursor === from ? CHECKPOINT_MILLISECONDS.window : CHECKPOINT_MILLISECONDS.periodic;
        if (this.usesCheckpoints && !parts.observer && performance.now() - saved > due) {
          this.save(explorer, state, plan);
          saved = performance.now();
        }
        if (state.cursor === from) parts.observer = observe?.(state);
        failure = execution.meetNext(hasTime);
        this.workerSignals.show(state.cursor);
      }
      if (probes && hasTime()) execution.probe();
      return { plan, reached: state.cursor, failure };
    } finally {
      explorer.close();
    }
  }

  /** Makes room by dropping one that this plan cannot use, or else so that the gaps grow with age. */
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
