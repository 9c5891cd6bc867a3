/** The symbolic execution of a whole run: a symbolic trace for each thread, and what those share. */
import { Path } from "../inputs/path.js";
import { MAX_THREADS } from "../values/addresses.js";
import { Unmodelled } from "../values/terms.js";
import { copyStack, type Frame } from "./interpreter.js";
import type { Crash, Goal, SolverInputs } from "./setup.js";
import type { Step } from "./step.js";
import { SymbolicTrace, type LibraryModels, type TraceContext } from "./symbolic-trace.js";

export class SymbolicExecution implements TraceContext {
  /** A thread's trace is appended when its creator's trace gets to the `pthread_create`, so this list grows. */
  readonly traces: SymbolicTrace[] = [];
  readonly unknowns = new Set<string>();
  readonly caveats = new Set<string>();
  readonly crash: Crash | undefined;
  readonly source: number;
  readonly firstThreadLocals: number;

  constructor(
    readonly inputs: SolverInputs,
    readonly library: LibraryModels,
    readonly goal: Goal,
  ) {
    const { initialState, facts, paths, compiler } = inputs;
    this.crash = goal.kind === "reproduce" ? goal.crash : undefined;
    this.source = paths.stored.source;
    this.firstThreadLocals = initialState.threadPointer - compiler.program.threadLocals.size;
    const first = this.addThread(facts.first, copyStack(initialState.stack));
    first.heldLocks = initialState.heldLocks;
  }

  mustFinishPath(thread: number): boolean {
    return this.goal.kind === "predict" ? this.goal.thread === thread : this.goal.kind === "reproduce";
  }

  addThread(id: number, stack: Frame, creator?: Step): SymbolicTrace {
    const { goal, inputs } = this;
    const number = inputs.facts.numberOf(id);
    if (number > MAX_THREADS) throw new Unmodelled(`more than ${MAX_THREADS} threads`);
    const diversion = goal.kind === "predict" && goal.thread === id ? goal.diversion : undefined;
    const trace = new SymbolicTrace(this, id, number, new Path(inputs.paths, id, diversion), stack, creator);
    this.traces.push(trace);
    return trace;
  }
}
