/** Finds the call of `free` that left dangling the pointer through which a thread then read. */
import { MarkUse } from "../../../agent/abi/protocol.js";
import type { Mark } from "../../execution/explorer.js";
import type { Point } from "../../execution/plan.js";
import { pointIn } from "./locate.js";
import type { Program } from "./program.js";
import { watchRuns, type Repetition, type Run } from "./runs.js";
import type { Input } from "./slice.js";

const MAX_CALLS = 50_000;

export interface Free {
  run: Run;
  point: Point;
}

/**
 * For each read, another thread's last `free` of a pointer from which its address was made. There is none if the reader
 * has allocated memory since, as it may then have been given the same block.
 */
export function findFrees(repetition: Repetition, program: Program, from: number, reads: Input[]): Map<Input, Free> {
  const frees = new Map<Input, Free>();
  const ahead = new Set(reads);
  const reader = reads[0]?.piece.run.thread;
  const marksOf = (role: "free" | "allocate"): Mark[] =>
    program.entriesOf(role).map((pc) => ({ pc, use: MarkUse.call }));
  const marks = { reader: marksOf("allocate"), others: marksOf("free") };
  const isInTime =
    reads.length > 0 &&
    watchRuns(repetition, from, {
      before: ({ thread }) => ({ marks: thread === reader ? marks.reader : marks.others, room: MAX_CALLS }),
      after: (run, { entries, overflowed }) => {
        for (const read of ahead) {
          const isLast = run.key === read.piece.run.key;
          const hasAllocated = isLast
            ? read.piece.steps.slice(0, read.index).some(({ pc }) => program.functions.get(pc) === "allocate")
            : entries.length > 0;
          const call = entries.findLast(
            ({ address }) => address > 0 && address <= read.start && read.bases.includes(address),
          );
          if (overflowed || (run.thread === reader && hasAllocated)) frees.delete(read);
          else if (call && run.thread !== reader && !run.isPartial)
            frees.set(read, { run, point: pointIn(run, call.pc, call.arrival) });
          if (isLast) ahead.delete(read);
        }
      },
    });
  return isInTime ? frees : new Map();
}
