/**
 * Enforces a solved schedule on the real program. That checks the solution, and lets the schedule writer save the run.
 *
 * All hooks are armed, and each decrements one shared counter. Before a thread runs, the counter is set to the number
 * of hooks that it may pass. Only the hook that brings it to zero goes on to the address at which the thread is
 * stopped. So a run of any length costs one trap.
 */
import { GDB_ORDER, generalRegister } from "../../../../gdb-bridge/registers.js";
import { armedHook } from "../../compiler/assembly.js";
import { PathsControl, PlaceKind } from "../../../agent/abi/paths.js";
import { Event } from "../../../agent/abi/log.js";
import { makeEvent, storeBytes, storeWord, type EventChunk } from "../../execution/events.js";
import type { Thread } from "../../execution/state.js";
import type { PlaceQuery } from "../../execution/inspect.js";
import { memo } from "../../../support/collections.js";
import { callNameOf } from "../inputs/facts.js";
import { describeSite, type Program, type Site } from "../inputs/program.js";
import type { Role, Run, Schedule } from "../concrete/schedule.js";
import { StoreBuffers } from "./store-buffers.js";
import { Diverged, type ThreadRunner } from "./thread-runner.js";

const ENDLESS = -1;
const MAX_VALUE_BYTES = 16;
/** No other thread or process can observe these calls, so their order does not matter. */
const UNOBSERVABLE_CALLS =
  /^(set_robust_list|rt_sig\w+|clone|exit|mprotect|madvise|munmap|mmap|get[pt]id|(clock_)?nanosleep|clock_gettime|gettimeofday|time|getrandom|rseq|sched_\w+)$/;

/** An access for the report, as the real program has made it. */
export interface ObservedAccess {
  thread: number;
  kind: "read" | "write" | "commit" | Role;
  site: Site;
  isDelayed: boolean;
  address: number;
  bytes: Buffer;
  placeQuery: PlaceQuery;
}

export class ScheduleEnforcer {
  readonly observed: ObservedAccess[] = [];
  /** By the rank of an ordered call, the index of the last event in the log with which it took effect. */
  readonly callEvents = new Map<number, number>();
  private readonly buffers: StoreBuffers;
  private readonly control: number;
  /** By thread: how many hooks the schedule has let it pass so far, and how many it has arrived at. */
  private readonly counts = new Map<number, { passed: number; arrived: number }>();
  private readonly delayed = new Map<number, ObservedAccess>();
  /** Commits for the report. They get their position when the next thread resumes. */
  private unreportedCommits: ObservedAccess[] = [];
  /** The writes that arm the hooks. They are made when the first thread resumes. */
  private arming: EventChunk[];
  /** The thread whose view of memory the process has. */
  private lastResumed: Thread | undefined;
  /** By thread, the last slice in which it has run. */
  private readonly lastSlices = new Map<number, number>();

  constructor(
    private readonly runner: ThreadRunner,
    private readonly program: Program,
  ) {
    const control = program.addressOf(PlaceKind.control)!;
    this.control = control;
    this.buffers = new StoreBuffers(runner.context.explorer.process);
    this.arming = program.hooks
      .map(({ address }) => armedHook(address, control + PathsControl.offsets.countdown))
      .map(({ address, bytes }) => storeBytes(address, bytes));
  }

  /** For a prediction, this leaves the threads just before the failure. confirmation.ts goes on from there. */
  enforce({ items, finalThreads }: Schedule): void {
    const { runner } = this;
    const { state } = runner.context;
    for (const item of items) {
      const thread = state.threads.get(item.thread);
      if (item.kind === "commit") this.commit(item.id);
      else if (thread) this.run(thread, item);
      else if (item.hooks > 0)
        throw new Diverged(`thread ${state.numbers.get(item.thread) ?? item.thread} is not there`);
    }
    if (runner.emulator) return;
    runner.mayEnd = true;
    const threads = finalThreads.flatMap((id) => state.threads.get(id) ?? []);
    try {
      this.finish(threads);
    } catch (error) {
      throw error instanceof Diverged ? Object.assign(error, { isAtEnd: true }) : error;
    }
  }

