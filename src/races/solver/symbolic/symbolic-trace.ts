/**
 * The symbolic execution of one thread along its path. Each read of shared memory gives a new term, so the steps do not
 * depend on any other thread, and are made as they are asked for.
 */
import { roundUp } from "../../ir/types.js";
import { PathSource, RecordKind } from "../../../agent/abi/paths.js";
import { AREA_SIZE, Area, Descriptor, areaOf } from "../values/addresses.js";
import { wrap, type Known } from "../values/bits.js";
import type { Path } from "../inputs/path.js";
import { describeSite, type Site } from "../inputs/program.js";
import { Accessor, Kind, Term, Unmodelled, isKnown, type Value } from "../values/terms.js";
import { Interpreter, type Frame, type Manner, type Point, type World } from "./interpreter.js";
import { callLibrary, endThread } from "../library/index.js";
import { copy } from "../library/memory.js";
import type { Model } from "./execution.js";
import { Step } from "./step.js";

const FUEL = 1 << 11;
/** The last steps may still be merged. */
const UNSETTLED = 2;
const BLOCK_ALIGNMENT = 16;
/** The room for a block whose size depends on the schedule. */
const UNCERTAIN_SIZE = 2 ** 24;

export class Tape extends Accessor implements World {
  /** How many of its steps have been performed in the run at hand. */
  position = 0;
  hasEnded = false;
  /** It ends before this call, which never returned. */
  lastCall: Site | undefined;
  heldLocks = 0;
  /** How many it has made of the calls that keep their order, of threads, and of each syscall that is input. */
  readonly counts = { turns: 0, children: 0, inputs: new Map<string, number>() };
  step: Step;
  private steps: Step[] = [];
  private forgotten = 0;
  private readonly mustExit: boolean;
  private readonly interpreter: Interpreter;
  private readonly used: number[] = [0, 0];

