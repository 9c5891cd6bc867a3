/**
 * What the solver takes from a node's log: which thread created which, the threads' input, and how the program ended.
 */
import { constants } from "node:os";
import type { ExpectedEvents, ExpectedEvent } from "../../execution/expected-events.js";
import { argumentsOf } from "../../execution/calls.js";
import { ARGUMENTS_AT, chunksOfExit } from "../../execution/events.js";
import * as layout from "../../../agent/abi/log.js";
import { memo } from "../../../support/collections.js";

const { Chunk, EventHeader } = layout;

export const callNameOf = ({ label }: ExpectedEvent): string => label.slice(0, label.indexOf(" "));

export type End =
  | { kind: "exit" }
  | { kind: "abort"; thread: number }
  | { kind: "fault"; thread: number; signal: number; pc: number }
  /** It was killed from outside, or its log has no end. */
  | { kind: "other" };

/** The result of a syscall, and what the kernel wrote to each of its buffers. */
export interface Input {
  result: number;
  written: Buffer[];
}

/**
 * stdio asks about a standard stream when it first uses it, in whichever thread that is. So those calls are counted
 * apart from the program's own about other files.
 */
export const kindOfCall = (syscall: string, first: unknown): string =>
  /^(newfstatat|fstat)$/.test(syscall) && (first === 0 || first === 1 || first === 2) ? `${syscall} ${first}` : syscall;

export class Facts {
  readonly end: End;
  /** Describes the first event in the log that the solver has no model of, if there is one. */
  readonly obstacle: string | undefined;
  private readonly numbers = new Map<number, number>();
  private readonly exited = new Set<number>();
  private readonly children = new Map<number, number[]>();
  /** The syscall exits, by thread and syscall name. */
  private readonly exits = new Map<string, ExpectedEvent[]>();

  /** `first` is the id of the thread that first called `pthread_create`. */
  constructor(
    private readonly expectedEvents: ExpectedEvents,
    readonly first: number,
  ) {
    this.numbers.set(first, 1);
    for (const event of expectedEvents.events) {
      if (event.kind === "start" || event.kind === "fork")
        this.obstacle ??= "an exec or a fork after the first thread was made";
      if ((event.kind === "signal" || event.kind === "fault") && this.signalOf(event).handler !== 0)
        this.obstacle ??= "a signal handler that runs after the first thread was made";
      if (event.ending) this.exited.add(event.thread);
      if (event.kind !== "exit") continue;
      const entry = /stat/.test(event.label) ? expectedEvents.events[event.previous] : undefined;
      const [first] = entry ? argumentsOf(expectedEvents.read(entry).subarray(ARGUMENTS_AT)) : [];
      memo(this.exits, `${event.thread} ${kindOfCall(callNameOf(event), first)}`, () => []).push(event);
      const creation =
        callNameOf(event) === "clone" &&
        chunksOfExit(expectedEvents.read(event)).find(({ kind }) => kind === Chunk.thread);
      if (!creation) continue;
      const { id } = layout.ThreadChunk.read(creation.bytes);
      this.numbers.set(id, this.numbers.size + 1);
      memo(this.children, event.thread, () => []).push(id);
    }
    this.end = this.findEnd();
  }

  /** Threads are numbered from 1, in the order of their creation. */
  numberOf(thread: number): number {
    return this.numbers.get(thread)!;
  }

  /** The threads that were still there when another ended the program. */
  get unfinished(): number[] {
    const last = this.expectedEvents.events.at(-1)?.thread;
    return [...this.numbers.keys()].filter((thread) => thread !== last && !this.hasExited(thread));
  }

  hasExited(thread: number): boolean {
    return this.exited.has(thread);
  }

  childOf(thread: number, index: number): number | undefined {
    return this.children.get(thread)?.[index];
  }

  /** The thread's `index`th syscall of a kind, as `kindOfCall` names it. */
  inputOf(thread: number, syscall: string, index: number): Input | undefined {
    const event = this.exits.get(`${thread} ${syscall}`)?.[index];
    if (!event) return undefined;
    const exit = this.expectedEvents.read(event);
    const written = chunksOfExit(exit).filter(({ kind }) => kind === Chunk.result);
    return {
      result: layout.ExitEvent.read(exit, EventHeader.size).result,
      written: written.map(({ bytes }) => bytes.subarray(layout.AddressChunk.size)),
    };
  }

  private signalOf(event: ExpectedEvent): ReturnType<typeof layout.SignalEvent.read> {
    return layout.SignalEvent.read(this.expectedEvents.read(event), EventHeader.size);
  }

  private findEnd(): End {
    const { events } = this.expectedEvents;
    const last = events.at(-1);
    if (last?.kind === "fault") return { kind: "fault", thread: last.thread, ...this.signalOf(last) };
    if (last?.kind === "entry" && callNameOf(last) === "exit_group") return { kind: "exit" };
    const isRaised = (event: ExpectedEvent | undefined): boolean =>
      event !== undefined && callNameOf(event) === "tgkill";
    const isAbort = last?.kind === "signal" && this.signalOf(last).signal === constants.signals.SIGABRT;
    return isRaised(last) || (isAbort && isRaised(events[last.previous]))
      ? { kind: "abort", thread: last!.thread }
      : { kind: "other" };
  }
}