  /** Runs a thread past all hooks, until it blocks or the program dies. Returns its last slice. */
  release(thread: Thread): number {
    while (!this.runner.emulator?.death && this.advanceOneEvent(thread));
    return this.lastSlices.get(thread.thread)!;
  }

  /**
   * If the thread is stopped at the hook of this site: the address that it is about to access, or the first pointer
   * that it is about to pass.
   */
  addressAt(thread: Thread, site: Site): number | undefined {
    const { process } = this.runner.context.explorer;
    const place = this.program.placesOf(site.key, PlaceKind.hook).find(({ address }) => address === thread.pc);
    if (!place) return undefined;
    const { general } = process.registersOf(process.threads().find((each) => each.id === thread.thread)!);
    return place.holder ? Number(generalRegister(general, GDB_ORDER.indexOf(place.holder))) : 0;
  }

  /** Ends a slice where the thread is stopped, with memory as that thread sees it. Returns the slice's number. */
  pause(thread: Thread): number {
    this.resume(thread, ENDLESS);
    return this.runner.context.scheduleWriter.endSlice(thread.thread, thread.pc);
  }

  private commit(id: number): void {
    const store = this.delayed.get(id);
    this.buffers.commit(id);
    if (store) this.unreportedCommits.push({ ...store, kind: "commit" });
  }

  /** The thread must be ready. If it `reallyWaits`, a wait on a condition variable goes to the C library. */
  private resume(thread: Thread, countdown: number, answer?: number, reallyWaits = false): void {
    const { offsets } = PathsControl;
    const pieces = [
      ...this.arming.splice(0),
      ...this.buffers.showTo(thread.thread),
      storeBytes(
        this.control + offsets.countdown,
        PathsControl.encode({ countdown, isScheduled: Number(!reallyWaits) }).subarray(
          offsets.countdown,
          offsets.answer,
        ),
      ),
      ...(answer === undefined ? [] : [storeWord(this.control + offsets.answer, answer)]),
    ];
    if (this.runner.kernel.give(thread, makeEvent(Event.resume, thread.thread, [], pieces)))
      throw new Diverged("a delayed store is to memory that is gone");
    this.lastResumed = thread;
    for (const commit of this.unreportedCommits.splice(0)) this.observe(thread, commit);
  }

  private observe({ thread, pc }: Thread, access: Omit<ObservedAccess, "placeQuery">): ObservedAccess {
    const placeQuery = {
      slice: this.runner.context.scheduleWriter.endSlice(thread, pc),
      address: access.address,
      size: access.bytes.length || undefined,
    };
    const observed = { ...access, placeQuery };
    this.observed.push(observed);
    return observed;
  }

  private run(thread: Thread, item: Run): void {
    const { runner, program } = this;
    const { explorer, expectedEvents } = runner.context;
    const { hooks, next, callRank, answer } = item;
    const count = memo(this.counts, thread.thread, () => ({ passed: 0, arrived: 0 }));
    count.passed += hooks;
    const countdown = count.passed + 1 - count.arrived;
    if (countdown === 0) return;
    if (!runner.prepare(thread)) {
      if (hooks === 0) return;
      throw new Diverged(`thread ${thread.number} waits where the schedule has it go on`);
    }
    const reallyWaits = item.access?.role === "wait";
    this.resume(thread, reallyWaits ? ENDLESS : countdown, answer, reallyWaits);
    const after = item.access && this.watch(thread, item.access);
    if (reallyWaits) {
      this.counts.delete(thread.thread);
      return void this.release(thread);
    }
    const stops = (next ? program.placesOf(next.key, PlaceKind.hook) : program.hooks).map(({ address }) => address);
    const from = thread.event;
    let hasStopped = runner.run(thread, stops);
    while (!hasStopped && runner.prepare(thread)) hasStopped = runner.run(thread, stops);
    const { countdown: left } = PathsControl.read(explorer.process.read(this.control, PathsControl.size));
    if (left !== Number(!hasStopped))
      throw new Diverged(
        `thread ${thread.number} leaves its path before it is ${next ? describeSite(next) : "at its end"}`,
      );
    count.arrived += countdown - left;
    this.lastSlices.set(thread.thread, runner.context.scheduleWriter.slices - 1);
    after?.();
    for (let index = from; callRank !== undefined && index < thread.event; index = expectedEvents.events[index]!.next)
      if (this.takesEffect(index)) this.callEvents.set(callRank, index);
  }

