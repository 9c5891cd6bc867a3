/**
 * The execution of a thread that is not bound to its recorded path. It makes the same steps as a symbolic trace, but
 * only one at a time: once the machine has performed a step, the values that it has read are known, and they decide
 * the branches up to the next hook. So such a thread can take a branch that the recorded run did not, and go on beyond
 * the place at which the program's end stopped it. In return its steps hold for one schedule only.
 */
import { PAGE_SIZE } from "../../../agent/abi/protocol.js";
import { CallClass } from "../../../agent/abi/paths.js";
import type { Site } from "../inputs/program.js";
import { dependsOnArguments, modelOf } from "../library/index.js";
import { endThread, isTimedWait } from "../library/threads.js";
import { FAILURES } from "../symbolic/assertions.js";
import type { MemoryOrder, Point } from "../symbolic/interpreter.js";
import type { RecordedCall } from "../symbolic/setup.js";
import { Step } from "../symbolic/step.js";
import { SymbolicTrace, type TraceContext } from "../symbolic/symbolic-trace.js";
import { Descriptor } from "../values/addresses.js";
import type { Known, Operator } from "../values/bits.js";
import { Kind, OPAQUE, Term, Unmodelled, isKnown, type Value } from "../values/terms.js";
import type { CRASHES } from "./failures.js";
import { valueIn } from "./machine.js";

/** A thread is given up if it executes so many instructions without a hook. */
const MAX_INSTRUCTIONS = 1 << 22;
const EXITS = ["exit", "_exit", "_Exit", "quick_exit"];
const TRAPS = ["llvm.trap", "_ZSt9terminatev"];
const STANDARD_STREAMS: Value[] = [1, 2];

export interface ConcolicContext extends TraceContext {
  /** What the recorded run got from this thread's `index`th call at a site. */
  recordedCall(thread: number, site: Site, index: number): RecordedCall | undefined;
  /** A thread has gone to the label with this index. `isFixed` says that this depended on nothing that it has read. */
  onBranch(trace: ConcolicTrace, point: Point, label: number, isFixed: boolean): void;
  onInstructions(count: number): void;
}

/** Why a thread has no more steps. At `exit` it is about to end the program, which the other threads may outrun. */
export type Halt = { kind: "ended" | "exit" | (typeof CRASHES)[number] } | { kind: "unmodelled"; what: string };

export class ConcolicTrace extends SymbolicTrace {
  declare readonly execution: ConcolicContext;
  halt: Halt | undefined;
  /** The last library call that it has come to. */
  call: { name: string; firstPointer: Value | undefined } | undefined;
  /** The steps that are yet to be performed. There are several if one instruction has made them. */
  private readonly queue: Step[] = [this.step];
  /** The steps since the last hook, which do not know the next one yet. */
  private sinceHook: Step[] = [this.step];
  private readonly callCounts = new Map<string, number>();

  override get isAtFirstCall(): boolean {
    return !this.creator && this.step.index === 0;
  }

  override at(index: number): Step | undefined {
    return this.queue[index - this.position];
  }

  /** To be called when the machine has performed the thread's next step. Executes the thread up to the one after. */
  proceed(): void {
    this.queue.shift();
    if (this.queue.length > 0 || this.halt) return;
    const { interpreter, step } = this;
    try {
      let count = 0;
      for (; this.queue.length === 0 && !this.halt; count++) {
        if (count === MAX_INSTRUCTIONS) throw new Unmodelled("so long a computation");
        interpreter.run(1);
      }
      this.execution.onInstructions(count);
    } catch (error) {
      if (!(error instanceof Unmodelled)) throw error;
      this.step = step;
      this.giveUp(error.message);
    }
  }

  giveUp(what: string): void {
    this.queue.length = 0;
    this.halt = { kind: "unmodelled", what };
  }

  override end(): undefined {
    this.halt = { kind: "ended" };
    return undefined;
  }

  override begin(site: Site, memoryOrder: MemoryOrder, hooks = 1): void {
    if (hooks > 0) this.arriveAt(site);
    const { index } = this.step;
    this.step = new Step(this, site, memoryOrder, hooks, false, 0, Infinity);
    this.step.index = index + 1;
    this.queue.push(this.step);
    this.sinceHook.push(this.step);
  }

