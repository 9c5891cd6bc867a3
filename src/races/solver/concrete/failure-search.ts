/**
 * Searches the schedules of the program for a failure, by running it again and again on the machine (concolic-run.ts).
 * Unlike z3 it can leave the recorded paths, but it proves nothing.
 *
 * By default a thread runs until it blocks, sleeps or spins, and then the next one takes over. Two strategies depart
 * from that, and take turns:
 * - The systematic one is delay bounding (Emmi, Qadeer and Rakamarić): it tries all schedules with one other choice of
 *   thread, then those with two, and so on. Most failures need very few.
 * - The random one switches threads with some probability, and delays stores if the memory model allows that. It
 *   reaches what needs many switches, such as a cycle of five locks. Its seed is fixed.
 *
 * Both preempt a thread only at a racy site: one that has been seen to access memory which another thread accesses
 * too, with a write among the two.
 */
import { memo } from "../../../support/collections.js";
import type { Site } from "../inputs/program.js";
import { isTimedWait } from "../library/threads.js";
import type { CallOrder } from "../symbolic/call-order.js";
import type { RecordedCall, SolverInputs } from "../symbolic/setup.js";
import type { Step, Trace } from "../symbolic/step.js";
import { Kind, type Value } from "../values/terms.js";
import { ConcolicRun, type Prediction, type RunObserver } from "./concolic-run.js";
import type { ConcolicTrace } from "./concolic-trace.js";
import { valueIn } from "./machine.js";

const WORD = 8;
/** The unit of work is a step. Starting a run costs this many, and so many instructions cost one. */
const RUN_COST = 100;
const INSTRUCTIONS_PER_STEP = 16;
/** A run may have `factor` times the steps of the recorded one and `extra` more, but at most `most`. */
export const RUN_LENGTH = { factor: 2, extra: 4000, most: 1 << 18 };
/** The work of a whole search: `least`, or that of so many `runs` as long as the recorded one, but at most `most`. */
const WORK = { least: 300_000, runs: 40, most: 3_000_000 };
/** A thread that has made so many steps in a row lets the next one run. */
const QUANTUM = 2000;
const MAX_QUEUED = 20_000;
/** The random runs take these in turn: the chance of a switch at a racy site. */
const SWITCH_CHANCES = [1, 1 / 2, 1 / 4, 1 / 2, 1 / 16, 1 / 128];
const DELAY_CHANCE = 1 / 3;
const YIELDS = /sleep$|^sched_yield$/;

/** What the search takes from the scan of the paths. */
export interface Recorded {
  callOrder: CallOrder;
  /** By thread and site, as `callKey` makes them. */
  calls: Map<string, RecordedCall[]>;
  steps: number;
}

export const callKey = (thread: number, { key }: Site): string => `${thread} ${key}`;

export interface SearchObserver extends Pick<RunObserver, "onBranch"> {
  /** The thread is about to signal, and not to broadcast, while several others wait. */
  onAmbiguousSignal(trace: ConcolicTrace): void;
  /** The thread is about to begin a timed wait, whose outcome the search does not vary. */
  onTimedWait(trace: ConcolicTrace): void;
  /** A run could not follow a thread beyond where it stands. */
  onGivenUp(trace: ConcolicTrace, what: string): void;
}

/** When `time` steps have been made, the next is that of the thread with this index. The earlier choices are `before`. */
interface Choice {
  time: number;
  thread: number;
  before: Choice | undefined;
}

/** Says which thread is to make the next step. `usual` can make it, and `isFree` says that it would preempt none. */
type Strategy = (run: ConcolicRun, usual: ConcolicTrace, time: number, isFree: boolean) => ConcolicTrace;

export class FailureSearch {
  /** How many schedules it has tried. */
  schedules = 0;
  private work = 0;
  private seed = 1;
  private readonly racySites = new Set<string>();
  /** The systematic schedules that are yet to be tried, by their last choice. */
  private readonly queue: (Choice | undefined)[] = [undefined];
  private readonly observer: RunObserver;

  constructor(
    private readonly inputs: SolverInputs,
    private readonly recorded: Recorded,
    private readonly model: "sc" | "tso" | "pso",
    private readonly listener: SearchObserver,
  ) {
    this.observer = {
      recordedCall: (thread, site, index) => recorded.calls.get(callKey(thread, site))?.[index],
      onBranch: listener.onBranch,
      onInstructions: (count) => (this.work += count / INSTRUCTIONS_PER_STEP),
    };
  }

