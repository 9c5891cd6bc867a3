/**
 * Models of threads and their synchronisation.
 *
 * Each operation is one atomic step that reads and writes a word of its object, such as the owner of a mutex or the
 * value of a semaphore. A `wait` condition keeps the step from being scheduled while the real thread would block. Since
 * all state is in memory, an object can be reached through a symbolic pointer like any other data.
 */
import { constants } from "node:os";
import { Descriptor } from "../values/addresses.js";
import { wrap } from "../values/bits.js";
import { siteKey, type Site } from "../inputs/program.js";
import { Kind, OPAQUE, Unmodelled, isKnown, type Value } from "../values/terms.js";
import { enter, type Point } from "../symbolic/interpreter.js";
import type { SymbolicTrace } from "../symbolic/symbolic-trace.js";
import { sameModel, type Call, type Library, type LibraryFunction } from "./call.js";

const INT = 4;
const { EAGAIN, EBUSY, ETIMEDOUT } = constants.errno;
/** A mutex's word is 0, or its owner's number plus this much for each time that the owner has locked it recursively. */
const RECURSION_UNIT = 1 << 16;
/**
 * glibc does not use this offset of a reader-writer lock. The model counts the readers there, and a writer as `WRITER`.
 */
const READERS_AT = 40;
const WRITER = 1 << 30;
const KIND_AT = 16;
const BARRIER_COUNT_AT = 8;

export const ownerOf = (word: number): { thread: number; depth: number } => ({
  thread: word % RECURSION_UNIT,
  depth: word && Math.floor(word / RECURSION_UNIT) + 1,
});

export const isTimedWait = (name: string): boolean => /^pthread_cond_(timed|clock)wait$/.test(name);

const op32 = (trace: SymbolicTrace, how: string, a: Value, b: Value): Value => trace.compute(how, 32, a, b);

/** If it cannot go ahead, a call either blocks, or only tries and fails with EBUSY. */
type Mode = "block" | "try";

/** Atomically changes a word, if `rule` allows that for its old value. Returns the call's result. */
function change(
  trace: SymbolicTrace,
  word: Value,
  mode: Mode,
  rule: (old: Value) => [allows: Value, changed: Value],
): Value {
  const tries = mode === "try";
  const old = trace.load(word, INT);
  const [allows, changed] = rule(old);
  if (!tries) trace.assume(allows, Kind.wait);
  trace.store(word, INT, tries ? trace.select(32, allows, changed, old) : changed);
  return tries ? trace.select(32, allows, 0, EBUSY) : 0;
}

const add = (trace: SymbolicTrace, word: Value, amount: number): Value =>
  change(trace, word, "block", (old) => [1, op32(trace, "add", old, wrap(32, amount))]);

function lock(trace: SymbolicTrace, mutex: Value, mode: Mode = "block"): Value {
  const tries = mode === "try";
  if (!tries) trace.step.mutex = { address: mutex, locks: true };
  const holdsOthers = trace.heldLocks > 0;
  trace.heldLocks++;
  return change(trace, mutex, mode, (old) => {
    const isFree = op32(trace, "eq", old, 0);
    if (!holdsOthers) return [isFree, trace.number];
    // If a blocking lock by the owner returned on a recorded path, the mutex must be recursive.
    const isRecursive =
      tries || trace.execution.goal.kind === "search"
        ? op32(trace, "eq", op32(trace, "and", trace.load(trace.offset(mutex, KIND_AT), INT), 3), 1)
        : 1;
    const isOwn = trace.compute(
      "and",
      1,
      isRecursive,
      op32(trace, "eq", op32(trace, "urem", old, RECURSION_UNIT), trace.number),
    );
    return [
      trace.compute("or", 1, isFree, isOwn),
      trace.select(32, isFree, trace.number, op32(trace, "add", old, RECURSION_UNIT)),
    ];
  });
}

function unlock(trace: SymbolicTrace, mutex: Value): void {
  trace.step.mutex = { address: mutex, locks: false };
  trace.heldLocks = Math.max(trace.heldLocks - 1, 0);
  if (trace.heldLocks === 0) return trace.store(mutex, INT, 0);
  change(trace, mutex, "block", (old) => [
    1,
    trace.select(32, op32(trace, "ult", old, RECURSION_UNIT), 0, op32(trace, "sub", old, RECURSION_UNIT)),
  ]);
}

