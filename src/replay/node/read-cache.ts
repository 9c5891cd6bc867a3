/** Keeps what has been read of a stopped process. Reading a little more than is asked for costs next to nothing. */

/** It divides a page, so a block is readable either whole or not at all. */
const BLOCK_SIZE = 512;
const MAX_BLOCKS = 256;

export class ReadCache {
  private readonly blocks = new Map<number, Buffer>();

  /** `readUncached` gives as much as is readable. */
  constructor(
    private readonly readUncached: (address: number, length: number) => Buffer,
    private readonly isOn: boolean,
  ) {}

  read(address: number, length: number): Buffer {
    const within = address % BLOCK_SIZE;
    if (!this.isOn || within + length > BLOCK_SIZE) return this.readUncached(address, length);
    let block = this.blocks.get(address - within);
    if (!block) {
      if (this.blocks.size === MAX_BLOCKS) this.clear();
      block = this.readUncached(address - within, BLOCK_SIZE);
      this.blocks.set(address - within, block);
    }
    // For a few bytes, a loop is quicker than any of Buffer's ways to copy.
    const bytes = Buffer.allocUnsafe(block.length > 0 ? length : 0);
    for (let i = 0; i < bytes.length; i++) bytes[i] = block[within + i]!;
    return bytes;
  }

  clear(): void {
    if (this.blocks.size > 0) this.blocks.clear();
  }
}