  constructor(
    readonly model: Model,
    /** Its id in the log, and its place in the order in which threads were made, from 1. */
    readonly id: number,
    readonly number: number,
    readonly path: Path,
    stack: Frame,
    readonly creator: Step | undefined,
  ) {
    super();
    this.mustExit = model.aim.kind === "reproduce" && model.ground.facts.hasExited(id);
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

  /** The first step that can still be had. */
  get first(): number {
    return this.forgotten;
  }

  at(index: number): Step | undefined {
    while (!this.hasEnded && index >= this.forgotten + this.steps.length - UNSETTLED) this.extend();
    return this.steps[index - this.forgotten];
  }

  forgetBefore(index: number): void {
    for (const step of this.steps.splice(0, index - this.forgotten)) step.forget();
    this.forgotten = index;
  }

  /** The path has no more to say, or nothing more can be modelled. */
  end(): undefined {
    if (!this.hasEnded) this.close();
    this.hasEnded = true;
    this.interpreter.fuel = 0;
    return undefined;
  }

  /** From here on the real thread runs by itself. */
  endBefore(site: Site): undefined {
    this.lastCall = site;
    return this.end();
  }

  doubt(site: Site, why: string): void {
    this.model.doubts.add(`${why} ${describeSite(site)}`);
  }

  begin(site: Site, manner: Manner, hooks = 1): void {
    const { step, path } = this;
    // The first thread has passed the hook of its first call already.
    if (!this.creator && this.forgotten + this.steps.length === 0 && this.counts.children === 0) hooks = 0;
    if (hooks > 0) step.next = site;
    if (hooks > 0 && step.hooks === 0 && this.steps.length > 0) this.steps.at(-1)!.next ??= site;
    this.close();
    this.step = new Step(this, site, manner, hooks, this.isNeeded(), path.stamp?.time ?? step.time, path.until);
    this.step.isPastPath = path.isExhausted;
    this.step.mayCrash = this.model.crash?.thread === this.id && path.isExhausted && this.model.crash.mayBeAt(site);
  }

  load(address: Value, size: number, alignment = size): Value {
    return this.defer(new Term(Kind.read, 8 * size, address, 0, 1, alignment));
  }

  store(address: Value, size: number, value: Value, alignment = size): void {
    this.defer(new Term(Kind.write, 8 * size, address, value, 1, alignment));
  }

  /** `kind` says why it has to hold. */
  assume(condition: Value, kind: number = Kind.branch): void {
    if (condition === 0 && kind === Kind.branch && !this.path.isDiverted)
      throw new Unmodelled("a path that contradicts what the thread has computed by itself");
    if (condition !== 1) this.defer(new Term(kind, 0, condition));
  }

  ensure(condition: Value): void {
    if (condition === 1) return;
    const { crash } = this.model;
    if (crash?.thread === this.id && crash.isArithmetic && this.path.isExhausted) {
      this.begin(this.interpreter.point, "plain", 0);
      this.step.mayCrash = true;
    }
    this.assume(condition, Kind.safe);
  }

  unknown(point: Site, what: string, width: number): Value {
    this.model.unknowns.add(`${what} ${describeSite(point)}`);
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
    copy(this, own, address, size);
    return own;
  }

  findCopy(_: Point, address: Value): Value {
    return address;
  }

  threadLocal(offset: number): Value {
    return (this.creator ? areaOf(this.number, Area.threadLocals) : this.model.firstThreadLocals) + offset;
  }

  branch(point: Point, condition: Value): boolean | undefined {
    const diverted = this.path.divert(point.key);
    if (diverted === null) return this.endBefore(point);
    const outcome = diverted === undefined ? this.path.branch() : diverted === 0;
    if (outcome === undefined) return this.end();
    if (!isKnown(condition)) this.model.survey?.(this, point, outcome ? 0 : 1);
    this.assume(outcome ? condition : this.compute("xor", 1, condition, 1));
    return outcome;
  }

  choose(point: Point, value: Value, cases: Known[]): number | undefined {
    const { labels, operands } = point.instruction;
    const diverted = this.path.divert(point.key);
    if (diverted === null) return this.endBefore(point);
    const isTraced = this.model.source === PathSource.pt;
    const logged = diverted ?? this.take(isTraced ? RecordKind.block : RecordKind.value);
    if (logged === undefined) return this.end();
    const chosen = diverted ?? (isTraced ? point.note!.successors!.indexOf(Number(logged)) : cases.indexOf(logged) + 1);
    if (!isKnown(value)) this.model.survey?.(this, point, labels.indexOf(labels[chosen]!));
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

  callOut(point: Point, name: string, given: Value[]): Value {
    return callLibrary(this, point, name, given);
  }

  cameBack(): void {}

  finish(point: Point, result: Value): void {
    if (point.note) callLibrary(this, point, "exit", [result]);
    else endThread(this, point, result, 0);
  }

  /** Where an access goes instead, if `address` is null. */
  unlessNull(address: Value): Value {
    return this.select(64, this.compute("eq", 64, address, 0), this.descriptor + Descriptor.nowhere, address);
  }

  defer(term: Term): Value {
    if (typeof term.a === "object" && term.a.kind === Kind.merged) term.a = this.likeOf(term.a);
    if (typeof term.b === "object" && term.b.kind === Kind.merged) term.b = this.likeOf(term.b);
    if (typeof term.c === "object" && term.c.kind === Kind.merged) term.c = this.likeOf(term.c);
    this.step.terms.push(term);
    return term;
  }

  private likeOf(merged: Term): Value {
    this.doubt(this.step.site, "a value is kept from an earlier round of a waiting loop");
    return merged.a;
  }

  private isNeeded(): boolean {
    return this.model.follows(this.id) && (this.mustExit || !this.path.isExhausted);
  }

  /** Of the rounds of a waiting loop only the first and the last stay: the others can always come right after the first. */
  private close(): void {
    const { step, steps, path } = this;
    if (path.stamp && path.stamp.time !== step.time) step.stamp = path.stamp;
    const first = steps.length >= 2 ? steps[steps.length - 2] : undefined;
    const middle = first && steps[steps.length - 1];
    if (first?.site === step.site && step.repeats(middle!) && middle!.repeats(first) && !middle!.mayCrash) {
      first.hooks += steps.pop()!.hooks;
      middle!.terms.forEach((term, i) => ([term.kind, term.a] = [Kind.merged, first.terms[i]!]));
    }
    step.index = this.forgotten + steps.push(step) - 1;
  }

  private extend(): void {
    this.model.checkTime();
    try {
      this.interpreter.run(FUEL);
    } catch (error) {
      if (!(error instanceof Unmodelled)) throw error;
      if (this.path.isDiverted) return this.endBefore(this.interpreter.point);
      const what = `${error.message} ${describeSite(this.interpreter.point)}`;
      if (this.isNeeded()) throw new Unmodelled(what);
      this.model.doubts.add(`there is no model of ${what}`);
      this.end();
    }
  }
}