/** A wait on a condition variable or a barrier takes two steps, with a hook each: entering the wait, and leaving it. */
function beginSecondHalf({ trace, point }: Call): void {
  const site: Site = { ...point, key: siteKey(point.unit.embedded.id, point.note!.site + 1) };
  trace.begin(site, "fenced");
  trace.step.isCall = true;
}

/**
 * A condition variable is a count of its signals, and a wait ends once that has changed. So one signal may end several
 * waits, as POSIX allows. `result` is 0, or ETIMEDOUT for a wait that needs no signal.
 */
function awaitSignal(call: Call, condition: Value, mutex: Value, result: number): Value {
  const { trace } = call;
  const before = trace.load(condition, INT);
  unlock(trace, mutex);
  beginSecondHalf(call);
  const isSignalled = result === 0 ? op32(trace, "ne", trace.load(condition, INT), before) : 1;
  trace.step.awaits = { address: condition, isSignalled };
  trace.assume(isSignalled, Kind.wait);
  lock(trace, mutex);
  return result;
}

const lockReadWrite =
  (mode: Mode, amount: number): LibraryFunction =>
  ({ trace }, rwlock) =>
    change(trace, trace.offset(rwlock, READERS_AT), mode, (old) => [
      op32(trace, "ult", old, amount === WRITER ? 1 : WRITER),
      op32(trace, "add", old, amount),
    ]);

const spin =
  (mode: Mode): LibraryFunction =>
  ({ trace }, word) =>
    change(trace, word, mode, (old) => [op32(trace, "eq", old, 1), 0]);

const decrement = (trace: SymbolicTrace, semaphore: Value, mode: Mode): Value =>
  change(trace, semaphore, mode, (old) => [op32(trace, "ne", old, 0), op32(trace, "sub", old, 1)]);

/** Adds the thread's last step. `hooks` is 1 for a call of `pthread_exit`, and 0 for a return, which has no hook. */
export function endThread(trace: SymbolicTrace, point: Point, result: Value, hooks: number): void {
  trace.step.next = point;
  trace.begin(point, "fenced", hooks);
  trace.step.next = point;
  trace.step.isCall = true;
  trace.store(trace.descriptor + Descriptor.result, 8, result);
  trace.store(trace.descriptor + Descriptor.hasEnded, INT, 1);
  trace.end();
}

function create({ trace, logged }: Call, handle: Value, _: Value, start: Value, argument: Value): Value {
  if (logged) return logged;
  const { compiler, facts } = trace.execution.inputs;
  const id = facts.childOf(trace.id, trace.counts.children++);
  const found = isKnown(start) ? compiler.program.functionAt(Number(start)) : undefined;
  const routine = found && compiler.routineOf(found.name, found.unit);
  if (!routine) throw new Unmodelled("a thread whose function is not known, or was not built with friday cc,");
  if (id === undefined) throw new Unmodelled("a thread that the log does not have");
  trace.step.spawns = trace.execution.addThread(id, enter(routine, [argument]), trace.step);
  const isSingleThreaded = compiler.program.variableAt("@__libc_single_threaded");
  if (isSingleThreaded) trace.store(isSingleThreaded, 1, 0);
  trace.store(handle, 8, trace.step.spawns.descriptor);
  return 0;
}

export const UNFENCED_THREADS: Library = {
  pthread_self: ({ trace }) => (trace.creator ? trace.descriptor : trace.execution.inputs.initialState.threadPointer),
  pthread_equal: ({ trace }, a, b) => trace.resize(trace.compute("eq", 64, a, b), 1, 32),
};