  /** A call that receives takes effect as it ends, and any other as it begins. */
  private takesEffect(index: number): boolean {
    const event = this.runner.context.expectedEvents.events[index]!;
    const name = callNameOf(event);
    return !UNOBSERVABLE_CALLS.test(name) && event.kind === (/^(p?read|recv)/.test(name) ? "exit" : "entry");
  }

  /** The thread is stopped at the hook of an access. Returns a function to call once it has made the access. */
  private watch(
    thread: Thread,
    { id, site, size, writes, isDelayed, isReported, role }: NonNullable<Run["access"]>,
  ): () => void {
    const { process } = this.runner.context.explorer;
    const address = this.addressAt(thread, site);
    if (address === undefined) throw new Diverged(`thread ${thread.number} is not ${describeSite(site)}`);
    const old = role ? Buffer.alloc(0) : Buffer.from(process.read(address, size));
    const kind = role ?? (writes ? "write" : "read");
    const reported = isReported
      ? this.observe(thread, { thread: thread.number, kind, site, isDelayed, address, bytes: old })
      : undefined;
    return () => {
      const bytes = writes && !role ? Buffer.from(process.read(address, size)) : old;
      if (isDelayed) this.buffers.delay(id, { thread: thread.thread, address, bytes }, old);
      if (reported) reported.bytes = bytes.subarray(0, MAX_VALUE_BYTES);
      if (reported && isDelayed) this.delayed.set(id, reported);
    };
  }

  /** Moves a thread on by one event, whatever hooks it passes, and returns whether it could. */
  private advanceOneEvent(thread: Thread): boolean {
    const { runner } = this;
    if (runner.takeEvent(thread)) return true;
    if (!runner.prepare(thread)) return false;
    if (this.lastResumed !== thread || this.counts.has(thread.thread)) this.resume(thread, ENDLESS);
    this.counts.delete(thread.thread);
    const hasStopped = runner.run(thread, []);
    this.lastSlices.set(thread.thread, runner.context.scheduleWriter.slices - 1);
    return !hasStopped;
  }

  /**
   * Lets the calls that were under way when the program ended get as far as they did in the log, in the log's order.
   */
  private finish(finalThreads: Thread[]): void {
    const { expectedEvents, state } = this.runner.context;
    for (const [index, event] of expectedEvents.events.entries()) {
      const thread = state.threads.get(event.thread);
      const isEnd = index === expectedEvents.length - 1;
      while (thread && thread.event <= index && (isEnd || finalThreads.includes(thread))) {
        this.runner.mayEnd = isEnd;
        if (
          !this.advanceOneEvent(thread) &&
          !finalThreads.some((other) => other !== thread && this.advanceOneEvent(other))
        )
          break;
      }
      const isMet = thread ? thread.event > index : state.numbers.has(event.thread);
      if (!isMet && (isEnd || this.takesEffect(index)))
        throw new Diverged(
          `thread ${thread?.number ?? event.thread} does not come to ${isEnd ? "its end" : `its call of ${callNameOf(event)}`}`,
        );
    }
  }
}
