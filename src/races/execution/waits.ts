/**
 * Finds out what the threads that stand still at the end of a recording are waiting for, and who holds it.
 *
 * The log shows only the address of a futex. So the end of the recording is replayed with breakpoints on the pthread
 * functions and on their returns. A call that has not returned tells what the futex belongs to, and the calls that have
 * tell who holds a lock and where it was taken. If that lies further back, a longer part is replayed.
 */
import { constants } from "node:os";
import { GDB_ORDER } from "../../../gdb-bridge/registers.js";
import { Stop } from "../../agent/abi/protocol.js";
import type { RecordedNode } from "../../recording/recording.js";
import type { NodeProcess } from "../../replay/node/node-process.js";
import { PointTracker } from "../../replay/node/point-tracker.js";
import { inSlice, type Position } from "../../replay/node/position.js";
import { memo } from "../../support/collections.js";
import type { DeviceHub } from "../../support/devices.js";
import { readU64 } from "../../support/struct.js";
import { WORD } from "./calls.js";
import { Explorer } from "./explorer.js";

const { ETIMEDOUT } = constants.errno;
const EOWNERDEAD = 130;

const FIRST_WINDOW = 256;
const GROWTH = 16;
/** Following the calls is given up after this long, and what it has not shown by then is unknown. */
const MILLISECONDS = 15_000;
/** Where glibc keeps the id of a mutex's owner, and what the futex holds while threads wait for it. */
const MUTEX = { ownerAt: 8, contended: 2 };
/** A thread's id lies within this many bytes of its thread pointer. The kernel clears it when the thread ends. */
const THREAD_DESCRIPTOR_SIZE = 2304;

/** The kinds of object, each with the prefix of its functions and its size. */
const OBJECTS = [
  { kind: "mutex", prefix: "pthread_mutex_", size: 40 },
  { kind: "rwlock", prefix: "pthread_rwlock_", size: 56 },
  { kind: "condition", prefix: "pthread_cond_", size: 48 },
  { kind: "semaphore", prefix: "sem_", size: 32 },
  { kind: "barrier", prefix: "pthread_barrier_", size: 32 },
  { kind: "once", prefix: "pthread_once", size: 4 },
] as const;

/** A thread by its recorded id, and the futex that it waits on. */
export interface Waiter {
  thread: number;
  futex: number;
}

/** `At` is a position at first, and a place once GDB has been asked. It is absent if unknown. */
export interface Holder<At> {
  thread: number;
  /** It holds a rwlock for reading. */
  isReader: boolean;
  hasEnded: boolean;
  taken?: At;
}

export interface Wait<At> {
  kind: (typeof OBJECTS)[number]["kind"] | "join" | "unknown";
  /** The address of the lock or other object, or else of the futex. */
  object: number;
  /** The function in which the thread waits. */
  call?: string;
  /** Who holds a lock or runs a `once` routine. Empty if that is unknown. */
  holders: Holder<At>[];
  /** The thread that is being joined. */
  joined?: number;
  /** The last signal or broadcast of a condition variable. Null if there has been none, and absent if unknown. */
  lastSignal?: { thread: number; at: At; isBeforeWait: boolean } | null;
}

interface Call {
  name: string;
  kind: (typeof OBJECTS)[number]["kind"];
  thread: number;
  object: number;
  /** The mutex that it takes or gives up: its object, or that of a wait on a condition variable. */
  mutex?: number;
  /** It locks a mutex that the thread holds already. */
  isNested: boolean;
  at: Position;
  /** Counts the calls. */
  order: number;
  returnAddress: number;
  stackPointer: number;
}

const isWithin = (futex: number, object: number, size: number): boolean => futex >= object && futex < object + size;
const isReading = ({ name }: Call): boolean => name.endsWith("rdlock");

/** One replay from a slice to the end. */
class CallHistory {
  /** The calls that have not returned, in their order. */
  private open: Call[] = [];
  /** By lock, the calls that have taken it and have not been undone. */
  private readonly held = new Map<number, Call[]>();
  private readonly signals = new Map<number, Call>();
  private readonly returns = new Set<number>();
  private calls = 0;

  /** `isWhole` says that the process has made no such call yet. */
  constructor(
    private readonly node: RecordedNode,
    private readonly process: NodeProcess,
    private readonly functions: Map<number, string>,
    private readonly waiters: Waiter[],
    private isWhole: boolean,
  ) {}

