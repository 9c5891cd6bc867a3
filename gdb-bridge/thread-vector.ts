/**
 * Thread-local variables for GDB 17 and later, which no longer ask the stub where they are.
 *
 * They follow a thread's second word to its vector of blocks, and index that by the order of their own list of
 * libraries. Once a library has been unloaded, that finds another library's block, or one that has been freed. So the
 * stub shows that word as pointing to a vector in that order, at an address that no process can map.
 */

const BASE = 2 ** 49;
const WORD = 8;
const ENTRY_SIZE = 2 * WORD;
/** The room for each thread's vector. */
const VECTOR_SIZE = 2 ** 20;
const UNALLOCATED = -1;

const word = (value: number): Buffer => Buffer.from(BigInt64Array.of(BigInt(value)).buffer);

export class ThreadVectors {
  /** By thread pointer. */
  private readonly threads = new Map<number, number>();

  /** `blockOf` takes the index of a binary among those that have thread-locals. */
  constructor(private readonly blockOf: (thread: number, index: number) => number | undefined) {}

  /** GDB has read this thread's registers. */
  noteThread(thread: number, threadPointer: number): void {
    for (const [pointer, owner] of this.threads) if (owner === thread) this.threads.delete(pointer);
    this.threads.set(threadPointer, thread);
  }

  /** The bytes to show in place of the node's own, if any. */
  read(address: number, length: number): Buffer | undefined {
    if (length !== WORD) return undefined;
    const thread = this.threads.get(address - WORD);
    if (thread !== undefined) return word(BASE + thread * VECTOR_SIZE);
    const owner = Math.floor((address - BASE) / VECTOR_SIZE);
    if (address < BASE || ![...this.threads.values()].includes(owner)) return undefined;
    const module = ((address - BASE) % VECTOR_SIZE) / ENTRY_SIZE;
    return word(this.blockOf(owner, module - 1) ?? UNALLOCATED);
  }
}
