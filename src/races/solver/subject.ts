/** A node that is being solved: what its models are made from, and the replay that checks their solutions. */
import { constants } from "node:os";
import { dirname } from "node:path";
import { readPaths } from "../paths/file.js";
import type { ScannedNode } from "../recording/family.js";
import { epochAt } from "../recording/images.js";
import type { RecordedNode } from "../recording/recording.js";
import { Course } from "../reconstruct/execution/course.js";
import { Explorer } from "../reconstruct/execution/explorer.js";
import { Scribe } from "../reconstruct/execution/scribe.js";
import { firstState } from "../reconstruct/execution/state.js";
import { heapOf } from "../reconstruct/execution/mappings.js";
import type { Sight } from "../reconstruct/inspect.js";
import { EMPTY_PLAN } from "../reconstruct/plan.js";
import type { DeviceHub } from "../support/devices.js";
import { Status, UserError } from "../support/errors.js";
import { Facts } from "./facts.js";
import { Paths } from "./path.js";
import { Program, type Site } from "./program.js";
import { Director, type Witnessed } from "./replay/director.js";
import { Stage } from "./replay/stage.js";
import type { Schedule } from "./schedule.js";
import { Compiler } from "./symbolic/compiler.js";
import type { Crash, Ground } from "./symbolic/model.js";
import { Prelude } from "./symbolic/prelude.js";
import { Unmodelled } from "./terms.js";

export interface Performance {
  witnessed: Witnessed[];
  /** The thread that ends the program, as it does. */
  end: { thread: number; sight: Sight };
}

/** The calls of a schedule have taken effect in another order than the log's. */
export class OutOfTurn extends Error {
  constructor(readonly events: Map<number, number>) {
    super("the calls of the threads come in another order than the log has");
  }
}

export class Subject {
  readonly ground: Ground;
  private readonly course: Course;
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
      this.closers.push((this.course = new Course(scanned, slicesStarted)));
      const facts = new Facts(this.course, thread);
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
    const [isArithmetic, key] = [end.signal === SIGFPE, compiler.program.siteBefore(end.pc)];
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
    const { course, node } = this;
    const { report } = this.start.process;
    const explorer = this.start.copy(false);
    const write = (scribe: Scribe): Performance => {
      const state = firstState(course, report, heapOf(node));
      const stage = new Stage({ course, explorer, state, scribe, plan: EMPTY_PLAN, unlocks: [] }, isPrediction);
      if (stage.improviser) stage.improviser.pid = node.metadata.pid;
      const director = new Director(stage, this.ground.compiler.program);
      director.perform(schedule);
      const events = [...director.turnEvents].sort(([a], [b]) => a - b).map(([, event]) => event);
      if (!isPrediction && events.some((event, i) => event < (events[i - 1] ?? 0)))
        throw new OutOfTurn(director.turnEvents);
      if (isPrediction) scribe.finishAsLog(course.head, constants.signals.SIGABRT);
      else scribe.finish(course.head, true, 0);
      const last = stage.improviser?.aborter ?? course.events.at(-1)!.thread;
      return {
        witnessed: director.witnessed,
        end: { thread: state.numbers.get(last)!, sight: { slice: scribe.slices - 1 } },
      };
    };
    try {
      return Scribe.write(path, node, report, write);
    } finally {
      explorer.close();
    }
  }

  close(): void {
    for (const each of this.closers) each.close();
  }
}
