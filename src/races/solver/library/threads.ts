/**
 * Threads and their synchronisation. Each operation is one step that reads and writes a word of its object, and that
 * cannot be taken while the thread would have to wait. So objects may be found through pointers like any other memory.
 */
import { constants } from "node:os";
import { Descriptor } from "../values/addresses.js";
import { wrap } from "../values/bits.js";
import { siteKey, type Site } from "../inputs/program.js";
import { Kind, Unmodelled, isKnown, type Value } from "../values/terms.js";
import { enter, type Point } from "../symbolic/interpreter.js";
import type { Tape } from "../symbolic/symbolic-trace.js";
import { alike, type Call, type Library, type LibraryFunction } from "./call.js";

const INT = 4;
const { EAGAIN, EBUSY, ETIMEDOUT } = constants.errno;
/** A mutex has its owner's number, and this much for each time that the owner has locked it again. */
const AGAIN = 1 << 16;
/** The C library leaves this part of a reader-writer lock alone. It counts the readers, and a writer as many. */
const READERS_AT = 40;
const WRITER = 1 << 30;
const KIND_AT = 16;
const BARRIER_COUNT_AT = 8;

export const ownerOf = (word: number): { thread: number; depth: number } => ({
  thread: word % AGAIN,
  depth: word && Math.floor(word / AGAIN) + 1,
});

const is = (tape: Tape, how: string, a: Value, b: Value): Value => tape.compute(how, 32, a, b);

/** Changes a word if `rule` allows. A call that only `tries` says whether it did, and any other waits until it can. */
function change(tape: Tape, word: Value, tries: boolean, rule: (old: Value) => [allows: Value, changed: Value]): Value {
  const old = tape.load(word, INT);
  const [allows, changed] = rule(old);
  if (!tries) tape.assume(allows, Kind.wait);
  tape.store(word, INT, tries ? tape.select(32, allows, changed, old) : changed);
  return tries ? tape.select(32, allows, 0, EBUSY) : 0;
}

const add = (tape: Tape, word: Value, amount: number): Value =>
  change(tape, word, false, (old) => [1, is(tape, "add", old, wrap(32, amount))]);

function lock(tape: Tape, mutex: Value, tries = false): Value {
  if (!tries) tape.step.mutex = { address: mutex, locks: true };
  const holdsOthers = tape.heldLocks++ > 0;
  return change(tape, mutex, tries, (old) => {
    const isFree = is(tape, "eq", old, 0);
    if (!holdsOthers) return [isFree, tape.number];
    // A lock that returns has not waited for itself, so only a try has to know whether the mutex is recursive.
    const isRecursive = tries ? is(tape, "eq", is(tape, "and", tape.load(tape.offset(mutex, KIND_AT), INT), 3), 1) : 1;
    const isOwn = tape.compute("and", 1, isRecursive, is(tape, "eq", is(tape, "urem", old, AGAIN), tape.number));
    return [tape.compute("or", 1, isFree, isOwn), tape.select(32, isFree, tape.number, is(tape, "add", old, AGAIN))];
  });
}

function unlock(tape: Tape, mutex: Value): void {
  tape.step.mutex = { address: mutex, locks: false };
  tape.heldLocks = Math.max(tape.heldLocks - 1, 0);
  if (tape.heldLocks === 0) return tape.store(mutex, INT, 0);
  change(tape, mutex, false, (old) => [
    1,
    tape.select(32, is(tape, "ult", old, AGAIN), 0, is(tape, "sub", old, AGAIN)),
  ]);
}

function beginSecondHalf({ tape, point }: Call): void {
  const site: Site = { ...point, key: siteKey(point.unit.embedded.id, point.note!.site + 1) };
  tape.begin(site, "fenced");
  tape.step.isCall = true;
}

/** A condition variable counts its signals. One may end several waits, as POSIX allows. */
function awaitSignal(call: Call, condition: Value, mutex: Value, answer: number): Value {
  const { tape } = call;
  const before = tape.load(condition, INT);
  unlock(tape, mutex);
  beginSecondHalf(call);
  if (answer === 0) tape.assume(is(tape, "ne", tape.load(condition, INT), before), Kind.wait);
  lock(tape, mutex);
  return answer;
}

const share =
  (tries: boolean, amount: number): LibraryFunction =>
  ({ tape }, rwlock) =>
    change(tape, tape.offset(rwlock, READERS_AT), tries, (old) => [
      is(tape, "ult", old, amount === WRITER ? 1 : WRITER),
      is(tape, "add", old, amount),
    ]);

const spin =
  (tries: boolean): LibraryFunction =>
  ({ tape }, word) =>
    change(tape, word, tries, (old) => [is(tape, "eq", old, 1), 0]);

const decrement = (tape: Tape, semaphore: Value, tries: boolean): Value =>
  change(tape, semaphore, tries, (old) => [is(tape, "ne", old, 0), is(tape, "sub", old, 1)]);

export function endThread(tape: Tape, point: Point, result: Value, hooks: number): void {
  tape.step.next = point;
  tape.begin(point, "fenced", hooks);
  tape.step.next = point;
  tape.step.isCall = true;
  tape.store(tape.descriptor + Descriptor.result, 8, result);
  tape.store(tape.descriptor + Descriptor.hasEnded, INT, 1);
  tape.end();
}

