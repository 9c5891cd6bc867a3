/**
 * Presents a node to the remote stub through which its GDB sees it: threads, registers, memory, libraries and motion.
 */
import {
  GdbRegister,
  ARGUMENT_REGISTERS,
  Xsave,
  checkWritable,
  decodeRegisters,
  encodeRegisters,
  generalRegister,
  setGeneralRegister,
  upperHalves,
} from "../../gdb-bridge/registers.js";
import type { Changes, Library, Motion, Target } from "../../gdb-bridge/stub.js";
import { registerRange } from "../../gdb-bridge/target-description.js";
import type { Image } from "../recording/images.js";
import type { Range } from "../support/collections.js";
import type { Editing, Editor } from "./expressions/editor.js";
import type { ThreadInfo } from "./node/node-process.js";
import type { ReplayNode } from "./node/node.js";
import type { Goal } from "./scheduler/scheduler.js";
import { libraryThreadLocals, programThreadLocals } from "./thread-locals.js";

const WORD = 8;
const Auxiliary = { end: 0, entry: 9 };

const SYSCALL = Buffer.from([0x0f, 0x05]);

const loaded = ({ path, binary, bias }: Image): Library => ({
  path,
  storedPath: binary.storedPath,
  buildId: binary.buildId,
  bias,
  dynamic: bias + binary.dynamic,
  hasThreadLocals: binary.threadLocals !== undefined,
});

/** The entry point is all that GDB needs to find where the program was loaded. */
export function auxiliaryVector({ epoch }: ReplayNode): Buffer {
  const words = [Auxiliary.entry, epoch.programEntry, Auxiliary.end, 0];
  return Buffer.from(BigUint64Array.from(words, BigInt).buffer);
}

export class GdbTarget implements Target {
  /** `follow` moves the whole system, and says whether it was the motion that ended the run. */
  constructor(
    private readonly node: ReplayNode,
    private readonly editor: Editor,
    private readonly follow: (goal: NonNullable<Goal["follow"]>) => boolean,
  ) {}

  get label(): string {
    return this.node.label;
  }

  get program(): Library {
    return loaded(this.node.epoch.images[0]!);
  }

  get version(): number {
    return this.node.version;
  }

  get currentThread(): number {
    return this.node.process.report.thread;
  }

  get threaded(): boolean {
    return this.node.recorded.threadCount > 1;
  }

  threads(): number[] {
    return this.node.process.threads().map(({ id }) => id);
  }

  registers(thread: number): Buffer | undefined {
    const info = this.node.process.thread(thread);
    return info && encodeRegisters(this.node.process.registersOf(info), info.threadPointer, this.upperHalves(info));
  }

  /** Just after a `syscall` instruction, a thread may be waiting in the call, or back from it with its number lost. */
  unavailableRegisters(thread: number): Range[] {
    const info = this.node.process.thread(thread)!;
    const pc = Number(generalRegister(this.node.process.registersOf(info).general, GdbRegister.rip));
    const followsCall = pc >= SYSCALL.length && this.read(pc - SYSCALL.length, SYSCALL.length).equals(SYSCALL);
    return [
      ...(followsCall ? [registerRange("orig_rax")] : []),
      ...(this.upperHalves(info) ? [] : [registerRange("ymm0h", "ymm15h")]),
    ];
  }

  read(address: number, length: number): Buffer {
    return this.node.read(address, length);
  }

  auxiliaryVector(): Buffer {
    return auxiliaryVector(this.node);
  }

  libraries(): Library[] {
    return this.node.images.slice(1).map(loaded);
  }

  threadLocals(thread: number, dynamic: number, read: Target["read"]): number | undefined {
    const threadPointer = this.node.process.thread(thread)?.threadPointer;
    if (!threadPointer) return undefined;
    return dynamic === 0
      ? programThreadLocals(this.node, threadPointer)
      : libraryThreadLocals(this.node, threadPointer, dynamic, read);
  }

  move(motion: Motion, breakpoints: ReadonlySet<number>): boolean {
    const { node } = this;
    const addresses = node.phase === "ended" ? [] : [...breakpoints];
    for (const address of addresses) node.addBreakpoint(address, this);
    try {
      return this.follow({ node, motion, breakpoints });
    } finally {
      for (const address of addresses) node.removeBreakpoint(address, this);
    }
  }

  changing<T>(command: string, work: (changes: Changes) => T): T {
    return this.editor.run(
      this.node,
      () => command,
      (editing) => work(this.changes(editing, /\bmalloc\b/.test(command))),
    );
  }

  private upperHalves(thread: ThreadInfo): Buffer | undefined {
    const { process } = this.node;
    return upperHalves(process.read(process.registerAddresses(thread).fpu, Xsave.size));
  }

  private changes({ edit, commit }: Editing, wantsMalloc: boolean): Changes {
    const { node } = this;
    return {
      commit,
      write: (address, bytes) => edit().write(address, bytes),
      setRegisters: (id, encoded): void => {
        checkWritable(encoded, this.registers(id)!);
        const thread = node.process.thread(id)!;
        edit().setRegisters(thread, decodeRegisters(encoded, node.process.registersOf(thread)));
      },
      call(id, encoded) {
        const thread = node.process.thread(id)!;
        const registers = decodeRegisters(encoded, node.process.registersOf(thread));
        const value = (number: number): number => Number(generalRegister(registers.general, number));
        const image = node.imageAt(value(GdbRegister.rip));
        // GDB calls malloc to make room for a string literal. That would disturb the heap, so unless the user wrote
        // the call, it is answered with scratch memory.
        if (wantsMalloc || !image?.binary.symbols.allocators.has(value(GdbRegister.rip) - image.bias))
          return encodeRegisters(edit().call(thread, registers), thread.threadPointer);
        edit().markStackTemporary(thread, value(GdbRegister.rsp));
        setGeneralRegister(registers.general, GdbRegister.rax, BigInt(edit().allocate(value(ARGUMENT_REGISTERS[0]!))));
        setGeneralRegister(registers.general, GdbRegister.rsp, BigInt(value(GdbRegister.rsp) + WORD));
        return encodeRegisters(registers, thread.threadPointer);
      },
    };
  }
}