export const THREADS: Library = {
  pthread_create: create,
  pthread_join({ trace }, thread, result) {
    trace.step.joins = thread;
    trace.assume(op32(trace, "eq", trace.load(trace.offset(thread, Descriptor.hasEnded), INT), 1), Kind.wait);
    if (result !== 0) trace.store(trace.unlessNull(result), 8, trace.load(trace.offset(thread, Descriptor.result), 8));
  },
  pthread_mutex_init({ trace }, mutex, attributes) {
    trace.store(mutex, INT, 0);
    trace.store(
      trace.offset(mutex, KIND_AT),
      INT,
      attributes === 0 ? 0 : trace.load(trace.unlessNull(attributes), INT),
    );
  },
  ...sameModel("pthread_mutexattr_init pthread_cond_init", ({ trace }, object) => trace.store(object, INT, 0)),
  pthread_mutexattr_settype: ({ trace }, attributes, kind) => trace.store(attributes, INT, kind),
  ...sameModel(
    "pthread_mutex_destroy pthread_cond_destroy pthread_rwlock_destroy pthread_barrier_destroy pthread_spin_destroy sem_destroy",
    ({ trace }, object) => void trace.load(object, INT),
  ),
  ...sameModel(
    "pthread_detach sched_yield pthread_attr_init pthread_attr_destroy pthread_attr_setdetachstate " +
      "pthread_attr_setstacksize pthread_mutexattr_destroy pthread_condattr_init pthread_condattr_setclock " +
      "pthread_condattr_destroy",
    () => 0,
  ),
  pthread_mutex_lock: ({ trace }, mutex) => lock(trace, mutex),
  pthread_mutex_trylock: ({ trace }, mutex) => lock(trace, mutex, "try"),
  pthread_mutex_unlock: ({ trace }, mutex) => unlock(trace, mutex),
  ...sameModel("pthread_cond_signal pthread_cond_broadcast", ({ trace }, condition) => {
    trace.step.signals = condition;
    return add(trace, condition, 1);
  }),
  pthread_cond_wait: (call, condition, mutex) => awaitSignal(call, condition, mutex, 0),
  ...sameModel("pthread_cond_timedwait pthread_cond_clockwait", (call, condition, mutex) => {
    if (!call.returns) return unlock(call.trace, mutex);
    if (call.logged !== 0 && call.logged !== ETIMEDOUT)
      throw new Unmodelled("a timed wait whose result is not in the path");
    awaitSignal(call, condition, mutex, call.logged);
    call.trace.step.answer = call.logged;
    return call.logged;
  }),
  pthread_setcancelstate: ({ trace }, _, old) => trace.store(trace.unlessNull(old), INT, OPAQUE),
  pthread_rwlock_init: ({ trace }, rwlock) => trace.store(trace.offset(rwlock, READERS_AT), INT, 0),
  pthread_rwlock_rdlock: lockReadWrite("block", 1),
  pthread_rwlock_wrlock: lockReadWrite("block", WRITER),
  pthread_rwlock_tryrdlock: lockReadWrite("try", 1),
  pthread_rwlock_trywrlock: lockReadWrite("try", WRITER),
  pthread_rwlock_unlock: ({ trace }, rwlock) =>
    change(trace, trace.offset(rwlock, READERS_AT), "block", (old) => [
      1,
      trace.select(32, op32(trace, "eq", old, WRITER), 0, op32(trace, "sub", old, 1)),
    ]),
  pthread_spin_lock: spin("block"),
  pthread_spin_trylock: spin("try"),
  ...sameModel("pthread_spin_init pthread_spin_unlock", ({ trace }, word) => trace.store(word, INT, 1)),
  sem_init: ({ trace }, semaphore, _, value) => trace.store(semaphore, INT, value),
  sem_post: ({ trace }, semaphore) => add(trace, semaphore, 1),
  sem_wait: ({ trace }, semaphore) => decrement(trace, semaphore, "block"),
  sem_trywait({ trace }, semaphore) {
    const errno = trace.descriptor + Descriptor.errno;
    const fails = op32(trace, "ne", decrement(trace, semaphore, "try"), 0);
    trace.store(errno, INT, trace.select(32, fails, EAGAIN, trace.load(errno, INT)));
    return trace.resizeSigned(fails, 1, 32);
  },
  pthread_barrier_init({ trace }, barrier, _, count) {
    trace.store(barrier, INT, 0);
    trace.store(trace.offset(barrier, BARRIER_COUNT_AT), INT, count);
  },
  pthread_barrier_wait(call, barrier) {
    const { trace } = call;
    const before = trace.load(barrier, INT);
    const count = trace.load(trace.offset(barrier, BARRIER_COUNT_AT), INT);
    const full = op32(trace, "add", op32(trace, "sub", before, op32(trace, "urem", before, count)), count);
    const arrived = op32(trace, "add", before, 1);
    trace.store(barrier, INT, arrived);
    beginSecondHalf(call);
    trace.assume(op32(trace, "uge", trace.load(barrier, INT), full), Kind.wait);
    return trace.resizeSigned(op32(trace, "eq", arrived, full), 1, 32);
  },
};
