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
import { contains, firstWhere, groupBy, memo, type Range } from "../../support/collections.js";
import type { Explorer, Mark, TraceEntry } from "../execution/explorer.js";
import { Instructions, checksumOf, tracedAccesses } from "../execution/instructions.js";
import type { Trial, TrialRunner } from "../execution/trial-runner.js";
import type { Observer } from "../execution/run-context.js";
import { pointKey, type Point } from "../execution/plan.js";

/** The search tries to reverse any accesses that reach into one word of this size. */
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
  /** How many bytes are accessed. Absent if only the first is known, as under a mask. */
  size?: number;
  /** A checksum of the registers before an access, by which another run can tell that it has come to the same one. */
  registers?: number;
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
export const rangeOf = ({ address, size = 1 }: Operation): Range => ({ start: address, end: address + size });
const wordOf = ({ address }: Operation): number => address - (address % GRANULE);

/** By each word in which an access begins, all that reach into it. So any two that overlap share a group. */
export function groupByWord<T>(items: T[], accessOf: (item: T) => Operation): Map<number, T[]> {
  const words = [...new Set(items.map((item) => wordOf(accessOf(item))))].sort((a, b) => a - b);
  const groups = new Map<number, T[]>();
  for (const item of items) {
    const { start, end } = rangeOf(accessOf(item));
    const first = firstWhere(0, words.length, (i) => words[i]! + GRANULE > start);
    for (let i = first; i < words.length && words[i]! < end; i++) memo(groups, words[i]!, () => []).push(item);
  }
  return groups;
}

/** The groups of accesses that have at least two threads and one write. */
function contested<Unit>(groups: Map<Unit, Operation[]>): Map<Unit, Operation[]> {
  const isContested = (all: Operation[]): boolean =>
    all.some(({ kind }) => kind === "write") && all.some(({ thread }) => thread !== all[0]!.thread);
  return new Map([...groups].filter(([, all]) => isContested(all)));
}

const pagesOf = (addresses: Iterable<number>): number[] =>
  [...new Set(Array.from(addresses, pageDown))].sort((a, b) => a - b);

/** The first event of the program that runs at `until`. A window must not reach back over an exec. */
export function firstEventOfProgram({ expectedEvents, node }: TrialRunner, until = Infinity): number {
  const { slice } = expectedEvents.events[Math.min(until, expectedEvents.length - 1)]!;
  const { firstSlice } = epochAt(node.epochs, slice);
  return expectedEvents.events.findIndex((event) => event.slice > firstSlice) + Number(firstSlice > 0);
}

export class Tracer {
  private readonly synchronisers = new Map<number, string>();
  private readonly libraries: Image[] = [];
  private readonly linker: Image | undefined;
  private readonly instructions = new Instructions();
  private from: number;
  private isWidened = false;

  constructor(
    private readonly trialRunner: TrialRunner,
    private readonly window: Window,
  ) {
    const { expectedEvents, node } = trialRunner;
    const { slice } = expectedEvents.events[Math.min(window.until ?? Infinity, expectedEvents.length - 1)]!;
    const { images, interpreter } = epochAt(node.epochs, slice);
    this.from = Math.max(window.from, firstEventOfProgram(trialRunner, window.until));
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
    const pages = pagesOf(
      contested(groupBy(touched.operations.filter(isAccess), ({ address }) => pageDown(address))).keys(),
    );
    const words = this.racing(this.watch(Tracing.accesses, this.callMarks(), pages).operations);
    const racing = [...words.values()].flat();
    const latestFirst = [racing.filter(({ isOwn }) => isOwn), racing].flatMap((some) =>
      some.map(({ pc }) => pc).reverse(),
    );
    const counted = new Set([...new Set(latestFirst)].slice(0, MAX_COUNTED));
    const marks = [...this.callMarks(), ...[...counted].map((pc) => ({ pc, use: MarkUse.count }))];
    const { operations, isPartial } = this.watch(Tracing.accesses, marks, pagesOf(words.keys()));
    const kept = new Set([...this.racing(operations).values()].flat().filter(({ pc }) => counted.has(pc)));
    return {
      operations: operations.filter((each) => !isAccess(each) || kept.has(each)),
      isPartial: isPartial || touched.isPartial,
    };
  }

  private callMarks(): Mark[] {
    return [...this.synchronisers.keys()].map((pc) => ({ pc, use: MarkUse.call }));
  }

  private racing(operations: Operation[]): Map<number, Operation[]> {
    const objects = new Set(operations.filter(({ kind }) => kind === "call").map(wordOf));
    const isInObject = (word: number): boolean =>
      Array.from({ length: SYNC_OBJECT_SIZE / GRANULE }, (_, i) => word - i * GRANULE).some((start) =>
        objects.has(start),
      );
    const isLibraryInternal = (each: Operation): boolean =>
      !each.isOwn && ((this.linker !== undefined && contains(this.linker, each.pc)) || isInObject(wordOf(each)));
    const accesses = operations.filter((each) => isAccess(each) && !isLibraryInternal(each));
    return contested(groupByWord(accesses, (each) => each));
  }

  private isOwn(pc: number): boolean {
    return ![this.linker, ...this.libraries].some((image) => image && contains(image, pc));
  }

  /** A fault shows one address. The instruction tells which bytes it touches, and it may have two operands. */
  private bytesOf(entry: TraceEntry, explorer: Explorer): Partial<Operation>[] {
    const instruction = this.instructions.at(entry.pc, explorer.process);
    if (instruction.isInexact) return [{}];
    const registers = checksumOf(instruction, entry.registers);
    return tracedAccesses(instruction, entry).map(({ start, end, writes }) => ({
      kind: writes ? "write" : "read",
      address: start,
      size: end - start,
      registers,
    }));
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
    const observerOf = (explorer: Explorer): Observer => ({
      beforeRun: ({ thread, event, calls }) => {
        const start = { thread, event, calls, pc: 0, nth: 0 };
        if (!started.has(pointKey(start))) add({ ...start, kind: "start", address: 0, caller: 0, isOwn: true });
        started.add(pointKey(start));
        return { marks, pages: encoded, tracing, room: TRACE_LIMITS.entries * scale };
      },
      afterRun: ({ thread, event, calls, arrivals }, entries, { halted }) => {
        trace.isPartial ||= halted.overflowed !== 0;
        for (const entry of entries) {
          const { pc, address, caller, touch, arrival } = entry;
          const kind = KINDS[touch as keyof typeof KINDS];
          const nth = arrival + (arrivals.get(pc) ?? 0);
          const name = kind === "call" ? this.synchronisers.get(pc) : undefined;
          const isOwn = this.isOwn(caller || pc);
          const parts = kind !== "call" && tracing === Tracing.accesses ? this.bytesOf(entry, explorer) : [{}];
          for (const part of parts) add({ thread, event, calls, pc, nth, kind, address, caller, name, isOwn, ...part });
        }
      },
      passed: (_, preemption) => add({ ...preemption, kind: "preemption", address: 0, caller: 0, isOwn: true }),
    });
    this.trialRunner.perform({
      ...window,
      from,
      observe: ({ threads }, explorer) => {
        // Arrivals count from the start of a segment. If one is under way, the run is repeated and watched from there.
        for (const { status, began } of threads.values())
          if (status.kind === "ready" && began !== undefined && !this.isWidened) this.from = Math.min(this.from, began);
        trace.operations = [];
        started.clear();
        return observerOf(explorer);
      },
    });
    this.isWidened = true;
    return this.from < from ? this.watch(tracing, marks, pages) : trace;
  }
}
