/**
 * One run of a node's parallel threads on one core, along the course and by a plan.
 *
 * By default the thread of the log's next event runs until it meets that event. If it waits for something, the thread
 * whose own event comes soonest runs instead. A thread that does something else than its log says is left standing, and
 * the run fails only when that event's turn comes. So how far a run gets says how good its plan is.
 */
import { Backing } from "../../agent/abi/log.js";
import { contains } from "../../support/collections.js";
import { mannerAt, type Failure } from "./plan.js";
import type { Expected } from "./expected-events.js";
import { describeFailure } from "./failures.js";
import { Kernel } from "./kernel.js";
import type { RunContext } from "./parts.js";
import { Runner } from "./runner.js";
import type { Thread } from "./state.js";

/** After a failure, how many times a thread is run to see what it was going to do. */
const MAX_PROBES = 16;

export class Execution {
  private readonly kernel: Kernel;
  private readonly runner: Runner;

  constructor(private readonly parts: RunContext) {
    this.kernel = new Kernel(parts);
    this.runner = new Runner(parts, this.kernel);
  }

  /** Goes on until one more event has been met, unless it fails or `goesOn` says no. */
  meetNext(goesOn: () => boolean): Failure | undefined {
    const { expectedEvents, state, scheduleWriter } = this.parts;
    const expected = expectedEvents.events[state.cursor]!;
    while (goesOn()) {
      const early = this.runsEarly();
      const step = early ?? (expected.kind === "hang" ? this.towardsStandstill() : this.towards(expected));
      if (step === "met") {
        state.cursor++;
        scheduleWriter?.confirm();
        break;
      }
      if ("key" in step) return step;
      this.runner.run(step);
    }
    return undefined;
  }

  /** Runs each thread that can, up to its next call, without regard to the log. Only an observer has any use of that. */
  probe(): void {
    for (const thread of this.byUrgency())
      for (let runs = 0; runs < MAX_PROBES && this.canRun(thread) && !thread.rests; runs++) this.runner.run(thread);
  }

  private canRun(thread: Thread): boolean {
    const { status, pc } = thread;
    return (
      this.parts.state.threads.has(thread.thread) &&
      (status.kind === "woken" || (status.kind === "ready" && this.kernel.signalPc(thread) !== pc))
    );
  }

  private isHeld({ thread }: Thread): boolean {
    return this.parts.state.holds.some(({ held }) => held === thread);
  }

  private byUrgency(): Thread[] {
    return [...this.parts.state.threads.values()].sort(
      (a, b) => Number(this.isHeld(a)) - Number(this.isHeld(b)) || a.event - b.event,
    );
  }

  /** A thread that the plan has run before the log needs it. */
  private runsEarly(): Thread | undefined {
    const { expectedEvents, state, plan } = this.parts;
    const isFree = (thread: Thread): boolean => this.canRun(thread) && !thread.rests && !this.isHeld(thread);
    const favoured = state.holds.flatMap((hold) => state.threads.get(hold.favoured) ?? []).findLast(isFree);
    const manner = mannerAt(plan, state.cursor);
    expectedEvents.hints.skip(state);
    if (favoured || manner === "late") return favoured;
    const able = [...state.threads.values()]
      .filter((thread) => thread.event < expectedEvents.length && isFree(thread))
      .sort((a, b) => a.met - b.met);
    if (manner === "early") return able[0];
    const begun = able.find(({ goal }) => goal);
    const fresh = able.find(({ calls, began }) => calls === 0 && began === undefined);
    return (
      begun ?? (fresh ? Object.assign(fresh, { goal: { kind: "release" } }) : expectedEvents.hints.next(state, isFree))
    );
  }

  /** The thread to run so that `needed` gets on. */
  private helperOf(needed: Thread, expected: Expected): Thread | Failure {
    if (this.canRun(needed) && !needed.rests) return needed;
    const able = this.byUrgency().filter((thread) => this.canRun(thread));
    const rested = able.find(({ rests }) => !rests);
    if (rested) return rested;
    if (able.every(({ spin }) => spin?.isHopeless)) return describeFailure(this.parts.expectedEvents, needed, expected);
    for (const thread of able) thread.rests = false;
    return able.includes(needed) ? needed : able[0]!;
  }

  private towards(expected: Expected): "met" | Thread | Failure {
    const { expectedEvents, state } = this.parts;
    const { kernel } = this;
    if (expected.kind === "start" || expected.kind === "fork") {
      const thread = kernel.restart(expected) ? undefined : state.threads.get(expected.thread)!;
      return thread ? describeFailure(expectedEvents, thread, expected) : "met";
    }
    const thread = state.threads.get(expected.thread);
    if (thread?.event !== state.cursor) return "met";
    const { status } = thread;
    const isWaiting = status.kind === "waiting" || status.kind === "woken";
    if (status.kind === "strayed") return describeFailure(expectedEvents, thread, expected);
    if (status.kind === "early") {
      thread.status = { kind: "ready" };
      kernel.advance(thread);
    } else if (status.kind === "calling") {
      kernel.finishCall(thread, status.halted);
    } else if (expected.kind === "signal" && (!this.canRun(thread) || isWaiting || thread.rests)) {
      kernel.deliver(thread);
    } else if (status.kind === "trapped") {
      kernel.release(thread, status.halted);
    } else if (expected.kind === "timeout" && isWaiting && status.isTimed) {
      kernel.timeOut(thread);
    } else {
      return this.helperOf(thread, expected);
    }
    return thread.event === state.cursor ? describeFailure(expectedEvents, thread, expected) : "met";
  }

  /** A variable is always in the same place, which memory from the allocator need not be. */
  private isSameFutex(logged: number, actual: number): boolean {
    const { explorer, state } = this.parts;
    const isVariable = (address: number): boolean =>
      address < state.heap.start ||
      explorer.regions().some((region) => region.backing === Backing.file && contains(region, address));
    return logged === actual || (!isVariable(logged) && !isVariable(actual));
  }

  private towardsStandstill(): "met" | Thread | Failure {
    const { expectedEvents, state } = this.parts;
    const { waits, busy } = expectedEvents.standstill;
    const expected = expectedEvents.events[state.cursor]!;
    const isAstray = (thread: Thread): boolean => {
      const { status } = thread;
      const address = waits.get(thread.thread);
      if (address !== undefined) return status.kind !== "waiting" || !this.isSameFutex(address, status.address);
      return busy.includes(thread.thread) && status.kind !== "waiting" && !thread.rests;
    };
    const astray = this.byUrgency().filter(isAstray);
    const lost = astray.find(({ status }) => status.kind === "trapped" || status.kind === "strayed");
    if (lost) return describeFailure(expectedEvents, lost, expected);
    return astray.length === 0
      ? "met"
      : this.helperOf(astray.find((thread) => this.canRun(thread)) ?? astray[0]!, expected);
  }
}
