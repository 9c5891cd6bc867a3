/**
 * The node that is being solved. It loads what the solver needs from the recording, and replays solutions to check
 * them.
 */
import { constants } from "node:os";
import { dirname } from "node:path";
import { readPaths } from "../../recording/paths/file.js";
import type { ScannedNode } from "../../recording/scan-recording.js";
import { epochAt } from "../../recording/images.js";
import type { RecordedNode } from "../../recording/recording.js";
import { ExpectedEvents } from "../execution/expected-events.js";
import { Explorer } from "../execution/explorer.js";
import { ScheduleWriter } from "../execution/schedule-writer.js";
import { firstState } from "../execution/state.js";
import { heapOf } from "../execution/mappings.js";
import type { PlaceQuery } from "../execution/inspect.js";
import { EMPTY_PLAN } from "../execution/plan.js";
import type { DeviceHub } from "../../support/devices.js";
import { Status, UserError } from "../../support/errors.js";
import { Facts } from "./inputs/facts.js";
import { Paths } from "./inputs/path.js";
import { Program, type Site } from "./inputs/program.js";
import { confirm, type ConfirmedFailure } from "./replay/confirmation.js";
import { ScheduleEnforcer, type ObservedAccess } from "./replay/schedule-enforcer.js";
import { ThreadRunner } from "./replay/thread-runner.js";
import type { Schedule } from "./concrete/schedule.js";
import { Compiler } from "./symbolic/compiler.js";
import type { Crash, SolverInputs } from "./symbolic/setup.js";
import { Prelude } from "./symbolic/prelude.js";
import { Unmodelled } from "./values/terms.js";

export interface Replayed {
  observed: ObservedAccess[];
  /** The thread that ends the program and where it does, or the threads of a deadlock. */
  end: { thread: number; placeQuery: PlaceQuery }[];
  /** For a prediction: what the real program has done. */
  failure?: ConfirmedFailure;
}

/** In the replay, the ordered calls took effect in another order than the log's. `events` is for `CallOrder.byLog`. */
export class CallsOutOfOrder extends Error {
  constructor(readonly events: Map<number, number>) {
    super("the calls of the threads come in another order than the log has");
  }
}

export class Target {
  readonly inputs: SolverInputs;
  private readonly expectedEvents: ExpectedEvents;
  private readonly closers: { close(): void }[] = [];
  private readonly start: Explorer;

  constructor(
    hub: DeviceHub,
    folder: string,
    private readonly node: RecordedNode,
    scanned: ScannedNode,
    checkTime: () => void,
  ) {
    try {
      const stored = readPaths(dirname(node.eventsPath));
      if (stored.loss) throw new UserError(`its paths are not whole: ${stored.loss}`, Status.damaged);
      this.start = Explorer.start(hub, folder, node);
      this.closers.push(this.start);
      const { slicesStarted, thread } = this.start.process.report;
      this.expectedEvents = new ExpectedEvents(scanned, slicesStarted);
      this.closers.push(this.expectedEvents);
      const facts = new Facts(this.expectedEvents, thread);
      if (facts.obstacle) throw new Unmodelled(facts.obstacle);
      const { images, firstSlice } = epochAt(node.epochs, slicesStarted);
      const compiler = new Compiler(new Program(images[0]!));
      const replay = Explorer.start(hub, folder, node, firstSlice + 1);
      this.closers.push(replay);
      const initialState = new Prelude(compiler, replay).run(checkTime);
      this.inputs = { compiler, paths: new Paths(stored, thread), facts, initialState, checkTime };
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /**
   * The fault that ended the program, if the paths do not imply it. They do imply a call of `abort` or a failed
   * assertion.
   */
  get crash(): Crash | undefined {
    const {
      facts: { end },
      paths,
      compiler,
    } = this.inputs;
    if (end.kind === "exit" || end.kind === "other" || paths.endsInCall(end.thread)) return undefined;
    const { SIGFPE, SIGSEGV, SIGBUS } = constants.signals;
    if (end.kind === "abort") throw new Unmodelled("an abort inside a library, as for a damaged heap");
    if (![SIGFPE, SIGSEGV, SIGBUS].includes(end.signal)) throw new Unmodelled(`a crash with signal ${end.signal}`);
    const isArithmetic = end.signal === SIGFPE;
    const key = compiler.program.siteBefore(end.pc);
    const excluded = new Set<string>();
    const mayBeIn = (site: Site): boolean => !isArithmetic && !excluded.has(site.key);
    return {
      thread: end.thread,
      isArithmetic,
      excluded,
      mayBeIn,
      mayBeAt: (site) => site.key === key && mayBeIn(site),
    };
  }

  /**
   * Replays a schedule, and writes the run to `path`: as the node's schedule, or for a prediction as a whole log.
   * Throws `Diverged` or `CallsOutOfOrder` if the program does not follow it.
   */
  replay(schedule: Schedule, path: string, { isPrediction }: { isPrediction: boolean }): Replayed {
    const { expectedEvents, node } = this;
    const { report } = this.start.process;
    const explorer = this.start.copy();
    const write = (scheduleWriter: ScheduleWriter): Replayed => {
      const state = firstState(expectedEvents, report, heapOf(node));
      const runner = new ThreadRunner(
        { expectedEvents, explorer, state, scheduleWriter, plan: EMPTY_PLAN, unlockAddresses: [] },
        { isPrediction },
      );
      if (runner.emulator) runner.emulator.pid = node.metadata.pid;
      const enforcer = new ScheduleEnforcer(runner, this.inputs.compiler.program);
      enforcer.enforce(schedule);
      const events = [...enforcer.callEvents].sort(([a], [b]) => a - b).map(([, event]) => event);
      if (!isPrediction && events.some((event, i) => event < (events[i - 1] ?? 0)))
        throw new CallsOutOfOrder(enforcer.callEvents);
      const { observed } = enforcer;
      if (schedule.failure) {
        const failure = confirm(schedule.failure, enforcer, runner);
        scheduleWriter.finishAsLog(expectedEvents.head, runner.emulator!.death?.signal ?? constants.signals.SIGKILL);
        return { observed, end: failure.threads, failure };
      }
      scheduleWriter.finish(expectedEvents.head, { isWhole: true, otherSleeps: 0 });
      const thread = state.numbers.get(expectedEvents.events.at(-1)!.thread)!;
      return { observed, end: [{ thread, placeQuery: { slice: scheduleWriter.slices - 1 } }] };
    };
    try {
      return ScheduleWriter.write(path, node, report, write);
    } finally {
      explorer.close();
    }
  }

  close(): void {
    for (const each of this.closers) each.close();
  }
}
