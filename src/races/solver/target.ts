/** A node that is being solved: what its models are made from, and the replay that checks their solutions. */
import { constants } from "node:os";
import { dirname } from "node:path";
import { readPaths } from "../../recording/paths/file.js";
import type { ScannedNode } from "../../recording/family.js";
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
import { Director, type Witnessed } from "./replay/schedule-enforcer.js";
import { Stage } from "./replay/thread-runner.js";
import type { Schedule } from "./concrete/schedule.js";
import { Compiler } from "./symbolic/compiler.js";
import type { Crash, Ground } from "./symbolic/execution.js";
import { Prelude } from "./symbolic/prelude.js";
import { Unmodelled } from "./values/terms.js";

export interface Performance {
  witnessed: Witnessed[];
  /** The thread that ends the program, as it does. */
  end: { thread: number; placeQuery: PlaceQuery };
}

/** The calls of a schedule have taken effect in another order than the log's. */
export class OutOfTurn extends Error {
  constructor(readonly events: Map<number, number>) {
    super("the calls of the threads come in another order than the log has");
  }
}

export class Subject {
  readonly ground: Ground;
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
      this.closers.push((this.start = Explorer.start(hub, folder, node)));
      const { slicesStarted, thread } = this.start.process.report;
      this.closers.push((this.expectedEvents = new ExpectedEvents(scanned, slicesStarted)));
      const facts = new Facts(this.expectedEvents, thread);
      if (facts.obstacle) throw new Unmodelled(facts.obstacle);
      const { images, firstSlice } = epochAt(node.epochs, slicesStarted);
      const compiler = new Compiler(new Program(images[0]!));
      const replay = Explorer.start(hub, folder, node, firstSlice + 1);
      this.closers.push(replay);
      const outset = new Prelude(compiler, replay).run(checkTime);
      this.ground = { compiler, paths: new Paths(stored, thread), facts, outset, checkTime };
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** The crash that the paths do not show by themselves, if the program ended in one. */
  get crash(): Crash | undefined {
    const {
      facts: { end },
      paths,
      compiler,
    } = this.ground;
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

  /** Writes the run to `path` if the program does as the schedule says. A prediction is written as a log of its own. */
  perform(schedule: Schedule, path: string, isPrediction: boolean): Performance {
    const { expectedEvents, node } = this;
    const { report } = this.start.process;
    const explorer = this.start.copy();
    const write = (scheduleWriter: ScheduleWriter): Performance => {
      const state = firstState(expectedEvents, report, heapOf(node));
      const stage = new Stage(
        { expectedEvents, explorer, state, scheduleWriter, plan: EMPTY_PLAN, unlocks: [] },
        isPrediction,
      );
      if (stage.improviser) stage.improviser.pid = node.metadata.pid;
      const director = new Director(stage, this.ground.compiler.program);
      director.perform(schedule);
      const events = [...director.turnEvents].sort(([a], [b]) => a - b).map(([, event]) => event);
      if (!isPrediction && events.some((event, i) => event < (events[i - 1] ?? 0)))
        throw new OutOfTurn(director.turnEvents);
      if (isPrediction) scheduleWriter.finishAsLog(expectedEvents.head, constants.signals.SIGABRT);
      else scheduleWriter.finish(expectedEvents.head, true, 0);
      const last = stage.improviser?.aborter ?? expectedEvents.events.at(-1)!.thread;
      return {
        witnessed: director.witnessed,
        end: { thread: state.numbers.get(last)!, placeQuery: { slice: scheduleWriter.slices - 1 } },
      };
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
