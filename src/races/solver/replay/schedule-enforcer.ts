/**
 * Enforces a solved schedule on the real program, which checks it, and has a scribe write it down.
 *
 * All hooks are armed, and count one number down. A thread is given the number of hooks that it may pass, and only the
 * hook at which that reaches zero comes to the byte where the thread is stopped. So a run of any length costs one trap.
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
import { describeSite, type Program } from "../inputs/program.js";
import type { Run, Schedule } from "../concrete/schedule.js";
import { Buffers } from "./store-buffers.js";
import { Astray, type Stage } from "./thread-runner.js";

const ENDLESS = -1;
const MAX_VALUE_BYTES = 16;
/** These calls mean nothing to another thread or process, so their order is free. */
const HOUSEKEEPING =
  /^(set_robust_list|rt_sig\w+|clone|exit|mprotect|madvise|munmap|mmap|get[pt]id|(clock_)?nanosleep|clock_gettime|gettimeofday|time|getrandom|rseq|sched_\w+)$/;

/** An access that matters, as the real program has made it. */
export interface Witnessed {
  thread: number;
  kind: "read" | "write" | "commit";
  isDelayed: boolean;
  address: number;
  bytes: Buffer;
  placeQuery: PlaceQuery;
}

export class Director {
  readonly witnessed: Witnessed[] = [];
  /** By the turn of a call, its last event that shows in the log. */
  readonly turnEvents = new Map<number, number>();
  private readonly buffers: Buffers;
  private readonly control: number;
  /** By thread, how many hooks it may have passed, and at how many it has arrived. */
  private readonly counts = new Map<number, { passed: number; arrived: number }>();
  private readonly delayed = new Map<number, Witnessed>();
  private unseen: Witnessed[] = [];
  private arming: EventChunk[];
  private shown: Thread | undefined;

  constructor(
    private readonly stage: Stage,
    private readonly program: Program,
  ) {
    const control = (this.control = program.addressOf(PlaceKind.control)!);
    this.buffers = new Buffers(stage.parts.explorer.process);
    this.arming = program.hooks
      .map(({ address }) => armedHook(address, control + PathsControl.offsets.countdown))
      .map(({ address, bytes }) => storeBytes(address, bytes));
    this.arming.push(storeWord(control + PathsControl.offsets.isScheduled, 1));
  }

  perform({ legs, finishers }: Schedule): void {
    const { stage } = this;
    const { state } = stage.parts;
    for (const leg of legs) {
      const thread = state.threads.get(leg.thread);
      if (leg.kind === "commit") this.commit(leg.id);
      else if (thread) this.run(thread, leg);
      else if (leg.hooks > 0) throw new Astray(`thread ${state.numbers.get(leg.thread) ?? leg.thread} is not there`);
    }
    stage.mayEnd = true;
    const threads = finishers.flatMap((id) => state.threads.get(id) ?? []);
    try {
      if (!stage.improviser) return this.finish(threads);
    } catch (error) {
      throw error instanceof Astray ? Object.assign(error, { isAtEnd: true }) : error;
    }
    while (stage.improviser.aborter === undefined)
      if (!threads[0] || !this.nudge(threads[0])) throw new Astray("the assertion does not end the program");
  }

  private commit(id: number): void {
    const store = this.delayed.get(id);
    this.buffers.commit(id);
    if (store) this.unseen.push({ ...store, kind: "commit" });
  }

  /** The thread must be ready. */
  private resume(thread: Thread, countdown: number, answer?: number): void {
    const { offsets } = PathsControl;
    const pieces = [
      ...this.arming.splice(0),
      ...this.buffers.showTo(thread.thread),
      storeBytes(
        this.control + offsets.countdown,
        PathsControl.encode({ countdown }).subarray(offsets.countdown, offsets.isScheduled),
      ),
      ...(answer === undefined ? [] : [storeWord(this.control + offsets.answer, answer)]),
    ];
    if (this.stage.kernel.give(thread, makeEvent(Event.resume, thread.thread, [], pieces)))
      throw new Astray("a delayed store is to memory that is gone");
    this.shown = thread;
    for (const commit of this.unseen.splice(0)) this.witness(thread, commit);
  }

  private witness({ thread, pc }: Thread, access: Omit<Witnessed, "placeQuery">): Witnessed {
    const placeQuery = { slice: this.stage.parts.scheduleWriter.show(thread, pc), address: access.address };
    return this.witnessed[this.witnessed.push({ ...access, placeQuery }) - 1]!;
  }

