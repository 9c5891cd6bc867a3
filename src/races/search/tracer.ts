/**
 * Traces what threads do within a window of a run, by repeating the run with an observer.
 *
 * Calls of synchronisation functions are found by marks at their entries. Accesses to memory are found by protecting
 * pages, which costs a fault for each, so three runs narrow them down. The first finds the pages that threads share.
 * The second finds the instructions that race on those pages. The third counts the arrivals at those instructions,
 * since a point of a plan is named by such a count.
 */
import { pageDown } from "../../agent/link.js";
import { MarkUse, AccessKind, TracedPage, Tracing } from "../../agent/abi/protocol.js";
import { epochAt, type Image } from "../../recording/images.js";
import { contains, groupBy } from "../../support/collections.js";
import type { Mark } from "../execution/explorer.js";
import type { Trial, TrialRunner } from "../execution/trial-runner.js";
import type { Observer } from "../execution/run-context.js";
import { pointKey, type Point } from "../execution/plan.js";

/** Accesses within one word of this size count as accesses to one variable. */
const GRANULE = 8;
/** The size of a condition variable, rounded up. What the C library touches within such an object is no race. */
const SYNC_OBJECT_SIZE = 56;
/** The most racing instructions whose arrivals are counted. */
const MAX_COUNTED = 256;
const MAX_OPERATIONS = 400_000;
/** Limits for each time that a thread is run. Both double with each step of `depth`. */
const TRACE_LIMITS = { entries: 20_000, accessesPerPage: 512 };

export interface Operation extends Point {
  /** A `start` is the beginning of a segment. */
  kind: "start" | "call" | "read" | "write" | "preemption";
  /** What is accessed, or a call's first argument. */
  address: number;
  caller: number;
  /** For a call, the function. */
  name?: string;
  /** It lies in the program's own code: not in the dynamic linker, or in a library with synchronisation functions. */
  isOwn: boolean;
}

export interface Trace {
  /** In the order of the run. */
  operations: Operation[];
  /** Something has been left out, which a greater depth may show. */
  isPartial: boolean;
}

export type Window = Pick<Trial, "plan" | "until" | "deadline" | "runsRemainingThreads"> & {
  from: number;
  depth: number;
};

const KINDS = { [AccessKind.read]: "read", [AccessKind.write]: "write", [AccessKind.call]: "call" } as const;

export const isAccess = ({ kind }: Operation): boolean => kind === "read" || kind === "write";
export const variableOf = ({ address }: Operation): number => address - (address % GRANULE);

/** The accesses to units that at least two threads touch and at least one writes. */
function contested(operations: Operation[], unitOf: (operation: Operation) => number): Operation[] {
  return [...groupBy(operations.filter(isAccess), unitOf).values()]
    .filter((all) => all.some(({ kind }) => kind === "write") && all.some(({ thread }) => thread !== all[0]!.thread))
    .flat();
}

function pagesOf(operations: Operation[]): number[] {
  return [...new Set(operations.map(({ address }) => pageDown(address)))].sort((a, b) => a - b);
}

export class Tracer {
  private readonly synchronisers = new Map<number, string>();
  private readonly libraries: Image[] = [];
  private readonly linker: Image | undefined;
  private from: number;
  private isWidened = false;

  constructor(
    private readonly trialRunner: TrialRunner,
    private readonly window: Window,
  ) {
    const { expectedEvents, node } = trialRunner;
    const { slice } = expectedEvents.events[Math.min(window.until ?? Infinity, expectedEvents.length - 1)]!;
    const { images, interpreter, firstSlice } = epochAt(node.epochs, slice);
    // The window must not reach back over an exec, where the marks would land in another program.
    this.from = Math.max(
      window.from,
      expectedEvents.events.findIndex((event) => event.slice > firstSlice) + Number(firstSlice > 0),
    );
    this.linker = interpreter;
    const began = expectedEvents.events[this.from]?.slice ?? slice;
    for (const image of images.filter(({ loadedAt, unloadedAt }) => loadedAt <= began && slice < unloadedAt)) {
      const { synchronisers } = image.binary.symbols;
      for (const [address, name] of synchronisers) this.synchronisers.set(image.bias + address, name);
      if (synchronisers.size > 0 && image !== images[0]) this.libraries.push(image);
    }
  }

