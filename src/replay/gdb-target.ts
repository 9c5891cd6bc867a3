/**
 * Presents a node to the remote stub through which its GDB sees it: threads, registers, memory, libraries and motion.
 */
import {
  GdbRegister,
  ARGUMENT_REGISTERS,
  decodeRegisters,
  encodeRegisters,
  generalRegister,
  setGeneralRegister,
} from "../../gdb-bridge/registers.js";
import type { Changes, Library, Motion, Target } from "../../gdb-bridge/stub.js";
import type { StoredBinary } from "../../gdb-bridge/workspace.js";
import type { Image } from "../recording/images.js";
import type { Editing, Editor } from "./expressions/editor.js";
import type { ReplayNode } from "./node/node.js";
import type { Goal } from "./scheduler/scheduler.js";

const WORD = 8;
const VECTOR_ENTRY = 2 * WORD;
const Auxiliary = { end: 0, entry: 9 };

const stored = ({ path, binary }: Image): StoredBinary => ({
  path,
  storedPath: binary.storedPath,
  buildId: binary.buildId,
});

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

  get program(): StoredBinary {
    return stored(this.node.epoch.images[0]!);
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
    return info && encodeRegisters(this.node.process.registersOf(info), info.threadPointer);
  }

  read(address: number, length: number): Buffer {
    return this.node.read(address, length);
  }

  /** The entry point is all that GDB needs to find where the program was loaded. */
  auxiliaryVector(): Buffer {
    const words = [Auxiliary.entry, this.node.epoch.programEntry, Auxiliary.end, 0];
    return Buffer.from(BigUint64Array.from(words, BigInt).buffer);
  }

  libraries(): Library[] {
    return this.node.images
      .slice(1)
      .map((image) => ({ ...stored(image), bias: image.bias, dynamic: image.bias + image.binary.dynamic }));
  }

  threadLocals(thread: number, dynamic: number, read: Target["read"]): number | undefined {
    const threadPointer = this.node.process.thread(thread)?.threadPointer;
    if (!threadPointer) return undefined;
    if (dynamic !== 0) return this.libraryThreadLocals(threadPointer, dynamic, read);
    // The ABI puts the program's block just below the thread pointer.
    const block = this.node.epoch.images[0]!.binary.threadLocals;
    if (!block) return undefined;
    const alignment = Math.max(block.alignment, 1);
    return (
      threadPointer - block.memorySize - ((alignment - ((block.address + block.memorySize) % alignment)) % alignment)
    );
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

  private changes({ edit, commit }: Editing, wantsMalloc: boolean): Changes {
    const { node } = this;
    return {
      commit,
      write: (address, bytes) => edit().write(address, bytes),
      setRegisters(id, encoded) {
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

  /**
   * glibc numbers the binaries that have thread-locals in the order of loading, until one is unloaded,
   * and keeps their blocks in a vector that the thread's second word points to. Its length comes before it.
   */
  private libraryThreadLocals(threadPointer: number, dynamic: number, read: Target["read"]): number | undefined {
    const firstUnload = Math.min(...this.node.epoch.images.map((image) => image.unloadedAt));
    const images = this.node.epoch.images.filter((image) => image.loadedAt < firstUnload);
    if (!images.some(({ path }) => path.endsWith("/libc.so.6"))) return undefined;
    const word = (address: number): number => Number(Buffer.concat([read(address, WORD)], WORD).readBigInt64LE());
    const module =
      images
        .filter(({ binary }) => binary.threadLocals)
        .findIndex(({ bias, binary }) => bias + binary.dynamic === dynamic) + 1;
    const vector = word(threadPointer + WORD);
    const block = module > 0 && module <= word(vector - VECTOR_ENTRY) ? word(vector + module * VECTOR_ENTRY) : 0;
    return block > 0 ? block : undefined;
  }
}
