/**
 * Records the instructions that a thread executes, by single-stepping a copy of the process.
 *
 * A run may have billions, nearly all in loops. So after some thousands of steps the thread goes on at full speed, with
 * a mark on each way out of a branch that it has not taken yet, and stepping begins again at the first such mark. The
 * record is thus in pieces. Each has a copy of the process from before and after it, which show what has changed
 * between two pieces: in such a gap, or while the kernel or other threads ran.
 */
import { Halt, MarkUse, Tracing } from "../../../agent/abi/protocol.js";
import type { Explorer, ExploreOptions, HaltReport } from "../../execution/explorer.js";
import type { Instruction, Instructions } from "../../execution/instructions.js";
import type { Run } from "./runs.js";

const STEPS_IN_PIECE = 8192;
const MAX_PIECES = 32;
/** Code that does not look like a loop is stepped without a gap for this many pieces. */
const UNBROKEN_PIECES = 8;
const MAX_EXITS = 2048;
/** The last round of a loop is stepped only if it has at most this many, as counting costs a trap for each. */
const MAX_ROUNDS = 200_000;

export interface Step {
  pc: number;
  instruction: Instruction;
  /** Before the instruction. */
  registers: Buffer;
}

export interface Piece {
  run: Run;
  steps: Step[];
  /** Present if the thread has executed instructions between the last piece and this. */
  gap: Gap | undefined;
  before: Explorer;
  after: Explorer;
  /** The pc and the registers at its end. */
  endPc: number;
  registers: Buffer;
  threadPointer: number;
}

/** `end` counts from the start of the gap. It is absent if the gap ends at a trap. */
interface Gap {
  end?: Arrival;
  endPc: number;
}

/** The `count`th arrival at `pc` in a run. */
export interface Arrival {
  pc: number;
  count: number;
}

/** Where a run has to be stopped to end as it did. One that ended at a trap ends by itself. */
export function stopOf(halted: HaltReport, arrivals: ReadonlyMap<number, number>): Arrival | undefined {
  if (halted.halt === Halt.step) return { pc: halted.pc, count: 1 };
  return halted.halt === Halt.mark ? { pc: halted.pc, count: arrivals.get(halted.pc)! } : undefined;
}

/** A copy of the process in which one thread is run, but not beyond `stop`. */
class Cursor {
  isOver = false;
  pc = 0;
  readonly explorer: Explorer;
  /** How many arrivals at the stop are still to come. */
  left: number;

  constructor(
    start: Explorer,
    readonly run: Run,
    private readonly stop: Arrival | undefined,
  ) {
    this.explorer = start.copy();
    this.left = stop?.count ?? 0;
  }

  advance({ marks, ...options }: ExploreOptions): ReturnType<Explorer["run"]> {
    const { stop, run } = this;
    const own = stop ? [{ pc: stop.pc, use: MarkUse.stop, limit: this.left }] : [];
    const result = this.explorer.run({ ...options, thread: run.thread, marks: [...marks, ...own] });
    if (stop) this.left -= result.arrivals.at(-1)!;
    const { halt, pc } = result.halted;
    this.isOver = (halt !== Halt.mark && halt !== Halt.step) || (stop !== undefined && this.left === 0);
    this.pc = pc;
    return result;
  }
}

const closePiece = ({ before, after }: Piece): void => [before, after].forEach((each) => each.close());

export class StepRecord {
  /** The latest pieces, in their order. */
  readonly pieces: Piece[] = [];

  constructor(
    private readonly instructions: Instructions,
    private readonly deadline: number,
  ) {}

  /** Adds a run, which begins in the process `start`. Returns false if the time was up before its end. */
  add(run: Run, start: Explorer, stop: Arrival | undefined): boolean {
    const cursor = new Cursor(start, run, stop);
    const seen = new Set<number>();
    const exits = new Set<number>();
    let gap: Gap | undefined;
    try {
      for (let count = 1; Date.now() < this.deadline; count++) {
        const { steps } = this.keep(this.step(cursor, cursor.isOver ? 0 : STEPS_IN_PIECE, gap));
        if (cursor.isOver) return true;
        for (const { pc, instruction } of steps) {
          seen.add(pc);
          if (instruction.flow === "branch") exits.add(instruction.next).add(instruction.target);
          if (instruction.flow === "call") exits.add(instruction.next);
        }
        for (const pc of exits) if (seen.has(pc)) exits.delete(pc);
        gap = undefined;
        if (count < UNBROKEN_PIECES && new Set(steps.map(({ pc }) => pc)).size > steps.length / 4) continue;
        const left = stop && { pc: stop.pc, count: cursor.left };
        cursor.advance({ marks: [...exits].slice(-MAX_EXITS).map((pc) => ({ pc, use: MarkUse.stop, limit: 1 })) });
        gap = { end: cursor.isOver ? left : { pc: cursor.pc, count: 1 }, endPc: cursor.pc };
      }
      return false;
    } finally {
      cursor.explorer.close();
    }
  }

  /** Steps the end of the last gap too, which is the last round of a loop. Returns false if that cannot be done. */
  narrowLastGap(): boolean {
    const index = this.pieces.findLastIndex(({ gap }) => gap);
    if (index < 1) return false;
    const { run, after: start } = this.pieces[index - 1]!;
    const { end, endPc } = this.pieces[index]!.gap!;
    const pc = this.startOfRound(endPc, index);
    if (pc === undefined) return false;
    const counter = new Cursor(start, run, end);
    const cursor = new Cursor(start, run, end);
    try {
      const { arrivals, halted } = counter.advance({ marks: [{ pc, use: MarkUse.count }], room: MAX_ROUNDS });
      if (halted.overflowed) return false;
      // The round before the last is included, as the last may have only just begun.
      const limit = arrivals[0]! - 1;
      if (limit > 0) cursor.advance({ marks: [{ pc, use: MarkUse.stop, limit }] });
      const piece = this.step(cursor, UNBROKEN_PIECES * STEPS_IN_PIECE, limit > 0 ? { endPc: pc } : undefined);
      if (cursor.isOver) {
        this.pieces[index]!.gap = undefined;
        this.pieces.splice(index, 0, piece);
      } else closePiece(piece);
      return cursor.isOver;
    } finally {
      counter.explorer.close();
      cursor.explorer.close();
    }
  }

  close(): void {
    this.pieces.splice(0).forEach(closePiece);
  }

  /** The last instruction that has been stepped and is at `pc` or leads there. */
  private startOfRound(pc: number, index: number): number | undefined {
    for (const { steps } of this.pieces.slice(0, index).reverse()) {
      const last = steps.findLastIndex((step) =>
        [step.pc, step.instruction.next, step.instruction.target].includes(pc),
      );
      if (last >= 0) return steps[last]!.pc;
    }
    return undefined;
  }

  private step(cursor: Cursor, count: number, gap: Gap | undefined): Piece {
    const { explorer, run } = cursor;
    const before = explorer.copy();
    const trace =
      count > 0 ? cursor.advance({ marks: [], steps: count, tracing: Tracing.steps, room: count }).trace : [];
    const steps = trace.map(({ pc, registers }) => ({
      pc,
      registers,
      instruction: this.instructions.at(pc, explorer.process),
    }));
    return { run, steps, gap, before, after: explorer.copy(), endPc: cursor.pc, ...explorer.stateOf(run.thread) };
  }

  private keep(piece: Piece): Piece {
    if (this.pieces.push(piece) > MAX_PIECES) closePiece(this.pieces.shift()!);
    return piece;
  }
}
