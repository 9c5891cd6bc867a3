/**
 * Finds the moment at which a thread's failure was settled, and records the instructions that it executed before.
 * That is its fault, or its call of a function such as `__assert_fail`. What follows only reports the failure.
 */
import { syscallName } from "../../../agent/link.js";
import { Halt, MarkUse } from "../../../agent/abi/protocol.js";
import { contains } from "../../../support/collections.js";
import { stackPointerOf } from "../../execution/instructions.js";
import { firstEventOfProgram } from "../tracer.js";
import type { Program, Role } from "./program.js";
import { watchRuns, type Repetition, type Run } from "./runs.js";
import { stopOf, type Arrival, type StepRecord } from "./steps.js";

/** How many of the failing thread's events are searched, and how many of its runs before the failure are stepped. */
const EVENTS = 96;
const STEPPED_RUNS = 16;
const MAX_CALLS = 10_000;
/** A run that begins no further than this from the end of the last has only passed a syscall or such. */
const MAX_SKIP = 15;
/** A handler runs at least this far below the fault, or on another stack. Otherwise it has been left by `longjmp`. */
const MIN_SIGNAL_FRAME = 1024;
const MAX_STACK = 8 << 20;

/** The thread that has ended the program: by a crash, or else by a call of `exit`. */
export interface Failing {
  thread: number;
  hasCrashed: boolean;
}

export interface Moment {
  kind: "fault" | Role;
  run: Run;
  /** The faulting instruction, or the function's entry. */
  pc: number;
  /** For a call. */
  arrival?: Arrival;
  /** For a fault. */
  signal?: number;
}

/** `moments` are in their order, and lack the faults from which the thread has recovered. */
function decisive(moments: Moment[], hasCrashed: boolean): Moment | undefined {
  const last = (kind: Moment["kind"], end = moments.length): number =>
    moments.slice(0, end).findLastIndex((each) => each.kind === kind);
  if (!hasCrashed) return moments.find(({ kind }) => kind === "exit");
  const terminated = last("terminate");
  const thrown =
    terminated >= 0 && last("throw", terminated) > last("endCatch", terminated) ? last("throw", terminated) : -1;
  // `abort` calls `raise`.
  const aborted = last("abort") - Number(moments[last("abort") - 1]?.kind === "abort");
  const [first] = [Math.max(last("fault"), last("assertion"), thrown), aborted].filter((index) => index >= 0);
  return moments[first ?? -1];
}

/** Fills `record`. Returns nothing if the moment is not found, as in a program without symbols, or the time is up. */
export function recordFailure(
  repetition: Repetition,
  program: Program,
  { thread, hasCrashed }: Failing,
  record: StepRecord,
): (Moment & { from: number }) | undefined {
  const { events, length } = repetition.trialRunner.expectedEvents;
  let event = length - 1;
  for (let left = EVENTS; left > 0 && event >= 0; left--) event = events[event]!.previous;
  const from = Math.max(event + 1, firstEventOfProgram(repetition.trialRunner));

  const marks = program
    .entriesOf("assertion", "abort", "exit", "throw", "endCatch", "terminate")
    .map((pc) => ({ pc, use: MarkUse.call }));
  let moments: Moment[] = [];
  const runs: { run: Run; stop: Arrival | undefined; isJump: boolean }[] = [];
  let endPc: number | undefined;
  let faultStack = Infinity;
  const isWhole = watchRuns(repetition, from, {
    before: (run) => ({ marks: run.thread === thread ? marks : [], room: MAX_CALLS }),
    after: (run, { halted, entries, arrivals }, explorer) => {
      if (run.thread !== thread || run.isPartial) return;
      const isJump = endPc !== undefined && Math.abs(run.pc - endPc) > MAX_SKIP;
      runs.push({ run, stop: stopOf(halted, arrivals), isJump });
      endPc = halted.pc;
      for (const { pc, arrival } of entries)
        moments.push({ kind: program.functions.get(pc)!, run, pc, arrival: { pc, count: arrival } });
      const stackPointer = stackPointerOf(explorer.stateOf(thread).registers);
      const hasLeftHandler =
        (halted.halt === Halt.call && syscallName(halted.detail) === "rt_sigreturn") ||
        contains({ start: faultStack - MIN_SIGNAL_FRAME, end: faultStack + MAX_STACK }, stackPointer);
      if (hasLeftHandler) moments = moments.filter(({ kind }) => kind !== "fault");
      if (halted.halt !== Halt.fault) return;
      moments.push({ kind: "fault", run, pc: halted.pc, signal: halted.detail });
      faultStack = stackPointer;
    },
  });
  const moment = isWhole ? decisive(moments, hasCrashed) : undefined;
  if (!moment) return undefined;

  const before = runs.slice(0, runs.findIndex(({ run }) => run === moment.run) + 1).slice(-STEPPED_RUNS);
  // The steps cannot be followed back across the start or the end of a signal handler.
  const unbroken = before.slice(
    Math.max(
      before.findLastIndex(({ isJump }) => isJump),
      0,
    ),
  );
  const stops = new Map(unbroken.map(({ run, stop }) => [run.key, run === moment.run ? moment.arrival : stop]));
  let recorded = 0;
  watchRuns(repetition, from, {
    before: (run, explorer) => {
      if (stops.has(run.key)) recorded += Number(record.add(run, explorer, stops.get(run.key)));
      return { marks: [] };
    },
  });
  return recorded === stops.size ? { ...moment, from } : undefined;
}