  /** What follows a step that has been performed is computed at once. It stays a term, for the report's slice. */
  override defer(term: Term): Value {
    if (this.queue.length === 0 && term.kind === Kind.computed) {
      const op = term.detail as Operator;
      const [a, b, c] = [term.a, term.b, term.c].map(valueIn);
      if (a !== undefined && op.name === "select") term.value = a ? b : c;
      else if (a !== undefined && b !== undefined && c !== undefined) term.value = op.apply(a, b, c);
    }
    this.step.terms.push(term);
    return term;
  }

  override assume(condition: Value, kind: number = Kind.branch): void {
    if (condition !== 1) this.defer(new Term(kind, 0, condition));
  }

  override ensure(condition: Value): void {
    if (valueIn(condition) !== 0) return;
    this.assume(condition);
    this.halt = { kind: "division by zero" };
  }

  override allocate(site: Site, size: Value, area?: number): number {
    return super.allocate(site, valueIn(size) ?? size, area);
  }

  override branch(point: Point, condition: Value): boolean {
    const outcome = this.decide(condition) === 1;
    this.execution.onBranch(this, point, outcome ? 0 : 1, isKnown(condition));
    return outcome;
  }

  override choose(point: Point, value: Value, cases: Known[]): number {
    const { labels } = point.instruction;
    const chosen = cases.indexOf(this.decide(value)) + 1;
    this.execution.onBranch(this, point, labels.indexOf(labels[chosen]!), isKnown(value));
    return chosen;
  }

  override target(point: Point, address: Value): Known | undefined {
    const target = this.decide(address);
    if (target >= PAGE_SIZE) return target;
    this.arriveAt(point);
    this.halt = { kind: "null dereference" };
    return undefined;
  }

  override finish(point: Point, result: Value): void {
    if (point.note) this.callExternal(point, "exit", [result]);
    else endThread(this, point, result, 0);
  }

  override callExternal(point: Point, name: string, given: Value[]): Value {
    const pointers = point.instruction.operands.slice(1).map(({ type }) => type.kind === "pointer");
    this.call = { name, firstPointer: given[pointers.indexOf(true)] };
    const hooks = point.note && !this.isAtFirstCall ? 1 : 0;
    if (hooks > 0) this.arriveAt(point);
    if (name === "pthread_exit") endThread(this, point, given[0]!, 1);
    else if (EXITS.includes(name)) this.halt = { kind: "exit" };
    else if (FAILURES.includes(`@${name}`) || TRAPS.includes(name)) this.halt = { kind: "assertion" };
    if (this.halt) return 0;

    const { memoryOrder, model } = modelOf(point, name);
    const args = given.map((value) => valueIn(value) ?? value);
    const callClass = point.note?.logs;
    const recorded = callClass ? this.takeRecordedCall(point, name, args) : undefined;
    this.begin(point, memoryOrder, hooks);
    this.step.isCall = true;
    this.step.callRank = recorded?.rank;
    // The models get known values, so this is how a slice finds where the pointer came from.
    if (this.call.firstPointer !== undefined) this.defer(new Term(Kind.unknown, 0, this.call.firstPointer));
    if (callClass && !name.startsWith("pthread_")) this.store(this.descriptor + Descriptor.errno, 4, OPAQUE);
    const logged = dependsOnArguments(name) ? undefined : (recorded?.result ?? (isTimedWait(name) ? 0 : undefined));
    const [a = 0, b = 0, c = 0, d = 0] = args;
    return model({ trace: this, point, name, args, logged, returns: true }, a, b, c, d) ?? 0;
  }

  /** Input and output have to be the recorded ones, in their order. Only the standard streams may get other text. */
  private takeRecordedCall(point: Point, name: string, [first = 0]: Value[]): RecordedCall | undefined {
    const index = this.callCounts.get(point.key) ?? 0;
    this.callCounts.set(point.key, index + 1);
    const recorded = this.execution.recordedCall(this.id, point, index);
    const callClass = point.note!.logs!;
    const isOrdered = callClass === CallClass.send || this.execution.goal.callOrder.includes(callClass);
    if (!recorded && isOrdered && !(name === "write" && STANDARD_STREAMS.includes(first)))
      throw new Unmodelled(`a call of ${name} that the log does not have`);
    return recorded;
  }

  private arriveAt(site: Site): void {
    for (const step of this.sinceHook) step.next = site;
    this.sinceHook = [];
  }

  private decide(value: Value): Known {
    const known = valueIn(value);
    if (known === undefined) throw new Unmodelled("a branch on a value that is not known");
    if (!isKnown(value)) this.assume(value);
    return known;
  }
}