  /** Goes on until this `fraction` of the whole search is done, and yields each schedule that fails. */
  *upTo(fraction: number): Generator<Prediction> {
    const limit = fraction * Math.min(Math.max(WORK.least, WORK.runs * this.recorded.steps), WORK.most);
    while (this.work < limit) {
      this.inputs.checkTime();
      const turn = this.schedules++;
      // The first run only finds the racy sites. The simplest schedules come next, since they make the best reports.
      const isRandom = this.queue.length === 0 || (turn % 2 === 0 && this.work > limit / 8);
      const { prediction } =
        turn === 0 ? this.perform((_, usual) => usual) : isRandom ? this.runRandomly() : this.runSystematically();
      if (prediction) yield prediction;
    }
  }

  private runSystematically(): ConcolicRun {
    const last = this.queue.shift();
    const choices = new Map<number, number>();
    for (let choice = last; choice; choice = choice.before) choices.set(choice.time, choice.thread);
    const visits = new Map<string, number>();
    return this.perform((run, usual, time, isFree) => {
      if (time <= (last?.time ?? -1)) return run.traces[choices.get(time) ?? -1] ?? usual;
      if (this.queue.length > MAX_QUEUED || !(isFree || this.isRacy(usual))) return usual;
      // In a loop, only the rounds whose number is a power of two are tried.
      const key = callKey(usual.id, usual.at(usual.position)!.site);
      const count = (visits.get(key) ?? 0) + 1;
      visits.set(key, count);
      if ((count & (count - 1)) !== 0) return usual;
      for (const [thread, other] of run.traces.entries())
        if (other !== usual && run.canStep(other)) this.queue.push({ time, thread, before: last });
      return usual;
    });
  }

  private runRandomly(): ConcolicRun {
    const chance = SWITCH_CHANCES[Math.floor(this.random() * SWITCH_CHANCES.length)]!;
    const strategy: Strategy = (run, usual, _, isFree) => {
      if (!isFree && !(this.isRacy(usual) && this.random() < chance)) return usual;
      const able = run.traces.filter((other) => (isFree || other !== usual) && run.canStep(other));
      // The thread that is furthest behind keeps the threads abreast, which a long cycle of locks needs.
      if (chance === 1) return able.toSorted((a, b) => a.position - b.position)[0] ?? usual;
      return able[Math.floor(this.random() * able.length)] ?? usual;
    };
    return this.perform(strategy, { delays: this.model !== "sc" && this.random() < 1 / 2 });
  }

  private perform(strategy: Strategy, { delays } = { delays: false }): ConcolicRun {
    const run = new ConcolicRun(this.inputs, this.recorded.callOrder, this.observer);
    const { traces, machine } = run;
    const length = Math.min(RUN_LENGTH.factor * this.recorded.steps + RUN_LENGTH.extra, RUN_LENGTH.most);
    const workLimit = this.work + WORK.most;
    /** The reads of the running thread since it last changed memory. One that recurs shows a spin loop. */
    const reads = new Set<string>();
    let running = traces[0]!;
    let yields = false;
    let inRow = 0;
    let time = 0;
    let isStill = false;
    for (; time < length && this.work < workLimit && !run.prediction; time++) {
      let usual = this.nextAble(run, running, yields);
      if (!usual && run.drain()) usual = this.nextAble(run, running, yields);
      isStill = !usual;
      if (!usual) break;
      const trace = strategy(run, usual, time, usual !== running);
      if (trace !== running) {
        inRow = 0;
        reads.clear();
      }
      running = trace;
      const step = trace.at(trace.position)!;
      const sleeps = step.isCall && YIELDS.test(trace.call?.name ?? "");
      if (step.isCall && isTimedWait(trace.call?.name ?? "")) this.listener.onTimedWait(trace);
      if (step.signals !== undefined) this.checkSignal(run, trace, step.signals);
      run.step(trace, delays ? this.chooseDelay(run, trace, step) : "step");
      const { accesses } = machine;
      if (accesses.some(({ writes, value, old }) => writes && value !== old && !step.mutex)) reads.clear();
      const read = accesses[0] && `${step.site.key} ${accesses[0].address}`;
      yields = sleeps || ++inRow > QUANTUM || (read !== undefined && reads.size === reads.add(read).size);
      // A thread may be waiting for a delayed store.
      if (yields && delays && this.random() < DELAY_CHANCE) run.drain();
    }
    this.work += time + RUN_COST;
    if (!run.prediction) {
      run.drain();
      // A step that waits for a freed lock, or that goes through an unknown pointer, shows only when it is tried.
      if (isStill) for (const trace of traces) if (!run.prediction) run.step(trace);
    }
    if (!run.prediction) run.checkForDeadlock(isStill);
    if (!run.prediction) this.noteGivenUp(run, isStill);
    this.learnRacySites(run);
    return run;
  }

