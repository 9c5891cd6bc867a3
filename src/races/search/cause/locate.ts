/** Turns "this instruction, in this run" into a point of the plan, at which the schedule can get a position. */
import { Halt, MarkUse } from "../../../agent/abi/protocol.js";
import { overlap, type Range } from "../../../support/collections.js";
import { accessesOf, checksumOf, type Instructions } from "../../execution/instructions.js";
import { segmentKey, type Point } from "../../execution/plan.js";
import { watchRuns, type Repetition, type Run } from "./runs.js";
import { StepRecord, type Arrival } from "./steps.js";

/** Each arrival before a position costs a trap in every replay, so there is none beyond this many in a run. */
const MAX_ARRIVALS = 100_000;

/** A point, with a checksum of the registers there if that is known. */
export type CheckedPoint = Point & { registers?: number };

/** The last execution of `pc` in the run that `matches`, or with `skip`, an earlier one. */
export interface Wanted {
  run: Run;
  pc: number;
  matches(registers: Buffer, threadPointer: number): boolean;
  skip: number;
}

export const pointIn = ({ thread, event, calls, arrivals }: Run, pc: number, arrival: number): Point => ({
  thread,
  event,
  calls,
  pc,
  nth: (arrivals.get(pc) ?? 0) + arrival,
});

export function locate(
  repetition: Repetition,
  instructions: Instructions,
  from: number,
  wanted: Wanted[],
): Map<Wanted, CheckedPoint> {
  const points = new Map<Wanted, CheckedPoint>();
  const miscounted = new Set<string>();
  let start: { registers: Buffer; threadPointer: number };
  const inSegment = (run: Run): Wanted[] =>
    wanted.filter(
      (each) => segmentKey(each.run) === segmentKey(run) && !run.isPartial && !miscounted.has(segmentKey(run)),
    );
  watchRuns(repetition, from, {
    before: (run, explorer) => {
      const pcs = new Set(inSegment(run).map(({ pc }) => pc));
      if (pcs.size > 0) start = explorer.stateOf(run.thread);
      return { marks: [...pcs].map((pc) => ({ pc, use: MarkUse.call })), room: MAX_ARRIVALS };
    },
    after: (run, { entries, halted, overflowed }, explorer) => {
      if (overflowed) miscounted.add(segmentKey(run));
      // A thread that halts at a mark has arrived there, but runs the instruction only as the first of its next run.
      const hasHaltedAtLast =
        (halted.halt === Halt.mark || halted.halt === Halt.step) && entries.at(-1)?.pc === halted.pc;
      for (const each of inSegment(run).filter((one) => one.run.key === run.key)) {
        const executed = [{ pc: run.pc, arrival: 0, ...start }, ...(hasHaltedAtLast ? entries.slice(0, -1) : entries)];
        const found = executed
          .filter(({ pc, registers }) => pc === each.pc && each.matches(registers, start.threadPointer))
          .at(-1 - each.skip);
        if (!found) continue;
        const registers = checksumOf(instructions.at(each.pc, explorer.process), found.registers);
        points.set(each, { ...pointIn(run, each.pc, found.arrival), registers });
      }
    },
  });
  return points;
}

/** A write on a page that was too busy to trace. */
export interface UntracedWrite extends Range {
  run: Run;
  stop: Arrival | undefined;
  pc?: number;
}

/** Gives each write its `pc`, by stepping its run. That fails for one that is made in a long loop. */
export function stepToWrites(
  repetition: Repetition,
  instructions: Instructions,
  from: number,
  writes: UntracedWrite[],
): void {
  if (writes.length === 0) return;
  watchRuns(repetition, from, {
    before: (run, explorer) => {
      const own = writes.filter((each) => each.run.key === run.key);
      const record = new StepRecord(instructions, repetition.deadline);
      try {
        if (own.length > 0 && record.add(run, explorer, own[0]!.stop))
          for (const write of own) write.pc = lastWriteTo(write, record);
      } finally {
        record.close();
      }
      return { marks: [] };
    },
  });
}

function lastWriteTo(range: Range, { pieces }: StepRecord): number | undefined {
  const valueIn = ({ after }: (typeof pieces)[number]): Buffer =>
    after.process.read(range.start, range.end - range.start);
  for (const piece of pieces.toReversed()) {
    if (!valueIn(piece).equals(valueIn(pieces.at(-1)!))) return undefined;
    const step = piece.steps.findLast(
      ({ instruction, registers }) =>
        !instruction.isInexact &&
        accessesOf(instruction, registers, piece.threadPointer).some((each) => each.writes && overlap(each, range)),
    );
    // If the thread went on through a gap, the same instruction may have run again there.
    const later = pieces[pieces.indexOf(piece) + 1];
    const isInLoop = later?.gap && piece.steps.filter(({ pc }) => pc === step?.pc).length > 1;
    if (step) return isInLoop ? undefined : step.pc;
  }
  return undefined;
}
