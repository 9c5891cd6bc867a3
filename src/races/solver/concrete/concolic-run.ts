/**
 * One run of the program on the machine, with threads that are not bound to their paths (concolic-trace.ts). The caller
 * says which thread makes each step. The run watches for the failures of failures.ts, and turns the first into a
 * schedule for the real program.
 */
import { PAGE_SIZE } from "../../../agent/abi/protocol.js";
import { memo } from "../../../support/collections.js";
import { Path } from "../inputs/path.js";
import type { Site } from "../inputs/program.js";
import { LIBRARY } from "../library/index.js";
import { roomOf } from "../library/memory.js";
import type { CallOrder } from "../symbolic/call-order.js";
import { copyStack, type Frame } from "../symbolic/interpreter.js";
import type { Goal, SolverInputs } from "../symbolic/setup.js";
import type { Step } from "../symbolic/step.js";
import { MAX_THREADS } from "../values/addresses.js";
import { valueOf } from "../values/memory.js";
import { Kind, Unmodelled, type Term, type Value } from "../values/terms.js";
import { ConcolicTrace, type ConcolicContext } from "./concolic-trace.js";
import { findDeadlock, rolesInDeadlock } from "./deadlocks.js";
import { causalPastOf, withFewerSwitches, withoutNeedlessDelays } from "./dependence.js";
import type { Failure } from "./failures.js";
import { Machine, overlaps, valueIn, type Access, type Entry } from "./machine.js";
import { relevantSteps } from "./relevance.js";
import { ScheduleItems, type Role, type Schedule } from "./schedule.js";

const WORD = 8;
/** Linux maps nothing below this address, so it is that of a member of a null pointer. */
const NULL_RANGE = 1 << 16;
/** Only so much of a freed block is watched, in case its header has been overwritten. */
const MAX_BLOCK = 1 << 26;

const isAccess = ({ kind }: Term): boolean => kind === Kind.read || kind === Kind.write;
const isNearNull = (address: Value): boolean => (valueIn(address) ?? Infinity) < NULL_RANGE;

export type RunObserver = Pick<ConcolicContext, "recordedCall" | "onBranch" | "onInstructions">;

/** A block of the heap, and the entry that has freed it. */
interface FreedBlock {
  block: Access;
  entry: Entry;
}

/** A schedule that fails, and the place that stands for its failure. */
export interface Prediction {
  schedule: Schedule;
  place: Site;
}

export class ConcolicRun implements ConcolicContext {
  readonly traces: ConcolicTrace[] = [];
  readonly machine: Machine;
  readonly goal: Goal;
  readonly library = LIBRARY;
  readonly crash = undefined;
  readonly source: number;
  readonly firstThreadLocals: number;
  readonly unknowns = new Set<string>();
  readonly caveats = new Set<string>();
  readonly recordedCall: RunObserver["recordedCall"];
  readonly onBranch: RunObserver["onBranch"];
  readonly onInstructions: RunObserver["onInstructions"];
  /** Set by the step that fails, after which the run is over. */
  prediction: Prediction | undefined;
  /** By page, the freed blocks that have a part in it. No address is used twice. */
  private readonly freed = new Map<number, FreedBlock[]>();

  constructor(
    readonly inputs: SolverInputs,
    callOrder: CallOrder,
    observer: RunObserver,
  ) {
    const { initialState, facts, paths, compiler } = inputs;
    this.recordedCall = observer.recordedCall;
    this.onBranch = observer.onBranch;
    this.onInstructions = observer.onInstructions;
    this.machine = new Machine(initialState.snapshot);
    this.goal = { kind: "search", callOrder };
    this.source = paths.stored.source;
    this.firstThreadLocals = initialState.threadPointer - compiler.program.threadLocals.size;
    this.addThread(facts.first, copyStack(initialState.stack)).heldLocks = initialState.heldLocks;
  }

  mustFinishPath(): boolean {
    return false;
  }

  addThread(id: number, stack: Frame, creator?: Step): ConcolicTrace {
    const number = this.inputs.facts.numberOf(id);
    if (number > MAX_THREADS) throw new Unmodelled(`more than ${MAX_THREADS} threads`);
    const trace = new ConcolicTrace(this, id, number, new Path(this.inputs.paths, id), stack, creator);
    this.traces.push(trace);
    return trace;
  }

  /** Whether the thread's next step would not have to wait. */
  canStep(trace: ConcolicTrace): boolean {
    const step = trace.at(trace.position);
    return step !== undefined && this.machine.dryRun(step) !== "blocked";
  }

