/**
 * Interprets the single-threaded start of the program, from `main` to the first `pthread_create`, to get the call stack
 * from which symbolic execution goes on.
 *
 * That part of the log replays exactly, so no library function needs a model here. After each call of one, a real
 * replay is run to the same place, and supplies the result and the contents of memory.
 */
import { GDB_ORDER, ARGUMENT_REGISTERS } from "../../../../gdb-bridge/registers.js";
import { PAGE_SIZE, Stop } from "../../../agent/abi/protocol.js";
import { PlaceKind } from "../../../agent/abi/paths.js";
import type { Explorer } from "../../execution/explorer.js";
import { memo, type Range } from "../../../support/collections.js";
import { SYNTHETIC } from "../values/addresses.js";
import { wrap, type Known } from "../values/bits.js";
import { Memory, valueOf, type Snapshot } from "../values/memory.js";
import { describeSite } from "../inputs/program.js";
import { Evaluator, OPAQUE, Unmodelled, isKnown, type Value } from "../values/terms.js";
import type { Compiler } from "./compiler.js";
import { Interpreter, enter, type Frame, type Point, type Host } from "./interpreter.js";

const READ = 1;
const WRITE = 2;
const FUEL = 1 << 20;
const LOCKS: Record<string, number> = { pthread_mutex_lock: 1, pthread_mutex_trylock: 1, pthread_mutex_unlock: -1 };

/** The state of the program just before its first call of `pthread_create`. */
export interface InitialState {
  stack: Frame;
  snapshot: Snapshot;
  threadPointer: number;
  heldLocks: number;
}

export class Prelude extends Evaluator implements Host {
  private memory!: Memory;
  private interpreter!: Interpreter;
  private heldLocks = 0;
  private hasArrived = false;
  private readonly breakpoints = new Set<number>();

  /** `replay` must be stopped before `main`, and must stay open for as long as the snapshot is in use. */
  constructor(
    private readonly compiler: Compiler,
    private readonly replay: Explorer,
  ) {
    super();
  }

  run(checkTime: () => void): InitialState {
    const { program } = this.compiler;
    const { process } = this.replay;
    const main = program.addressOf(PlaceKind.main);
    if (main === undefined) throw new Unmodelled("main, as that was not built with friday cc");
    this.runTo([main]);
    program.readAddresses((address, length) => process.read(address, length));
    const given = ARGUMENT_REGISTERS.slice(0, 3).map((number, i) => wrap(i === 0 ? 32 : 64, process.register(number)!));
    this.interpreter = new Interpreter(this, enter(this.compiler.routineOf("@main")!, given));
    try {
      for (; !this.hasArrived; checkTime()) this.interpreter.run(FUEL);
    } catch (error) {
      throw error instanceof Unmodelled
        ? new Unmodelled(`${error.message} ${describeSite(this.interpreter.point)}`)
        : error;
    }
    const { frame: stack } = this.interpreter;
    stack.next--;
    // Every run starts from these pages, and there may be thousands of runs.
    const pages = new Map<number, Buffer | undefined>();
    const page = (address: number): Buffer | undefined =>
      memo(pages, address, () => this.memory.snapshot.page(address));
    const snapshot = { ...this.memory.snapshot, page, readable: this.ranges(READ), writable: this.ranges(WRITE) };
    return { stack, snapshot, threadPointer: process.report.threadPointer, heldLocks: this.heldLocks };
  }

  load(address: Value, size: number): Value {
    return valueOf(this.memory.read(this.checked(address, size), size)) ?? OPAQUE;
  }

  store(address: Value, size: number, value: Value): void {
    this.memory.write(this.checked(address, size), size, isKnown(value) ? value : undefined);
  }

  begin(): void {}

  ensure(): void {}

  unknown(): Value {
    return OPAQUE;
  }

  allocate(point: Point): Value {
    return this.resultOf(point);
  }

  copyArgument(address: Value): Value {
    return address;
  }

  findCopy(point: Point): Value {
    return this.resultOf(point);
  }

  threadLocal(offset: number): Value {
    return this.replay.process.report.threadPointer - this.compiler.program.threadLocals.size + offset;
  }

  branch(point: Point, condition: Value): boolean {
    return this.target(point, condition) === 1;
  }

  choose(point: Point, value: Value, cases: Known[]): number {
    return cases.indexOf(this.target(point, value)) + 1;
  }

  target(_: Point, value: Value): Known {
    if (!isKnown(value)) throw new Unmodelled("a decision by a value that could not be followed");
    return value;
  }

  callExternal(point: Point, name: string): Value {
    if (name === "pthread_create") {
      this.runTo(this.compiler.program.placesOf(point.key, PlaceKind.hook).map(({ address }) => address));
      this.hasArrived = true;
      this.interpreter.fuel = 0;
      return 0;
    }
    const result = this.resultOf(point);
    if (result === 0 && Object.hasOwn(LOCKS, name)) this.heldLocks += LOCKS[name]!;
    return result;
  }

  returnedToIndirectCall(point: Point): void {
    this.resultOf(point);
  }

  finish(): void {
    throw new Unmodelled("a thread that was not made by a call of pthread_create in the program");
  }

  protected defer(): Value {
    return OPAQUE;
  }

  private checked(address: Value, size: number): number {
    if (!isKnown(address) || !this.memory.canRead(address, size))
      throw new Unmodelled("an access to an address that could not be followed");
    return address;
  }

  private resultOf({ key, instruction: { type } }: Point): Value {
    const places = this.compiler.program.placesOf(key, PlaceKind.result);
    if (places.length === 0) throw new Unmodelled("a call that does not return as others do");
    const pc = this.runTo(places.map(({ address }) => address));
    const { holder } = places.find(({ address }) => address === pc)!;
    return holder ? wrap(type.bits, this.replay.process.register(GDB_ORDER.indexOf(holder))!) : OPAQUE;
  }

  /**
   * Runs the replay to one of the addresses, and takes its memory from there. It may pass other breakpoints on the way,
   * since a library can call back into the program.
   */
  private runTo(addresses: number[]): number {
    const { process } = this.replay;
    for (const address of addresses) {
      if (this.breakpoints.has(address)) continue;
      this.breakpoints.add(address);
      process.setBreakpoint(address, { enabled: true });
    }
    do {
      process.begin({ sliceLimit: Number.MAX_SAFE_INTEGER });
      if (!(process.finish().reasons & Stop.breakpoint))
        throw new Unmodelled("a call that makes a thread by itself, or does not return,");
    } while (!addresses.includes(process.report.pc));
    const page = (address: number): Buffer | undefined => {
      const bytes = process.read(address, PAGE_SIZE);
      return bytes.length === PAGE_SIZE ? Buffer.from(bytes) : undefined;
    };
    const all = [{ start: 0, end: SYNTHETIC.start }];
    this.memory = new Memory({
      page,
      readable: all,
      writable: all,
      threadLocals: this.compiler.program.threadLocals.image,
    });
    return process.report.pc;
  }

  private ranges(access: number): Range[] {
    const ranges: Range[] = [];
    for (const { start, end } of [...this.replay.regions().filter(({ protection }) => protection & access), SYNTHETIC])
      if (ranges.at(-1)?.end === start) ranges.at(-1)!.end = end;
      else ranges.push({ start, end });
    return ranges;
  }
}