  /** Returns false if the time was up, and then knows only what the memory shows at the end. */
  follow(deadline: number): boolean {
    const { process, functions, node } = this;
    const points = new PointTracker();
    for (const pc of functions.keys()) process.setBreakpoint(pc, { enabled: true });
    const sliceLimit = node.clocks.length;
    while (Date.now() < deadline) {
      process.begin({ sliceLimit });
      const report = process.finish();
      if (!(report.reasons & Stop.breakpoint)) return true;
      points.stopped(report, undefined);
      if (this.returns.has(report.pc)) this.leave();
      const name = functions.get(report.pc);
      if (name) this.enter(name, inSlice(node, report.slicesStarted - 1, points.point!));
    }
    for (const pc of [...functions.keys(), ...this.returns]) process.setBreakpoint(pc, { enabled: false });
    process.begin({ sliceLimit });
    process.finish();
    this.open = [];
    this.held.clear();
    this.isWhole = false;
    return false;
  }

  openCall({ thread, futex }: Waiter): Call | undefined {
    return this.open.findLast((each) => each.thread === thread && this.concerns(each, futex));
  }

  /** `isSettled` says that following more of the past would add nothing. `known` are the ids of all threads. */
  describe(waiter: Waiter, known: ReadonlySet<number>): { wait: Wait<Position>; isSettled: boolean } {
    const { futex } = waiter;
    const live = this.process.threads();
    const hasEnded = (id: number): boolean => !live.some((each) => each.id === id);
    const holder = (call: Call): Holder<Position> => ({
      thread: call.thread,
      isReader: isReading(call),
      hasEnded: hasEnded(call.thread),
      taken: call.at,
    });
    const joined = live.find(
      ({ id, threadPointer }) => isWithin(futex, threadPointer, THREAD_DESCRIPTOR_SIZE) && this.int(futex) === id,
    );
    if (joined) return { wait: { kind: "join", object: futex, holders: [], joined: joined.id }, isSettled: true };

    const call = this.openCall(waiter);
    const owner = this.int(futex + MUTEX.ownerAt);
    if (call ? call.mutex === futex : this.int(futex) === MUTEX.contended && known.has(owner)) {
      const first = this.held.get(futex)?.[0];
      const isFollowed = first !== undefined && (first.thread === owner || !known.has(owner));
      const named = known.has(owner) ? [{ thread: owner, isReader: false, hasEnded: hasEnded(owner) }] : [];
      const holders = isFollowed ? [holder(first)] : named;
      return { wait: { kind: "mutex", object: futex, holders }, isSettled: isFollowed };
    }
    if (!call) return { wait: { kind: "unknown", object: futex, holders: [] }, isSettled: false };

    const { kind, object } = call;
    if (kind === "rwlock") {
      const held = this.held.get(object) ?? [];
      const isSettled = this.isWhole || held.some((each) => !isReading(each));
      const firsts = held.filter((each) => held.find((other) => other.thread === each.thread) === each);
      return { wait: { kind, object, holders: isSettled ? firsts.map(holder) : [] }, isSettled };
    }
    if (kind === "once") {
      const isRunner = (each: Call): boolean =>
        !this.waiters.some((other) => other.thread === each.thread && other.futex === futex);
      const runners = this.isWhole ? this.open.filter((each) => each.object === object && isRunner(each)) : [];
      return { wait: { kind, object, holders: runners.length === 1 ? runners.map(holder) : [] }, isSettled: false };
    }
    if (kind !== "condition") return { wait: { kind, object, holders: [] }, isSettled: true };
    const signal = this.signals.get(object);
    const lastSignal = signal && { thread: signal.thread, at: signal.at, isBeforeWait: signal.order < call.order };
    return {
      wait: { kind, object, holders: [], lastSignal: lastSignal ?? (this.isWhole ? null : undefined) },
      isSettled: signal !== undefined,
    };
  }

  private register(name: string): number {
    return Number(this.process.register(GDB_ORDER.indexOf(name)));
  }

  private int(address: number): number {
    const bytes = this.process.read(address, 4);
    return bytes.length === 4 ? bytes.readUInt32LE() : 0;
  }

  private concerns({ kind, object, mutex }: Pick<Call, "kind" | "object" | "mutex">, futex: number): boolean {
    return mutex === futex || isWithin(futex, object, OBJECTS.find((each) => each.kind === kind)!.size);
  }

