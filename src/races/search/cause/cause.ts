/**
 * Finds the accesses to memory on which a crash, a failed assertion or an exit status depends. Each stage repeats the
 * end of the plan, and observes something else:
 *
 * 1. failure.ts finds the fault or the fatal call, and steps.ts records the thread's instructions before it.
 * 2. inputs.ts goes back through those (slice.ts, branches.ts) to the reads that the failure depends on.
 * 3. writers.ts finds the write that each read has seen, and frees.ts whether its memory had been freed.
 * 4. locate.ts gives all of those their points in the plan.
 */
import { NodeFailure, USER_SPACE_END } from "../../../replay/node/node-process.js";
import { groupBy, overlap, type Range } from "../../../support/collections.js";
import { Instructions, accessesOf } from "../../execution/instructions.js";
import { recordFailure, type Failing } from "./failure.js";
import { findFrees } from "./frees.js";
import { InputFinder, type Found } from "./inputs.js";
import { locate, pointIn, stepToWrites, type CheckedPoint, type UntracedWrite, type Wanted } from "./locate.js";
import { Program } from "./program.js";
import type { Repetition, Run } from "./runs.js";
import { stepOf, type Input } from "./slice.js";
import { StepRecord, type Piece } from "./steps.js";
import { findWriters, type Writer, type Writers } from "./writers.js";

const MAX_FOLLOWED = 24;
const MAX_READS = 4;
const LOWEST_MAPPING = 0x10000;
const SYSCALL_SIZE = 2;

export interface Access {
  /** By its recorded id. */
  thread: number;
  kind: "read" | "write";
  /** The bytes that matter, which may be fewer than the instruction touches. */
  address: number;
  size: number;
  /** Absent if it is one of too many executions of its instruction to count. */
  point?: CheckedPoint;
  /** The write is a call that gives the memory back. */
  release?: "free" | "unmap";
  /**
   * For a read on which a failure depends, who last wrote what it read: `nobody` since the threads began, or `unknown`
   * as for the kernel.
   */
  lastWriter?: "other" | "itself" | "nobody" | "unknown";
}

interface Read {
  input: Found["inputs"][number];
  writers: (Writer | undefined)[];
}

const isForeign = ({ writers }: Read): boolean => writers.some((each) => each?.kind === "thread");
const bytesOf = ({ start, end }: Range): { address: number; size: number } => ({ address: start, size: end - start });

/** The values that the failure depends on, and if no other thread wrote those, the pointers to them that one did. */
function choose(reads: Read[]): Read[] {
  const direct = reads.filter((each) => each.input.distance === 0 && (!each.input.isOnStack || isForeign(each)));
  const nearest = reads.find(isForeign)?.input.distance;
  const foreign = reads.filter((each) => isForeign(each) && each.input.distance === nearest);
  return [...new Set([...foreign, ...direct])].slice(0, MAX_READS);
}

function lastWriterOf(read: Read, isWhole: boolean): Access["lastWriter"] {
  const kinds = read.writers.map((each) => each?.kind ?? (isWhole ? "nobody" : "unknown"));
  if (isForeign(read)) return "other";
  return kinds.includes("unknown") ? "unknown" : kinds.includes("reader") ? "itself" : "nobody";
}

/** One for each instruction of another thread that has written some of the bytes. */
function writesSeenBy({ input, writers }: Read): UntracedWrite[] {
  const bytes = writers.flatMap((writer, i) => (writer?.kind === "thread" ? { ...writer, at: input.start + i } : []));
  return [...groupBy(bytes, ({ run, pc }) => `${run.order} ${pc}`).values()].map((all) => {
    const { run, pc, stop, at } = all[0]!;
    // Of an untraced write, only the bytes that it has changed are known.
    return {
      run,
      pc,
      stop,
      ...(pc === undefined && all.length === bytes.length ? input : { start: at, end: all.at(-1)!.at + 1 }),
    };
  });
}

function wantedRead(input: Input, pieces: Piece[]): Wanted {
  const { pc, registers } = stepOf(input);
  const { piece, index } = input;
  const later = pieces
    .slice(pieces.indexOf(piece))
    .filter(({ run }) => run === piece.run)
    .flatMap((each) => each.steps.slice(each === piece ? index + 1 : 0));
  const skip = later.filter((step) => step.pc === pc && step.registers.equals(registers)).length;
  return { run: piece.run, pc, skip, matches: (other) => other.equals(registers) };
}

class CauseFinder {
  private readonly instructions = new Instructions();
  private readonly program: Program;
  readonly record: StepRecord;

  constructor(private readonly repetition: Repetition) {
    this.program = new Program(repetition.trialRunner.node);
    this.record = new StepRecord(this.instructions, repetition.deadline);
  }

