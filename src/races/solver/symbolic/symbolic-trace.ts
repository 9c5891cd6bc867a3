/**
 * The symbolic execution of one thread along its recorded path, which produces the thread's steps.
 *
 * The interpreter runs the thread's IR with this class as its host. Every read of shared memory yields a new term.
 * Every logged branch goes the way that the path says, and adds the condition that it does so. So a trace depends on no
 * other thread and on no schedule: a schedule only decides which values the reads get, and so whether the conditions
 * hold.
 *
 * A run can have millions of steps, so they are produced on demand, and dropped when they are no longer needed.
 */
import { roundUp } from "../../../support/numbers.js";
import { PathSource, RecordKind } from "../../../agent/abi/paths.js";
import { isSystemHeader } from "../../../support/system-files.js";
import { AREA_SIZE, Area, Descriptor, areaOf } from "../values/addresses.js";
import { wrap, type Known } from "../values/bits.js";
import type { Path } from "../inputs/path.js";
import { describeSite, type Site } from "../inputs/program.js";
import { Evaluator, Kind, Term, Unmodelled, isKnown, type Value } from "../values/terms.js";
import { Interpreter, type Frame, type MemoryOrder, type Point, type Host } from "./interpreter.js";
import type { Crash, Goal, SolverInputs } from "./setup.js";
import { Step, type Trace } from "./step.js";

/** How many instructions are interpreted at a time. */
const FUEL = 1 << 11;
/** So many of the newest steps are not handed out yet, because `close` may still merge them. */
const WITHHELD = 2;
const BLOCK_ALIGNMENT = 16;
/** The room for a block whose size depends on the schedule. */
const UNCERTAIN_SIZE = 2 ** 24;

/** The models of the functions that have no IR. The folder library/ implements them. */
export interface LibraryModels {
  call(trace: SymbolicTrace, point: Point, name: string, args: Value[]): Value;
  endThread(trace: SymbolicTrace, point: Point, result: Value, hooks: number): void;
  /** As `memcpy`. */
  copy(trace: SymbolicTrace, to: Value, from: Value, size: Value): Value;
}

/** What the traces of all threads share. `SymbolicExecution` implements it. */
export interface TraceContext {
  readonly inputs: SolverInputs;
  readonly goal: Goal;
  readonly library: LibraryModels;
  readonly crash: Crash | undefined;
  /** The `PathSource` of the paths. */
  readonly source: number;
  /** The address of the first thread's thread-local variables. */
  readonly firstThreadLocals: number;
  /** Describes each value that is left open, for the report. */
  readonly unknowns: Set<string>;
  /** Reasons why a schedule may exist although the constraints allow none. */
  readonly caveats: Set<string>;
  /** Whether the thread has to get to the end of its path. */
  mustFinishPath(thread: number): boolean;
  addThread(id: number, stack: Frame, creator?: Step): SymbolicTrace;
}

export class SymbolicTrace extends Evaluator implements Host, Trace {
  position = 0;
  hasEnded = false;
  lastCall: Site | undefined;
  /** How many mutexes the thread holds. With none, a lock cannot be recursive, and has a simpler model. */
  heldLocks = 0;
  /**
   * How many calls with a rank it has made, how many threads it has created, and how often it has made each input
   * syscall.
   */
  readonly counts = { orderedCalls: 0, children: 0, inputs: new Map<string, number>() };
  /** The step that is being built. */
  step: Step;
  private steps: Step[] = [];
  private forgotten = 0;
  private readonly mustExit: boolean;
  protected readonly interpreter: Interpreter;
  /** How many bytes it has allocated, by `Area`. */
  private readonly used: number[] = [0, 0];

  constructor(
    readonly execution: TraceContext,
    readonly id: number,
    readonly number: number,
    readonly path: Path,
    stack: Frame,
    readonly creator: Step | undefined,
  ) {
    super();
    this.mustExit = execution.goal.kind === "reproduce" && execution.inputs.facts.hasExited(id);
    this.interpreter = new Interpreter(this, stack);
    const site = stack.routine.points[stack.next]!;
    this.step = new Step(this, site, "plain", 0, this.isNeeded(), creator?.time ?? 0, path.until);
    this.step.isPastPath = path.isExhausted;
  }

  get descriptor(): number {
    return areaOf(this.number, Area.descriptor);
  }

  get frame(): Frame {
    return this.interpreter.frame;
  }

  /** Whether this is the first thread, and it has yet to begin the `pthread_create` at which its trace starts. */
  get isAtFirstCall(): boolean {
    return !this.creator && this.forgotten + this.steps.length === 0;
  }

