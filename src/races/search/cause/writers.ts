/**
 * Finds the writes that some reads have seen. The end of the plan is repeated with their pages write-protected, and a
 * longer part if a byte has no writer there. The bytes are also compared before and after each run, which shows the
 * kernel's writes, and those on a page that was too busy to trace.
 */
import { pageDown } from "../../../agent/link.js";
import { Halt, TracedPage, Tracing } from "../../../agent/abi/protocol.js";
import { contains, type Range } from "../../../support/collections.js";
import type { Explorer } from "../../execution/explorer.js";
import { numbersBetween, tracedAccesses, type Instructions } from "../../execution/instructions.js";
import { callOf } from "../../execution/kernel.js";
import { firstEventOfProgram } from "../tracer.js";
import { watchRuns, type Repetition, type Run, type RunEnd } from "./runs.js";
import type { Input } from "./slice.js";
import { stopOf, type Arrival } from "./steps.js";

const GROWTH = 8;
const WRITES_PER_PAGE = 8192;
/** A `brk` that is further than this below an address has nothing to do with it. */
const MAX_HEAP = 2 ** 36;

/** Who has last written a byte. A thread's write has no `pc` if its page was too busy. */
export type Writer =
  { kind: "thread"; run: Run; pc?: number; stop: Arrival | undefined } | { kind: "reader" | "unknown"; run: Run };

export interface Writers {
  /** For each input, for each of its bytes. There is none for a byte that was not written. */
  ofInputs: (Writer | undefined)[][];
  /** The last call that has unmapped what the thread faulted on. `pc` is that of its return. */
  unmapping?: { run: Run; pc: number; address: number };
  /** The event from which this was observed, and whether the threads had not run before. */
  from: number;
  isWhole: boolean;
}

/** Follows the bytes of one input up to the run that reads them. */
class FollowedInput {
  readonly writers: (Writer | undefined)[];
  isRead = false;
  private value: Buffer | undefined;

  constructor(readonly input: Input) {
    this.writers = Array.from({ length: input.end - input.start }, () => undefined);
  }

  /** The reader's own writes need tracing only where they may replace another thread's. */
  isTracedIn({ thread }: Run): boolean {
    return (
      !this.isRead && (thread !== this.input.piece.run.thread || this.writers.some((each) => each?.kind === "thread"))
    );
  }

  /** Looks at the bytes. Those that have changed since the last look, and are not `explained`, get this writer. */
  compare({ process }: Explorer, writer: Writer, explained = new Set<number>()): void {
    const { start, end } = this.input;
    const old = this.value;
    const value = process.read(start, end - start);
    this.value = value;
    for (const i of old ? this.writers.keys() : [])
      if (old![i] !== value[i] && !explained.has(i)) this.writers[i] = i < old!.length ? writer : undefined;
  }

  before(run: Run, explorer: Explorer): void {
    if (this.isRead) return;
    this.compare(explorer, { kind: "unknown", run });
    this.isRead = run.key === this.input.piece.run.key;
    if (this.isRead) this.compare(this.input.piece.before, { kind: "reader", run });
  }

  after(run: Run, end: RunEnd, explorer: Explorer, writes: (Range & { pc?: number; isInexact: boolean })[]): void {
    if (this.isRead) return;
    const { start, piece } = this.input;
    const writerAt = (pc?: number): Writer =>
      run.thread === piece.run.thread
        ? { kind: "reader", run }
        : { kind: "thread", run, pc, stop: stopOf(end.halted, end.arrivals) };
    const explained = new Set<number>();
    for (const write of writes)
      for (const i of numbersBetween(
        Math.max(write.start - start, 0),
        Math.min(write.end - start, this.writers.length),
      )) {
        if (write.isInexact) explained.delete(i);
        else explained.add(i);
        if (!write.isInexact) this.writers[i] = writerAt(write.pc);
      }
    this.compare(explorer, writerAt(), explained);
  }
}

function observe(
  repetition: Repetition,
  instructions: Instructions,
  inputs: Input[],
  faulted: Range[],
  from: number,
): Omit<Writers, "isWhole"> | undefined {
  const followed = inputs.map((input) => new FollowedInput(input));
  let unmapping: Writers["unmapping"];
  const isInTime = watchRuns(repetition, from, {
    before: (run, explorer) => {
      for (const each of followed) each.before(run, explorer);
      const traced = followed.filter((each) => each.isTracedIn(run));
      const pages = [...new Set(traced.flatMap(({ input }) => [input.start, input.end - 1].map(pageDown)))];
      return {
        marks: [],
        tracing: Tracing.writes,
        room: pages.length * WRITES_PER_PAGE,
        pages: Buffer.concat(
          pages.sort((a, b) => a - b).map((address) => TracedPage.encode({ address, left: WRITES_PER_PAGE })),
        ),
      };
    },
    after: (run, end, explorer) => {
      const { entries, halted } = end;
      const counts = new Map<number, number>();
      for (const { address } of entries) counts.set(pageDown(address), (counts.get(pageDown(address)) ?? 0) + 1);
      const writes = entries.flatMap((entry) => {
        const instruction = instructions.at(entry.pc, explorer.process);
        const pc = counts.get(pageDown(entry.address))! < WRITES_PER_PAGE ? entry.pc : undefined;
        return tracedAccesses(instruction, entry)
          .filter((access) => access.writes)
          .map((access) => ({ ...access, pc, isInexact: instruction.isInexact }));
      });
      for (const each of followed) each.after(run, end, explorer, writes);

      const { name, words: [start = 0, size = 0] = [] } = halted.halt === Halt.call ? callOf(halted) : { name: "" };
      const gone = { start, end: start + (name === "munmap" ? size : name === "brk" && start ? MAX_HEAP : 0) };
      const lost = faulted.find(
        (each) => contains(gone, each.start) && explorer.process.read(each.start, 1).length > 0,
      );
      if (lost) unmapping = { run, pc: halted.pc, address: lost.start };
    },
  });
  return isInTime ? { ofInputs: followed.map(({ writers }) => writers), unmapping, from } : undefined;
}

/** `faulted` is memory that is not mapped at the end. All inputs are read after the event `from`. */
export function findWriters(
  repetition: Repetition,
  instructions: Instructions,
  inputs: Input[],
  faulted: Range[],
  from: number,
): Writers | undefined {
  const { length } = repetition.trialRunner.expectedEvents;
  const first = firstEventOfProgram(repetition.trialRunner);
  let found: Writers | undefined;
  for (; ; from = Math.max(length - GROWTH * (length - from), first)) {
    const observed = observe(repetition, instructions, inputs, faulted, from);
    if (!observed) return found;
    found = { ...observed, isWhole: from === first };
    const needed = [...observed.ofInputs.flat(), ...faulted.map(() => observed.unmapping)];
    if (found.isWhole || needed.every((each) => each && !each.run.isPartial)) return found;
  }
}