  calls(): Trace {
    return this.watch(Tracing.none, this.callMarks());
  }

  /** The calls, and the accesses that race. */
  races(): Trace {
    const touched = this.watch(Tracing.pages, []);
    const pages = pagesOf(contested(touched.operations, ({ address }) => pageDown(address)));
    const racing = this.racing(this.watch(Tracing.accesses, this.callMarks(), pages).operations);
    const latestFirst = [racing.filter(({ isOwn }) => isOwn), racing].flatMap((some) =>
      some.map(({ pc }) => pc).reverse(),
    );
    const counted = new Set([...new Set(latestFirst)].slice(0, MAX_COUNTED));
    const marks = [...this.callMarks(), ...[...counted].map((pc) => ({ pc, use: MarkUse.count }))];
    const { operations, isPartial } = this.watch(Tracing.accesses, marks, pagesOf(racing));
    const kept = new Set(this.racing(operations).filter(({ pc }) => counted.has(pc)));
    return {
      operations: operations.filter((each) => !isAccess(each) || kept.has(each)),
      isPartial: isPartial || touched.isPartial,
    };
  }

  private callMarks(): Mark[] {
    return [...this.synchronisers.keys()].map((pc) => ({ pc, use: MarkUse.call }));
  }

  private racing(operations: Operation[]): Operation[] {
    const objects = new Set(operations.filter(({ kind }) => kind === "call").map(variableOf));
    const isInObject = (word: number): boolean =>
      Array.from({ length: SYNC_OBJECT_SIZE / GRANULE }, (_, i) => word - i * GRANULE).some((start) =>
        objects.has(start),
      );
    const isLibraryInternal = (each: Operation): boolean =>
      !each.isOwn && ((this.linker !== undefined && contains(this.linker, each.pc)) || isInObject(variableOf(each)));
    return contested(
      operations.filter((each) => isAccess(each) && !isLibraryInternal(each)),
      variableOf,
    );
  }

  private isOwn(pc: number): boolean {
    return ![this.linker, ...this.libraries].some((image) => image && contains(image, pc));
  }

  private watch(tracing: number, marks: Mark[], pages: number[] = []): Trace {
    const { window, from } = this;
    const scale = 2 ** window.depth;
    const encoded = Buffer.concat(
      pages.map((address) => TracedPage.encode({ address, left: TRACE_LIMITS.accessesPerPage * scale })),
    );
    const trace: Trace = { operations: [], isPartial: false };
    const add = (operation: Operation): void => {
      if (trace.operations.push(operation) < MAX_OPERATIONS) return;
      trace.operations.splice(0, MAX_OPERATIONS / 2);
      trace.isPartial = true;
    };
    const started = new Set<string>();
    const observer: Observer = {
      beforeRun: ({ thread, event, calls }) => {
        const start = { thread, event, calls, pc: 0, nth: 0 };
        if (!started.has(pointKey(start))) add({ ...start, kind: "start", address: 0, caller: 0, isOwn: true });
        started.add(pointKey(start));
        return { marks, pages: encoded, tracing, room: TRACE_LIMITS.entries * scale };
      },
      afterRun: ({ thread, event, calls, arrivals }, entries, overflowed) => {
        trace.isPartial ||= overflowed;
        for (const { pc, address, caller, touch, arrival } of entries) {
          const kind = KINDS[touch as keyof typeof KINDS];
          const nth = arrival + (arrivals.get(pc) ?? 0);
          const name = kind === "call" ? this.synchronisers.get(pc) : undefined;
          add({ thread, event, calls, pc, nth, kind, address, caller, name, isOwn: this.isOwn(caller || pc) });
        }
      },
      passed: (_, preemption) => add({ ...preemption, kind: "preemption", address: 0, caller: 0, isOwn: true }),
    };
    this.trialRunner.perform({
      ...window,
      from,
      observe: ({ threads }) => {
        // Arrivals count from the start of a segment. If one is under way, the run is repeated and watched from there.
        for (const { status, began } of threads.values())
          if (status.kind === "ready" && began !== undefined && !this.isWidened) this.from = Math.min(this.from, began);
        trace.operations = [];
        started.clear();
        return observer;
      },
    });
    this.isWidened = true;
    return this.from < from ? this.watch(tracing, marks, pages) : trace;
  }
}