  private run(thread: Thread, leg: Run): void {
    const { stage, program } = this;
    const { explorer, expectedEvents } = stage.parts;
    const { hooks, next, turn, answer } = leg;
    const count = memo(this.counts, thread.thread, () => ({ passed: 0, arrived: 0 }));
    const countdown = (count.passed += hooks) + 1 - count.arrived;
    if (countdown === 0) return;
    if (!stage.prepare(thread)) {
      if (hooks === 0) return;
      throw new Astray(`thread ${thread.number} waits where the schedule has it go on`);
    }
    this.resume(thread, countdown, answer);
    const after = leg.access && this.watch(thread, leg.access);
    const stops = (next ? program.placesOf(next.key, PlaceKind.hook) : program.hooks).map(({ address }) => address);
    const from = thread.event;
    let hasStopped = false;
    while (!(hasStopped = stage.run(thread, stops)) && stage.prepare(thread));
    const { countdown: left } = PathsControl.read(explorer.process.read(this.control, PathsControl.size));
    if (left !== Number(!hasStopped))
      throw new Astray(
        `thread ${thread.number} leaves its path before it is ${next ? describeSite(next) : "at its end"}`,
      );
    count.arrived += countdown - left;
    after?.();
    for (let index = from; turn !== undefined && index < thread.event; index = expectedEvents.events[index]!.next)
      if (this.takesEffect(index)) this.turnEvents.set(turn, index);
  }

  /** A call that receives takes effect as it ends, and any other as it begins. */
  private takesEffect(index: number): boolean {
    const event = this.stage.parts.expectedEvents.events[index]!;
    const name = callNameOf(event);
    return !HOUSEKEEPING.test(name) && event.kind === (/^(p?read|recv)/.test(name) ? "exit" : "entry");
  }

  /** The thread stands at the hook of an access. Gives what is to be done when it has made it. */
  private watch(
    thread: Thread,
    { id, site, size, writes, isDelayed, isNoted }: NonNullable<Run["access"]>,
  ): () => void {
    const { process } = this.stage.parts.explorer;
    const place = this.program.placesOf(site.key, PlaceKind.hook).find(({ address }) => address === thread.pc);
    if (!place) throw new Astray(`thread ${thread.number} is not ${describeSite(site)}`);
    const { general } = process.registersOf(process.threads().find((each) => each.id === thread.thread)!);
    const address = Number(generalRegister(general, GDB_ORDER.indexOf(place.holder)));
    const old = Buffer.from(process.read(address, size));
    const kind = writes ? "write" : "read";
    const noted = isNoted
      ? this.witness(thread, { thread: thread.number, kind, isDelayed, address, bytes: old })
      : undefined;
    return () => {
      const bytes = writes ? Buffer.from(process.read(address, size)) : old;
      if (isDelayed) this.buffers.delay(id, { thread: thread.thread, address, bytes }, old);
      if (noted) noted.bytes = bytes.subarray(0, MAX_VALUE_BYTES);
      if (noted && isDelayed) this.delayed.set(id, noted);
    };
  }

  /** Moves a thread on by one event, whatever hooks it passes, and says whether it could. */
  private nudge(thread: Thread): boolean {
    const { stage } = this;
    if (stage.settle(thread)) return true;
    if (!stage.prepare(thread)) return false;
    if (this.shown !== thread || this.counts.delete(thread.thread)) this.resume(thread, ENDLESS);
    this.counts.delete(thread.thread);
    return !stage.run(thread, []);
  }

  /** The calls that were under way when the program ended go as far as the log has them, in its order. */
  private finish(finishers: Thread[]): void {
    const { expectedEvents, state } = this.stage.parts;
    for (const [index, event] of expectedEvents.events.entries()) {
      const thread = state.threads.get(event.thread);
      const isEnd = index === expectedEvents.length - 1;
      while (thread && thread.event <= index && (isEnd || finishers.includes(thread))) {
        this.stage.mayEnd = isEnd;
        if (!this.nudge(thread) && !finishers.some((other) => other !== thread && this.nudge(other))) break;
      }
      const isMet = thread ? thread.event > index : state.numbers.has(event.thread);
      if (!isMet && (isEnd || this.takesEffect(index)))
        throw new Astray(
          `thread ${thread?.number ?? event.thread} does not come to ${isEnd ? "its end" : `its call of ${callNameOf(event)}`}`,
        );
    }
  }
}