  private checkSignal({ traces }: ConcolicRun, trace: ConcolicTrace, condition: Value): void {
    if (/broadcast|notify_all/.test(trace.call!.name)) return;
    const waiters = traces.filter((other) => other.at(other.position)?.awaits?.address === condition);
    if (waiters.length > 1) this.listener.onAmbiguousSignal(trace);
  }

  private noteGivenUp(run: ConcolicRun, isStill: boolean): void {
    for (const trace of run.traces) {
      const step = trace.at(trace.position);
      if (trace.halt?.kind === "unmodelled") this.listener.onGivenUp(trace, `there is no model of ${trace.halt.what}`);
      else if (!isStill && run.canStep(trace))
        this.listener.onGivenUp(trace, "it was still running when a schedule had grown too long");
      else if (isStill && step?.callRank !== undefined && run.machine.mustWaitForOrder(step))
        this.listener.onGivenUp(trace, "its call has to follow one of the log that another thread has not made");
      else if (step && trace.call?.name === "pthread_spin_lock")
        this.listener.onGivenUp(trace, "it waits for a spin lock");
    }
  }

  /** The running thread if it can go on and does not yield, or else the first after it that can. */
  private nextAble(run: ConcolicRun, running: ConcolicTrace, yields: boolean): ConcolicTrace | undefined {
    const { traces } = run;
    const step = running.at(running.position);
    if (!yields && step && !step.isCall && step.index > 0 && step.terms.every(({ a }) => valueIn(a) !== undefined))
      return running;
    const first = traces.indexOf(running) + Number(yields);
    for (let i = 0; i < traces.length; i++) {
      const trace = traces[(first + i) % traces.length]!;
      if (run.canStep(trace)) return trace;
    }
    return undefined;
  }

  /** Commits the stores that this step may not overtake, and says whether to delay it. */
  private chooseDelay(run: ConcolicRun, trace: ConcolicTrace, { memoryOrder, terms }: Step): "step" | "delayed" {
    if (memoryOrder !== "store" && memoryOrder !== "release") {
      if (memoryOrder !== "plain") run.drain(trace);
      return "step";
    }
    const { a, width } = terms.find(({ kind }) => kind === Kind.write)!;
    const start = Number(valueIn(a));
    const mustFollow = run.machine.pending.some(
      ({ step, accesses: [store] }) =>
        step.trace === trace &&
        (this.model === "tso" ||
          memoryOrder === "release" ||
          (store!.address < start + width / 8 && start < store!.address + store!.size)),
    );
    const delays = this.isRacy(trace) ? this.random() < DELAY_CHANCE : mustFollow;
    if (!delays && mustFollow) run.drain(trace);
    return delays ? "delayed" : "step";
  }

  private isRacy(trace: ConcolicTrace): boolean {
    return this.racySites.has(trace.at(trace.position)!.site.key);
  }

  private learnRacySites(run: ConcolicRun): void {
    const { history } = run.machine;
    const words = new Map<number, { first: Trace; isShared: boolean; isWritten: boolean }>();
    for (const { step, accesses } of history)
      for (const { address, writes } of accesses) {
        const word = memo(words, Math.floor(address / WORD), () => ({
          first: step.trace,
          isShared: false,
          isWritten: false,
        }));
        word.isShared ||= word.first !== step.trace;
        word.isWritten ||= writes;
      }
    for (const { step, accesses } of history) {
      if (this.racySites.has(step.site.key)) continue;
      const freer = run.findFreed(accesses)?.entry.step.trace;
      const conflicts = accesses.some(({ address }) => {
        const { isShared, isWritten } = words.get(Math.floor(address / WORD))!;
        return isShared && isWritten;
      });
      if (conflicts || (freer && freer !== step.trace)) this.racySites.add(step.site.key);
    }
  }

  /** From 0 up to 1, by the Lehmer generator MINSTD. */
  private random(): number {
    const modulus = 2 ** 31 - 1;
    this.seed = (this.seed * 48271) % modulus;
    return this.seed / modulus;
  }
}