  /** The innermost place on the thread's stack that is in the user's own code, and not in a system header. */
  get place(): Site {
    const pointOf = ({ routine, next }: Frame): Point => routine.points[Math.max(next - 1, 0)]!;
    for (let frame: Frame | undefined = this.frame; frame; frame = frame.caller) {
      const { source } = pointOf(frame);
      if (source && !isSystemHeader(source.file)) return pointOf(frame);
    }
    return pointOf(this.frame);
  }

  /** How many steps it has produced so far. */
  get stepCount(): number {
    return this.forgotten + this.steps.length;
  }

  get first(): number {
    return this.forgotten;
  }

  at(index: number): Step | undefined {
    while (!this.hasEnded && index >= this.forgotten + this.steps.length - WITHHELD) this.extend();
    return this.steps[index - this.forgotten];
  }

  forgetBefore(index: number): void {
    for (const step of this.steps.splice(0, index - this.forgotten)) step.forget();
    this.forgotten = index;
  }

  /** Ends the trace, because the path is over or the code has no model. */
  end(): undefined {
    if (!this.hasEnded) this.close();
    this.hasEnded = true;
    this.interpreter.fuel = 0;
    return undefined;
  }

  /** Ends the trace before a site, from which the replay lets the real thread run freely. */
  endBefore(site: Site): undefined {
    this.lastCall = site;
    return this.end();
  }

  addCaveat(site: Site, why: string): void {
    this.execution.caveats.add(`${why} ${describeSite(site)}`);
  }

  begin(site: Site, memoryOrder: MemoryOrder, hooks = 1): void {
    const { step, path } = this;
    if (hooks > 0) step.next = site;
    if (hooks > 0 && step.hooks === 0 && this.steps.length > 0) this.steps.at(-1)!.next ??= site;
    this.close();
    this.step = new Step(this, site, memoryOrder, hooks, this.isNeeded(), path.stamp?.time ?? step.time, path.until);
    this.step.isPastPath = path.isExhausted;
    this.step.mayCrash =
      this.execution.crash?.thread === this.id && path.isExhausted && this.execution.crash.mayBeAt(site);
  }

  load(address: Value, size: number, alignment = size): Value {
    return this.defer(new Term(Kind.read, 8 * size, address, 0, 1, alignment));
  }

  store(address: Value, size: number, value: Value, alignment = size): void {
    this.defer(new Term(Kind.write, 8 * size, address, value, 1, alignment));
  }

  /** Adds a condition to the step. `kind` says what happens to the thread if it is false. */
  assume(condition: Value, kind: number = Kind.branch): void {
    if (condition === 0 && kind === Kind.branch && !this.path.isDiverted)
      throw new Unmodelled("a path that contradicts what the thread has computed by itself");
    if (condition !== 1) this.defer(new Term(kind, 0, condition));
  }

  ensure(condition: Value): void {
    if (condition === 1) return;
    const { crash } = this.execution;
    if (crash?.thread === this.id && crash.isArithmetic && this.path.isExhausted) {
      this.begin(this.interpreter.point, "plain", 0);
      this.step.mayCrash = true;
    }
    this.assume(condition, Kind.safe);
  }

  unknown(point: Site, what: string, width: number): Value {
    this.execution.unknowns.add(`${what} ${describeSite(point)}`);
    return this.defer(new Term(Kind.unknown, width));
  }

  allocate(_: Site, size: Value, area: number = Area.uninitialised): number {
    const start = this.used[area]! + BLOCK_ALIGNMENT;
    this.used[area] = start + roundUp(isKnown(size) ? Number(size) : UNCERTAIN_SIZE, BLOCK_ALIGNMENT);
    if (this.used[area]! > AREA_SIZE) throw new Unmodelled("so much memory in one thread");
    return areaOf(this.number, area) + start;
  }

  copyArgument(address: Value, size: number): Value {
    const own = this.allocate(this.step.site, size);
    this.execution.library.copy(this, own, address, size);
    return own;
  }

  findCopy(_: Point, address: Value): Value {
    return address;
  }

  threadLocal(offset: number): Value {
    return (this.creator ? areaOf(this.number, Area.threadLocals) : this.execution.firstThreadLocals) + offset;
  }

  branch(point: Point, condition: Value): boolean | undefined {
    const diverted = this.path.divert(point.key);
    if (diverted === null) return this.endBefore(point);
    const outcome = diverted === undefined ? this.path.branch() : diverted === 0;
    if (outcome === undefined) return this.end();
    if (!isKnown(condition)) this.reportDecision(point, outcome ? 0 : 1);
    this.assume(outcome ? condition : this.compute("xor", 1, condition, 1));
    return outcome;
  }

