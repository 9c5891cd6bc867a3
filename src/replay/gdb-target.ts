/** Shows a node to its GDB. */
import { encodeRegisters } from "../../gdb-bridge/registers.js";
import type { Library, Motion, Target } from "../../gdb-bridge/stub.js";
import type { StoredBinary } from "../../gdb-bridge/workspace.js";
import type { Image } from "../recording/images.js";
import type { ThreadInfo } from "./node-process.js";
import type { ReplayNode } from "./node.js";
import type { Goal } from "./scheduler.js";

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
    const info = this.thread(thread);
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

  threadLocals(thread: number, dynamic: number): number | undefined {
    const threadPointer = this.thread(thread)?.threadPointer;
    if (!threadPointer) return undefined;
    if (dynamic !== 0) return this.libraryThreadLocals(threadPointer, dynamic);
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

  private thread(id: number): ThreadInfo | undefined {
    const { process } = this.node;
    return id === process.report.thread
      ? { ...process.report, id }
      : process.threads().find((thread) => thread.id === id);
  }

  /**
   * glibc numbers the binaries that have thread-locals in the order of loading, until one is unloaded,
   * and keeps their blocks in a vector that the thread's second word points to. Its length comes before it.
   */
  private libraryThreadLocals(threadPointer: number, dynamic: number): number | undefined {
    const firstUnload = Math.min(...this.node.epoch.images.map((image) => image.unloadedAt));
    const images = this.node.epoch.images.filter((image) => image.loadedAt < firstUnload);
    if (!images.some(({ path }) => path.endsWith("/libc.so.6"))) return undefined;
    const word = (address: number): number => Number(Buffer.concat([this.read(address, WORD)], WORD).readBigInt64LE());
    const module =
      images
        .filter(({ binary }) => binary.threadLocals)
        .findIndex(({ bias, binary }) => bias + binary.dynamic === dynamic) + 1;
    const vector = word(threadPointer + WORD);
    const block = module > 0 && module <= word(vector - VECTOR_ENTRY) ? word(vector + module * VECTOR_ENTRY) : 0;
    return block > 0 ? block : undefined;
  }
}