function create({ tape, logged }: Call, handle: Value, _: Value, start: Value, argument: Value): Value {
  if (logged) return logged;
  const { compiler, facts } = tape.model.ground;
  const id = facts.childOf(tape.id, tape.counts.children++);
  const found = isKnown(start) ? compiler.program.functionAt(Number(start)) : undefined;
  const routine = found && compiler.routineOf(found.name, found.unit);
  if (!routine) throw new Unmodelled("a thread whose function is not known, or was not built with friday cc,");
  if (id === undefined) throw new Unmodelled("a thread that the log does not have");
  tape.step.spawns = tape.model.addThread(id, enter(routine, [argument]), tape.step);
  const isSingleThreaded = compiler.program.variableAt("@__libc_single_threaded");
  if (isSingleThreaded) tape.store(isSingleThreaded, 1, 0);
  tape.store(handle, 8, tape.step.spawns.descriptor);
  return 0;
}

export const UNFENCED_THREADS: Library = {
  pthread_self: ({ tape }) => (tape.creator ? tape.descriptor : tape.model.ground.outset.threadPointer),
  pthread_equal: ({ tape }, a, b) => tape.resize(tape.compute("eq", 64, a, b), 1, 32),
};

export const THREADS: Library = {
  pthread_create: create,
  pthread_join({ tape }, thread, result) {
    tape.step.joins = thread;
    tape.assume(is(tape, "eq", tape.load(tape.offset(thread, Descriptor.hasEnded), INT), 1), Kind.wait);
    if (result !== 0) tape.store(tape.unlessNull(result), 8, tape.load(tape.offset(thread, Descriptor.result), 8));
  },
  pthread_mutex_init({ tape }, mutex, attributes) {
    tape.store(mutex, INT, 0);
    tape.store(tape.offset(mutex, KIND_AT), INT, attributes === 0 ? 0 : tape.load(tape.unlessNull(attributes), INT));
  },
  ...alike("pthread_mutexattr_init pthread_cond_init", ({ tape }, object) => tape.store(object, INT, 0)),
  pthread_mutexattr_settype: ({ tape }, attributes, kind) => tape.store(attributes, INT, kind),
  ...alike(
    "pthread_mutex_destroy pthread_cond_destroy pthread_rwlock_destroy pthread_barrier_destroy pthread_spin_destroy sem_destroy",
    ({ tape }, object) => void tape.load(object, INT),
  ),
  ...alike(
    "pthread_detach sched_yield pthread_attr_init pthread_attr_destroy pthread_attr_setdetachstate " +
      "pthread_attr_setstacksize pthread_mutexattr_destroy",
    () => 0,
  ),
  pthread_mutex_lock: ({ tape }, mutex) => lock(tape, mutex),
  pthread_mutex_trylock: ({ tape }, mutex) => lock(tape, mutex, true),
  pthread_mutex_unlock: ({ tape }, mutex) => unlock(tape, mutex),
  ...alike("pthread_cond_signal pthread_cond_broadcast", ({ tape }, condition) => add(tape, condition, 1)),
  pthread_cond_wait: (call, condition, mutex) => awaitSignal(call, condition, mutex, 0),
  pthread_cond_timedwait(call, condition, mutex) {
    if (!call.returns) return unlock(call.tape, mutex);
    if (call.logged !== 0 && call.logged !== ETIMEDOUT)
      throw new Unmodelled("a timed wait whose result is not in the path");
    awaitSignal(call, condition, mutex, call.logged);
    return (call.tape.step.answer = call.logged);
  },
  pthread_rwlock_init: ({ tape }, rwlock) => tape.store(tape.offset(rwlock, READERS_AT), INT, 0),
  pthread_rwlock_rdlock: share(false, 1),
  pthread_rwlock_wrlock: share(false, WRITER),
  pthread_rwlock_tryrdlock: share(true, 1),
  pthread_rwlock_trywrlock: share(true, WRITER),
  pthread_rwlock_unlock: ({ tape }, rwlock) =>
    change(tape, tape.offset(rwlock, READERS_AT), false, (old) => [
      1,
      tape.select(32, is(tape, "eq", old, WRITER), 0, is(tape, "sub", old, 1)),
    ]),
  pthread_spin_lock: spin(false),
  pthread_spin_trylock: spin(true),
  ...alike("pthread_spin_init pthread_spin_unlock", ({ tape }, word) => tape.store(word, INT, 1)),
  sem_init: ({ tape }, semaphore, _, value) => tape.store(semaphore, INT, value),
  sem_post: ({ tape }, semaphore) => add(tape, semaphore, 1),
  sem_wait: ({ tape }, semaphore) => decrement(tape, semaphore, false),
  sem_trywait({ tape }, semaphore) {
    const errno = tape.descriptor + Descriptor.errno;
    const fails = is(tape, "ne", decrement(tape, semaphore, true), 0);
    tape.store(errno, INT, tape.select(32, fails, EAGAIN, tape.load(errno, INT)));
    return tape.resize(fails, 1, 32, true);
  },
  pthread_barrier_init({ tape }, barrier, _, count) {
    tape.store(barrier, INT, 0);
    tape.store(tape.offset(barrier, BARRIER_COUNT_AT), INT, count);
  },
  pthread_barrier_wait(call, barrier) {
    const { tape } = call;
    const before = tape.load(barrier, INT);
    const count = tape.load(tape.offset(barrier, BARRIER_COUNT_AT), INT);
    const full = is(tape, "add", is(tape, "sub", before, is(tape, "urem", before, count)), count);
    const arrived = is(tape, "add", before, 1);
    tape.store(barrier, INT, arrived);
    beginSecondHalf(call);
    tape.assume(is(tape, "uge", tape.load(barrier, INT), full), Kind.wait);
    return tape.resize(is(tape, "eq", arrived, full), 1, 32, true);
  },
};
