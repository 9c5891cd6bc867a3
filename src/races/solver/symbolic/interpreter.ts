/** Runs IR that has been compiled to closures. What lies outside the thread's own registers is up to its world. */
import type { Instruction } from "../../ir/model.js";
import type { Note } from "../../../recording/paths/embedded.js";
import type { Known } from "../values/bits.js";
import type { Choice } from "../inputs/path.js";
import type { Site, Unit } from "../inputs/program.js";
import type { Accessor, Value } from "../values/terms.js";

/**
 * How a step stands to the thread's earlier stores. A plain `store` may be delayed, and a `release` too, but not past
 * those. No later store passes them after a `barrier`. A `fenced` step waits for them, and its own are not delayed.
 */
export type Manner = "plain" | "store" | "release" | "barrier" | "fenced";

/** The decisions that lead from one way out of another to the failure of an assertion. */
export interface Failing {
  choices: Choice[];
  assertion: Site;
}

export interface Point extends Site {
  unit: Unit;
  instruction: Instruction;
  note: Note | undefined;
  /** For a logged decision, by its labels. */
  failing?: Failing[][];
}

export interface World extends Accessor {
  /** The thread passes the hook of a site. */
  begin(site: Site, manner: Manner): void;
  allocate(point: Point, size: Value): Value;
  threadLocal(offset: number): Value;
  /** Gives the address of a copy. */
  copyArgument(address: Value, size: number): Value;
  /** Gives the address at which a function has found such a copy. */
  findCopy(point: Point, address: Value): Value;
  unknown(point: Point, what: string, width: number): Value;
  /** The thread would crash unless this is 1. */
  ensure(condition: Value): void;
  /** These are for what is logged. They give nothing where the path ends. */
  branch(point: Point, condition: Value): boolean | undefined;
  choose(point: Point, value: Value, cases: Known[]): number | undefined;
  target(point: Point, address: Value): Known | undefined;
  /** Calls a function that has no IR. */
  callOut(point: Point, name: string, given: Value[]): Value;
  /** A function with IR has returned to a call that is not known to call such a one. */
  cameBack(point: Point): void;
  /** `main` returns, or the first function of another thread. */
  finish(point: Point, result: Value): void;
}

export type Action = (thread: Interpreter, registers: Value[], frame: Frame) => void;

export interface Routine {
  code: Action[];
  points: Point[];
  /** The registers that it begins with: its parameters first, and its constants in place. */
  registers: Value[];
  parameterCount: number;
  /** Nobody can tell whether it has run. */
  isInert: boolean;
}

export interface Frame {
  routine: Routine;
  registers: Value[];
  next: number;
  /** All its arguments. */
  given: Value[];
  /** The register of the caller's that gets the result. */
  result: number;
  caller: Frame | undefined;
}

export const enter = (routine: Routine, given: Value[], caller?: Frame, result = 0): Frame => {
  const registers = routine.registers.slice();
  for (let i = Math.min(given.length, routine.parameterCount); i-- > 0;) registers[i] = given[i]!;
  return { routine, registers, next: 0, given, result, caller };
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
  /** How many more instructions it may run for now. The world sets it to zero to stop it. */
  fuel = 0;

  constructor(
    readonly world: World,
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