  choose(point: Point, value: Value, cases: Known[]): number | undefined {
    const { labels, operands } = point.instruction;
    const diverted = this.path.divert(point.key);
    if (diverted === null) return this.endBefore(point);
    const isTraced = this.execution.source === PathSource.pt;
    const logged = diverted ?? this.take(isTraced ? RecordKind.block : RecordKind.value);
    if (logged === undefined) return this.end();
    const chosen = diverted ?? (isTraced ? point.note!.successors!.indexOf(Number(logged)) : cases.indexOf(logged) + 1);
    if (!isKnown(value)) this.reportDecision(point, labels.indexOf(labels[chosen]!));
    const isDefault = labels[chosen] === labels[0];
    const matches = cases
      .filter((_, i) => (labels[i + 1] === labels[chosen]) !== isDefault)
      .reduce<Value>(
        (any, each) => this.compute("or", 1, any, this.compute("eq", operands[0]!.type.bits, value, each)),
        0,
      );
    this.assume(this.compute("xor", 1, matches, Number(isDefault)));
    return chosen;
  }

  target(point: Point, address: Value): Known | undefined {
    const logged = this.take(RecordKind.value);
    if (logged === undefined) return this.path.isDiverted ? this.endBefore(point) : this.end();
    this.assumeEqual(address, 64, logged);
    return logged;
  }

  assumeEqual(value: Value, width: number, logged: Known): void {
    this.assume(this.compute("eq", width, value, wrap(width, logged)));
  }

  take(kind: number): Known | undefined {
    const word = this.path.take(kind);
    if (word === null) throw new Unmodelled("a path that has other records than the code would log");
    return word;
  }

  callExternal(point: Point, name: string, args: Value[]): Value {
    return this.execution.library.call(this, point, name, args);
  }

  returnedToIndirectCall(): void {}

  finish(point: Point, result: Value): void {
    if (point.note) this.execution.library.call(this, point, "exit", [result]);
    else this.execution.library.endThread(this, point, result, 0);
  }

  /** The address, or a dummy if it is null. Library models use it for accesses that a null argument turns off. */
  unlessNull(address: Value): Value {
    return this.select(64, this.compute("eq", 64, address, 0), this.descriptor + Descriptor.nowhere, address);
  }

  defer(term: Term): Value {
    if (typeof term.a === "object" && term.a.kind === Kind.merged) term.a = this.equivalentOf(term.a);
    if (typeof term.b === "object" && term.b.kind === Kind.merged) term.b = this.equivalentOf(term.b);
    if (typeof term.c === "object" && term.c.kind === Kind.merged) term.c = this.equivalentOf(term.c);
    this.step.terms.push(term);
    return term;
  }

  private reportDecision(point: Point, taken: number): void {
    const { goal } = this.execution;
    if (goal.kind === "scan")
      goal.onDecision({ thread: this.id, index: this.path.decisions - 1, point, taken, place: this.place });
  }

  private equivalentOf(merged: Term): Value {
    this.addCaveat(this.step.site, "a value is kept from an earlier round of a waiting loop");
    return merged.a;
  }

  /** Whether the schedule has to take the thread beyond this point. */
  private isNeeded(): boolean {
    return this.execution.mustFinishPath(this.id) && (this.mustExit || !this.path.isExhausted);
  }

  /**
   * Appends the current step to the trace. Of the iterations of a spin loop only the first and the last are kept: the
   * others read the same, so they can always run right after the first, which takes over their hooks.
   */
  private close(): void {
    const { step, steps, path } = this;
    if (path.stamp && path.stamp.time !== step.time) step.stamp = path.stamp;
    const first = steps.length >= 2 ? steps[steps.length - 2] : undefined;
    const middle = first && steps[steps.length - 1];
    if (first?.site === step.site && step.repeats(middle!) && middle!.repeats(first) && !middle!.mayCrash) {
      first.hooks += steps.pop()!.hooks;
      middle!.terms.forEach((term, i) => {
        term.kind = Kind.merged;
        term.a = first.terms[i]!;
      });
    }
    step.index = this.forgotten + steps.length;
    steps.push(step);
  }

  private extend(): void {
    this.execution.inputs.checkTime();
    try {
      this.interpreter.run(FUEL);
    } catch (error) {
      if (!(error instanceof Unmodelled)) throw error;
      if (this.path.isDiverted) return this.endBefore(this.interpreter.point);
      const what = `${error.message} ${describeSite(this.place)}`;
      if (this.isNeeded()) throw new Unmodelled(what);
      this.execution.caveats.add(`there is no model of ${what}`);
      this.end();
    }
  }
}
