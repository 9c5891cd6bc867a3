/** The threads of one run, each as a tape. */
import { MAX_THREADS } from "../values/addresses.js";
import type { Facts } from "../inputs/facts.js";
import { Path, type Diversion, type Paths } from "../inputs/path.js";
import type { Site } from "../inputs/program.js";
import { Unmodelled } from "../values/terms.js";
import type { Turns } from "./call-order.js";
import type { Compiler } from "./compiler.js";
import { copyStack, type Frame, type Point } from "./interpreter.js";
import type { Outset } from "./prelude.js";
import type { Step } from "./step.js";
import { Tape } from "./symbolic-trace.js";

/** What all models of a node are made from. */
export interface Ground {
  compiler: Compiler;
  paths: Paths;
  facts: Facts;
  outset: Outset;
  /** Throws when the time is up. */
  checkTime(): void;
}

export interface Crash {
  thread: number;
  /** It is a division, and otherwise an access. */
  isArithmetic: boolean;
  /** Whether it may be the access of an instruction, or within a call of a library. */
  mayBeAt(site: Site): boolean;
  mayBeIn(call: Site): boolean;
  /** The sites at which a replay has crashed in another way. */
  excluded: Set<string>;
}

/** To follow every path to its end, perhaps with a crash there, or to take one thread off its path. */
export type Aim = { turns: Turns } & (
  | { kind: "reproduce"; crash?: Crash }
  | { kind: "predict"; thread: number; diversion: Diversion }
  | { kind: "survey"; notice(tape: Tape, decision: Point, taken: number): void }
);

export class Model {
  /** In the order in which they have been come across, so that each follows its creator. */
  readonly tapes: Tape[] = [];
  /** The values that are left open. */
  readonly unknowns = new Set<string>();
  /** Why there may be schedules that the constraints do not allow. */
  readonly doubts = new Set<string>();
  readonly crash: Crash | undefined;
  readonly survey: Extract<Aim, { kind: "survey" }>["notice"] | undefined;
  readonly source: number;
  readonly firstThreadLocals: number;
  readonly checkTime: () => void;

  constructor(
    readonly ground: Ground,
    readonly aim: Aim,
  ) {
    const { outset, facts, paths, compiler, checkTime } = ground;
    this.crash = aim.kind === "reproduce" ? aim.crash : undefined;
    this.survey = aim.kind === "survey" ? aim.notice : undefined;
    this.source = paths.stored.source;
    this.checkTime = checkTime;
    this.firstThreadLocals = outset.threadPointer - compiler.program.threadLocals.size;
    this.addThread(facts.first, copyStack(outset.stack)).heldLocks = outset.heldLocks;
  }

  /** Whether the thread has to get to the end of its path. */
  follows(thread: number): boolean {
    return this.aim.kind === "predict" ? this.aim.thread === thread : this.aim.kind === "reproduce";
  }

  addThread(id: number, stack: Frame, creator?: Step): Tape {
    const { aim, ground } = this;
    const number = ground.facts.numberOf(id);
    if (number > MAX_THREADS) throw new Unmodelled(`more than ${MAX_THREADS} threads`);
    const path = new Path(ground.paths, id, aim.kind === "predict" && aim.thread === id ? aim.diversion : undefined);
    return this.tapes[this.tapes.push(new Tape(this, id, number, path, stack, creator)) - 1]!;
  }
}
