/** Shows a node to its GDB. */
import type { Library, Motion, Target } from "../../gdb-bridge/stub.js";
import type { StoredBinary } from "../../gdb-bridge/workspace.js";
import type { Image } from "../recording/images.js";
import type { ReplayNode } from "./node.js";
import type { Goal } from "./scheduler.js";

const Auxiliary = { end: 0, entry: 9 };

const stored = ({ path, binary }: Image): StoredBinary => ({ path, storedPath: binary.storedPath });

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
    return stored(this.node.recorded.images[0]!);
  }

  get version(): number {
    return this.node.version;
  }

  registers(): Buffer {
    return this.node.process.registers();
  }

  read(address: number, length: number): Buffer {
    return this.node.read(address, length);
  }

  /** The entry point is all that GDB needs to find where the program was loaded. */
  auxiliaryVector(): Buffer {
    const words = [Auxiliary.entry, this.node.recorded.programEntry, Auxiliary.end, 0];
    return Buffer.from(BigUint64Array.from(words, BigInt).buffer);
  }

  libraries(): Library[] {
    return this.node.images
      .slice(1)
      .map((image) => ({ ...stored(image), bias: image.bias, dynamic: image.bias + image.binary.dynamic }));
  }

  /** The ABI puts the program's block just below the thread pointer. */
  threadLocal(offset: number): number | undefined {
    const block = this.node.recorded.images[0]!.binary.threadLocals;
    const { threadPointer } = this.node.process.report;
    if (!block || threadPointer === 0) return undefined;
    const alignment = Math.max(block.alignment, 1);
    const padding = (alignment - ((block.address + block.memorySize) % alignment)) % alignment;
    return threadPointer - block.memorySize - padding + offset;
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
}