  private enter(name: string, at: Position): void {
    const { process } = this;
    const { thread } = process.report;
    const { kind } = OBJECTS.find(({ prefix }) => name.startsWith(prefix))!;
    const object = this.register("rdi");
    const isWait = kind === "condition" && name.endsWith("wait");
    const mutex = isWait ? this.register("rsi") : kind === "mutex" ? object : undefined;
    if (!this.waiters.some(({ futex }) => this.concerns({ kind, object, mutex }, futex))) return;
    const stackPointer = this.register("rsp");
    const returnAddress = readU64(process.read(stackPointer, WORD), 0);
    const isNested = kind === "mutex" && this.int(object + MUTEX.ownerAt) === thread;
    const call = { name, kind, thread, object, mutex, isNested, at, order: this.calls++, returnAddress, stackPointer };
    if (isWait || name.endsWith("unlock")) {
      const held = this.held.get(mutex ?? object) ?? [];
      const last = held.findLastIndex((each) => each.thread === thread);
      if (last >= 0) held.splice(last, 1);
    }
    if (/(signal|broadcast)$/.test(name)) this.signals.set(object, call);
    if (name.endsWith("destroy")) this.signals.delete(object);
    if (/(unlock|signal|broadcast|destroy|post)$/.test(name)) return;
    this.open.push(call);
    if (!this.returns.has(returnAddress)) process.setBreakpoint(returnAddress, { enabled: true });
    this.returns.add(returnAddress);
  }

  private leave(): void {
    const { thread, pc } = this.process.report;
    const stackPointer = this.register("rsp") - WORD;
    const call = this.open.findLast(
      (each) => each.thread === thread && each.returnAddress === pc && each.stackPointer === stackPointer,
    );
    if (!call) return;
    this.open = this.open.filter((each) => each.thread !== thread || each.stackPointer !== stackPointer);
    const result = Number(BigInt.asIntN(32, this.process.register(GDB_ORDER.indexOf("rax"))!));
    // A robust mutex is taken though its owner has died, and a wait that times out takes its mutex again.
    const hasTaken = result === 0 || result === EOWNERDEAD || (call.kind === "condition" && result === ETIMEDOUT);
    const lock = call.kind === "rwlock" ? call.object : call.mutex;
    if (!hasTaken || lock === undefined) return;
    const held = memo(this.held, lock, () => []);
    if (!call.isNested && !isReading(call)) held.length = 0;
    // The first locking of a recursive mutex may lie before this replay.
    if (!call.isNested || held.length > 0) held.push(call);
  }
}

/** One for each waiter. `threads` are the ids of all threads that the node has had. */
export function findWaits(
  hub: DeviceHub,
  folder: string,
  node: RecordedNode,
  waiters: Waiter[],
  threads: ReadonlySet<number>,
): Wait<Position>[] {
  if (waiters.length === 0) return [];
  const { images, firstSlice } = node.epochs.at(-1)!;
  const functions = new Map<number, string>();
  let earliest = firstSlice + 1;
  for (const { bias, binary, loadedAt, unloadedAt } of images)
    for (const [address, name] of unloadedAt === Infinity ? binary.symbols.synchronisers : []) {
      if (OBJECTS.some(({ prefix }) => name.startsWith(prefix))) functions.set(bias + address, name);
      earliest = Math.max(earliest, loadedAt);
    }
  const deadline = Date.now() + MILLISECONDS;
  let waits: Wait<Position>[] | undefined;
  for (let window = FIRST_WINDOW; ; window *= GROWTH) {
    const from = Math.max(node.clocks.length - window, earliest);
    // A forked child inherits the state of its locks.
    const isWhole = from === earliest && functions.size > 0 && (!node.origin || node.epochs.length > 1);
    const { process } = Explorer.start(hub, folder, node, from);
    try {
      const history = new CallHistory(node, process, functions, waiters, isWhole);
      const isInTime = history.follow(deadline);
      if (!isInTime && waits) return waits;
      const found = waiters.map((waiter) => history.describe(waiter, threads));
      waits = found.map(({ wait }, i) => ({ ...wait, call: history.openCall(waiters[i]!)?.name }));
      if (!isInTime || from === earliest || found.every(({ isSettled }) => isSettled)) return waits;
    } finally {
      process.close();
    }
  }
}