  /** Has the thread make its next step, and returns whether it could. A `delayed` step must be a plain store. */
  step(trace: ConcolicTrace, kind: "step" | "delayed" = "step"): boolean {
    const { machine } = this;
    const step = trace.at(trace.position);
    if (!step) return false;
    const block = this.blockFreedBy(step);
    const outcome = machine.perform(step, kind);
    const { accesses } = machine;
    const stale = this.freed.size > 0 ? this.findFreed(accesses) : undefined;
    if (stale || outcome === "faults") {
      if (outcome === "done") machine.undo();
      this.failBefore(trace, step, accesses, stale);
      return true;
    }
    if (outcome === "blocked") {
      if (!machine.mustWaitForOrder(step) && !step.terms.some((term) => term.kind === Kind.wait))
        trace.giveUp("an access through a pointer whose value is not known");
      return false;
    }
    const entry = machine.history.at(-1)!;
    if (block) this.noteFreed({ block, entry });
    trace.proceed();
    const { kind: halt } = trace.halt ?? {};
    if (halt && halt !== "ended" && halt !== "exit" && halt !== "unmodelled")
      this.predict({ kind: halt, thread: trace.id }, trace, causalPastOf(machine.history, [entry]));
    return true;
  }

  /** Commits the thread's delayed stores, or with no thread all of them. Returns whether there were any. */
  drain(trace?: ConcolicTrace): boolean {
    const stores = this.machine.pending.filter(({ step }) => !trace || step.trace === trace);
    for (const { step } of stores) this.machine.commit(step);
    return stores.length > 0;
  }

  /** To be called when the run is over. `isStill` says that no thread can make a step. */
  checkForDeadlock(isStill: boolean): void {
    const waits = findDeadlock(this.traces, this.machine, isStill);
    if (waits.length === 0) return;
    const { history } = this.machine;
    const involved = waits.flatMap(({ thread, peer }) => [thread, peer]);
    const lasts = involved.map((id) => history.findLast(({ step }) => step.trace.id === id));
    const last = this.traces.findLast(({ id }) => waits.some(({ thread }) => thread === id))!;
    const roles = rolesInDeadlock(waits, this.traces, history);
    this.predict({ kind: "deadlock", waits }, last, isStill ? history : causalPastOf(history, lasts), roles);
  }

  private blockFreedBy({ frees }: Step): Access | undefined {
    const { machine } = this;
    const address = frees === undefined ? undefined : valueIn(frees);
    if (typeof address !== "number" || !machine.memory.canRead(address - WORD, WORD)) return undefined;
    const header = valueOf(machine.memory.read(address - WORD, WORD));
    const size = header === undefined ? WORD : Number(roomOf(machine, header));
    return { address, size: Math.min(size, MAX_BLOCK), writes: true, value: undefined, old: undefined };
  }

  private noteFreed(freed: FreedBlock): void {
    const { address, size } = freed.block;
    for (let page = Math.floor(address / PAGE_SIZE); page * PAGE_SIZE < address + size; page++)
      memo(this.freed, page, () => []).push(freed);
  }

  /** The freed block that one of these accesses touches. */
  findFreed(accesses: Access[]): FreedBlock | undefined {
    for (const access of accesses) {
      const found = this.freed
        .get(Math.floor(access.address / PAGE_SIZE))
        ?.find(({ block }) => overlaps(block, access));
      if (found) return found;
    }
    return undefined;
  }

  /** The step, which the machine has not performed, faults or touches freed memory. */
  private failBefore(trace: ConcolicTrace, step: Step, accesses: Access[], stale: FreedBlock | undefined): void {
    const attempt: Entry = { step, kind: "step", accesses };
    const history = causalPastOf([...this.machine.history, attempt], [attempt, stale?.entry]).slice(0, -1);
    const pointer = valueIn((step.isCall ? trace.call!.firstPointer : step.terms.find(isAccess)?.a) ?? 0);
    const thread = trace.id;
    step.mayCrash = true;
    if (!stale) {
      const isNull = step.terms.some(
        (term) => (isAccess(term) && isNearNull(term.a)) || (term.kind === Kind.loop && isNearNull(term.b)),
      );
      return this.predict({ kind: isNull ? "null dereference" : "bad pointer", thread }, trace, history);
    }
    const { address, size } = stale.block;
    const kind = step.frees !== undefined && valueIn(step.frees) === address ? "double free" : "use after free";
    const distance = Number(pointer) - address;
    const offset = distance >= 0 && distance < size ? distance : undefined;
    this.predict({ kind, thread, site: step.site, offset }, trace, history, new Map([[stale.entry.step, "free"]]));
  }

  private isWritten(access: Access): boolean {
    return this.machine.history.some(({ accesses }) =>
      accesses.some((other) => other.writes && overlaps(other, access)),
    );
  }

  private predict(failure: Failure, trace: ConcolicTrace, entries: Entry[], roles?: Map<Step, Role>): void {
    const history = withFewerSwitches(withoutNeedlessDelays(entries, this.machine.accesses), undefined);
    const builder = new ScheduleItems();
    const reported = relevantSteps(history, trace);
    // These failures come from no decision, so a constant explains nothing, unless it points to the freed block.
    for (const {
      step,
      accesses: [access],
    } of roles ? history : [])
      if (
        reported.has(step) &&
        !this.isWritten(access!) &&
        !this.findFreed([{ ...access!, address: Number(access!.value) }])
      )
        reported.delete(step);
    builder.add(history, reported, roles);
    const { items, steps } = builder;
    this.prediction = { schedule: { items, steps, finalThreads: [], failure }, place: trace.place };
  }
}
