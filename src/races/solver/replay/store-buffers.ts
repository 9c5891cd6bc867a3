/**
 * Store buffers for a replay on one core. A thread makes a delayed store as any other. When it gives up its turn the
 * store is taken out of memory again, and it is put back whenever that thread runs, until it is committed for good.
 */
import type { EventChunk } from "../../execution/events.js";
import { storeBytes } from "../../execution/events.js";
import type { NodeProcess } from "../../../replay/node/node-process.js";

interface Store {
  thread: number;
  address: number;
  bytes: Buffer;
}

export class Buffers {
  /** The oldest first. */
  private readonly pending = new Map<number, Store>();
  /** By address, the bytes that the stores of the running thread cover, and the changes that have yet to be made. */
  private readonly covered = new Map<number, number>();
  private readonly changes = new Map<number, number>();

  constructor(private readonly process: NodeProcess) {}

  /** The running thread has just made it, over `old`. */
  delay(id: number, store: Store, old: Buffer): void {
    this.pending.set(id, store);
    old.forEach((byte, i) => this.covered.has(store.address + i) || this.covered.set(store.address + i, byte));
  }

  commit(id: number): void {
    const { address, bytes } = this.pending.get(id)!;
    this.uncover();
    this.pending.delete(id);
    bytes.forEach((byte, i) => this.changes.set(address + i, byte));
  }

  /** What has to be written before this thread runs. */
  showTo(thread: number): EventChunk[] {
    const { covered, changes, process } = this;
    this.uncover();
    for (const { address, bytes } of [...this.pending.values()].filter((store) => store.thread === thread))
      for (const [i, byte] of bytes.entries()) {
        if (!covered.has(address + i))
          covered.set(address + i, changes.get(address + i) ?? process.read(address + i, 1)[0]!);
        changes.set(address + i, byte);
      }
    const pieces = [...changes]
      .filter(([address, byte]) => process.read(address, 1)[0] !== byte)
      .map(([address, byte]) => storeBytes(address, Buffer.of(byte)));
    changes.clear();
    return pieces;
  }

  private uncover(): void {
    for (const [address, byte] of this.covered) this.changes.set(address, byte);
    this.covered.clear();
  }
}