  find(failing: Failing): Access[] {
    const { repetition, instructions, program, record } = this;
    const moment = recordFailure(repetition, program, failing, record);
    if (!moment) return [];
    const findInputs = (): ReturnType<InputFinder["find"]> =>
      new InputFinder(record.pieces, instructions, program).find(moment);
    let found = findInputs();
    if (!found.isConclusive && record.narrowLastGap()) found = findInputs();

    // Of several reads of the same bytes, the nearest stands for all.
    const inputs = [...groupBy(found.inputs, ({ start, end }) => `${start} ${end}`).values()]
      .map(([first]) => first!)
      .slice(0, MAX_FOLLOWED);
    const { process } = record.pieces.at(-1)!.after;
    const unmapped = found.faulted.filter(
      ({ start }) => start >= LOWEST_MAPPING && start < USER_SPACE_END && process.read(start, 1).length === 0,
    );
    if (inputs.length + unmapped.length === 0) return [];
    const writers = findWriters(repetition, instructions, inputs, unmapped, moment.from);
    if (!writers) return [];
    return this.describe(
      inputs.map((input, i) => ({ input, writers: writers.ofInputs[i]! })),
      writers,
    );
  }

  /** A block counts as freed only if the pointer to it is older than the call, and the bytes were written since. */
  private freesOf(chosen: Read[], all: Read[], from: number): { run: Run; access: Access }[] {
    const { repetition, program, record } = this;
    const suspects = chosen.filter((each) => isForeign(each) && !each.input.isOnStack);
    const frees = findFrees(
      repetition,
      program,
      from,
      suspects.map(({ input }) => input),
    );
    return suspects.flatMap(({ input, writers }) => {
      const { run, point } = frees.get(input) ?? {};
      if (!run || !writers.some((each) => each && each.run.order >= run.order)) return [];
      const pointers = all.filter((each) => each.input.distance === input.distance + 1);
      const isRenewed = pointers.some((each) => each.writers.some((writer) => writer && writer.run.order >= run.order));
      const isTraced = pointers.some((each) => !each.input.isOnStack) || record.pieces[0]!.run.order < run.order;
      const access = { thread: run.thread, kind: "write", release: "free", point, ...bytesOf(input) } as const;
      return isTraced && !isRenewed ? { run, access } : [];
    });
  }

  private describe(all: Read[], { from, isWhole, unmapping }: Writers): Access[] {
    const { repetition, instructions, record } = this;
    const reads = choose(all);
    const writes = reads.flatMap(writesSeenBy);
    stepToWrites(
      repetition,
      instructions,
      from,
      writes.filter(({ pc }) => pc === undefined),
    );
    const code = record.pieces[0]!.after.process;
    const rows: { run: Run; rank: number; access: Access; wanted?: Wanted }[] = [
      ...this.freesOf(reads, all, from)
        .slice(0, 1)
        .map((each) => ({ ...each, rank: -2 })),
      ...writes.map(({ run, pc, ...range }) => ({
        run,
        rank: -1,
        access: { thread: run.thread, kind: "write" as const, ...bytesOf(range) },
        wanted:
          pc === undefined
            ? undefined
            : {
                run,
                pc,
                skip: 0,
                matches: (registers: Buffer, threadPointer: number) =>
                  accessesOf(instructions.at(pc, code), registers, threadPointer).some(
                    (each) => each.writes && overlap(each, range),
                  ),
              },
      })),
      ...reads.map((read) => ({
        run: read.input.piece.run,
        rank: record.pieces.indexOf(read.input.piece) * 2 ** 20 + read.input.index,
        access: {
          thread: read.input.piece.run.thread,
          kind: "read" as const,
          ...bytesOf(read.input),
          lastWriter: lastWriterOf(read, isWhole),
        },
        wanted: wantedRead(read.input, record.pieces),
      })),
    ];
    if (unmapping && !unmapping.run.isPartial) {
      const { run, pc, address } = unmapping;
      const point = pointIn(run, pc - SYSCALL_SIZE, 1);
      rows.push({
        run,
        rank: 0,
        access: { thread: run.thread, kind: "write", release: "unmap", address, size: 1, point },
      });
    }
    const points = locate(
      repetition,
      instructions,
      from,
      rows.flatMap(({ wanted }) => wanted ?? []),
    );
    return rows
      .sort((a, b) => a.run.order - b.run.order || a.rank - b.rank)
      .map(({ access, wanted }) => (wanted ? { ...access, point: points.get(wanted) } : access));
  }
}

/** In the order of the run. Empty if the cause cannot be told. */
export function findCause(repetition: Repetition, failing: Failing): Access[] {
  const finder = new CauseFinder(repetition);
  try {
    return finder.find(failing);
  } catch (error) {
    // Such as a copy of the process for which there is no memory. The schedule is good all the same.
    if (error instanceof NodeFailure) return [];
    throw error;
  } finally {
    finder.record.close();
  }
}
