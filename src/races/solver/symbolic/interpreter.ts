/**
 * Runs IR that compiler.ts has turned into closures. The interpreter has only the thread's call stack and registers.
 * For all else (memory, logged decisions, library calls) it turns to its `Host`, of which there are two: `Prelude`
 * before the first thread is created, and `SymbolicTrace` after.
 */
import type { Instruction } from "../../ir/model.js";
import type { Note } from "../../../recording/paths/embedded.js";
import type { Known } from "../values/bits.js";
import type { Choice } from "../inputs/path.js";
import type { Site, Unit } from "../inputs/program.js";
import type { Evaluator, Value } from "../values/terms.js";

/**
 * How a step is ordered with its thread's earlier stores, which may still be in the store buffer:
 * - `plain` stores nothing that can be delayed, and does not wait for them.
 * - `store` may be delayed itself.
 * - `release` may be delayed too, but does not overtake them.
 * - `barrier` keeps all later stores from overtaking them.
 * - `fenced` waits until they have reached memory, and its own stores are not delayed.
 */
export type MemoryOrder = "plain" | "store" | "release" | "barrier" | "fenced";

/** The further decisions that lead from one label of a branch or switch to a failing assertion. */
export interface FailureRoute {
  choices: Choice[];
  assertion: Site;
}

/** An instruction in the program. `note` says what `friday cc` has added there: a hook, or logging. */
export interface Point extends Site {
  unit: Unit;
  instruction: Instruction;
  note: Note | undefined;
  /** For a logged decision: the routes to a failure from each of its labels. */
  failureRoutes?: FailureRoute[][];
}

export interface Host extends Evaluator {
  /** The thread passes the hook of a site, which begins a new step. */
  begin(site: Site, memoryOrder: MemoryOrder): void;
  allocate(point: Point, size: Value): Value;
  threadLocal(offset: number): Value;
  /** In the caller: copies an argument that is passed by value in memory, and returns the copy's address. */
  copyArgument(address: Value, size: number): Value;
  /** In the callee: the address at which it finds such an argument. */
  findCopy(point: Point, address: Value): Value;
  unknown(point: Point, what: string, width: number): Value;
  /** The thread crashes unless the condition is 1. */
  ensure(condition: Value): void;
  /** These three decide a logged branch, switch and indirect call. They return undefined where the path ends. */
  branch(point: Point, condition: Value): boolean | undefined;
  choose(point: Point, value: Value, cases: Known[]): number | undefined;
  target(point: Point, address: Value): Known | undefined;
  /** Calls a function that has no IR. */
  callExternal(point: Point, name: string, args: Value[]): Value;
  /** A function with IR has returned to an indirect call, which might also have gone to a library. */
  returnedToIndirectCall(point: Point): void;
  /** `main` returns, or the start function of another thread. */
  finish(point: Point, result: Value): void;
}

export type Action = (thread: Interpreter, registers: Value[], frame: Frame) => void;

export interface Routine {
  code: Action[];
  points: Point[];
  /** The initial registers: the parameters come first, and the constants are filled in. */
  registers: Value[];
  parameterCount: number;
  /** It has no hook, no logging and no result, so a call of it can be skipped. */
  hasNoEffect: boolean;
}

export interface Frame {
  routine: Routine;
  registers: Value[];
  next: number;
  /** All its arguments, including the variadic ones. */
  args: Value[];
  /** The caller's register that gets the result. */
  result: number;
  caller: Frame | undefined;
}

export const enter = (routine: Routine, args: Value[], caller?: Frame, result = 0): Frame => {
  const registers = routine.registers.slice();
  for (let i = Math.min(args.length, routine.parameterCount); i-- > 0;) registers[i] = args[i]!;
  return { routine, registers, next: 0, args, result, caller };
};

export function copyStack(top: Frame): Frame {
  const frames: Frame[] = [];
  for (let frame: Frame | undefined = top; frame; frame = frame.caller) frames.push(frame);
  return frames.reduceRight<Frame | undefined>(
    (caller, frame) => ({ ...frame, registers: frame.registers.slice(), caller }),
    undefined,
  )!;
}

export class Interpreter {
  /** How many more instructions `run` may execute. The host sets it to zero to stop it. */
  fuel = 0;

  constructor(
    readonly host: Host,
    public frame: Frame,
  ) {}

  /** The instruction that is running. */
  get point(): Point {
    return this.frame.routine.points[this.frame.next - 1]!;
  }

  run(fuel: number): void {
    for (this.fuel = fuel; this.fuel-- > 0;) {
      const { frame } = this;
      frame.routine.code[frame.next++]!(this, frame.registers, frame);
    }
  }
}
