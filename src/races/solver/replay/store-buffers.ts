/**
 * Emulates store buffers in a replay that runs one thread at a time. A thread makes a delayed store like any other.
 * When its turn ends, the store is taken out of memory again. It is put back whenever that thread runs, until it is
 * committed for good.
 */
import type { EventChunk } from "../../execution/events.js";
import { storeBytes } from "../../execution/events.js";
import type { NodeProcess } from "../../../replay/node/node-process.js";

interface Store {
  thread: number;
  address: number;
  bytes: Buffer;
}

export class StoreBuffers {
  /** The delayed stores by their ids, the oldest first. */
  private readonly pending = new Map<number, Store>();
  /** By address, the committed bytes that the running thread's delayed stores hide. */
  private readonly hidden = new Map<number, number>();
  /** By address, the bytes that have yet to be written to the process. */
  private readonly changes = new Map<number, number>();

  constructor(private readonly process: NodeProcess) {}

  /** The running thread has just made this store, which has overwritten `old`. */
  delay(id: number, store: Store, old: Buffer): void {
    this.pending.set(id, store);
    for (const [i, byte] of old.entries())
      if (!this.hidden.has(store.address + i)) this.hidden.set(store.address + i, byte);
  }

  commit(id: number): void {
    const { address, bytes } = this.pending.get(id)!;
    this.unhide();
    this.pending.delete(id);
    bytes.forEach((byte, i) => this.changes.set(address + i, byte));
  }

  /** The writes that make memory look as this thread sees it. They must be made before it runs. */
  showTo(thread: number): EventChunk[] {
    const { hidden, changes, process } = this;
    this.unhide();
    for (const { address, bytes } of [...this.pending.values()].filter((store) => store.thread === thread))
      for (const [i, byte] of bytes.entries()) {
        if (!hidden.has(address + i))
          hidden.set(address + i, changes.get(address + i) ?? process.read(address + i, 1)[0]!);
        changes.set(address + i, byte);
      }
    const pieces = [...changes]
      .filter(([address, byte]) => process.read(address, 1)[0] !== byte)
      .map(([address, byte]) => storeBytes(address, Buffer.of(byte)));
    changes.clear();
    return pieces;
  }

  private unhide(): void {
    for (const [address, byte] of this.hidden) this.changes.set(address, byte);
    this.hidden.clear();
  }
}
