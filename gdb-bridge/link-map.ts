/**
 * The list of libraries for a GDB that cannot read XML, and so walks the dynamic linker's `link_map` in memory instead.
 *
 * The real list has the names under which the program loaded them, which would lead GDB to this machine's files. So the
 * stub shows it another, with the names of the recording's copies, at an address that no process can map. The program's
 * DT_DEBUG entry, from which GDB starts, is shown as pointing there.
 */

const BASE = 2 ** 48;
const WORD = 8;
const DT_DEBUG = 21n;
const MAX_DYNAMIC_SIZE = 1 << 16;
/** A `struct link_map`, and then its name. GDB reads names in blocks, so the last is followed by zeros too. */
const ENTRY_SIZE = 8192;
const NAME_AT = 5 * WORD;

export interface LinkedObject {
  name: string;
  bias: number;
  dynamic: number;
}

type Read = (address: number, length: number) => Buffer;

const words = (...values: number[]): Buffer => Buffer.from(BigUint64Array.from(values, BigInt).buffer);

function findDebugEntry(dynamic: number, read: Read): number | undefined {
  for (let at = dynamic; at < dynamic + MAX_DYNAMIC_SIZE; at += 2 * WORD) {
    const tag = read(at, WORD);
    if (tag.length < WORD || tag.readBigUInt64LE() === 0n) break;
    if (tag.readBigUInt64LE() === DT_DEBUG) return at + WORD;
  }
  return undefined;
}

export class LinkMap {
  private readonly debugEntry: number | undefined;
  /** GDB remembers an entry's address, so each library keeps the one that it was first given. */
  private readonly dynamics: number[];

  constructor(
    private readonly program: LinkedObject,
    private readonly libraries: () => LinkedObject[],
    read: Read,
  ) {
    this.debugEntry = findDebugEntry(program.dynamic, read);
    this.dynamics = [program.dynamic];
  }

  /** The bytes to show in place of the node's own, if any. */
  read(address: number, length: number): Buffer | undefined {
    // A static program must have no list, or GDB would not take its thread-locals for the first module's.
    if (address === this.debugEntry && length === WORD) return words(this.libraries().length > 0 ? BASE : 0);
    if (address < BASE || address >= this.addressOf(this.dynamics.length)) return undefined;
    const within = (address - BASE) % ENTRY_SIZE;
    return Buffer.concat([this.entry(address - within)], ENTRY_SIZE).subarray(within, within + length);
  }

  /** The dynamic section of the library whose entry is at this address, or zero for the program. */
  dynamicOf(entry: number): number {
    const index = (entry - BASE) / ENTRY_SIZE - 1;
    return index > 0 ? (this.dynamics[index] ?? 0) : 0;
  }

  private addressOf(index: number): number {
    return BASE + (index + 1) * ENTRY_SIZE;
  }

  private entry(address: number): Buffer {
    // A `struct r_debug` of version 1, with no function to put a breakpoint on.
    if (address === BASE) return words(1, this.addressOf(0));
    const objects = [this.program, ...this.libraries()];
    const addresses = objects.map(({ dynamic }) => {
      if (!this.dynamics.includes(dynamic)) this.dynamics.push(dynamic);
      return this.addressOf(this.dynamics.indexOf(dynamic));
    });
    const i = addresses.indexOf(address);
    if (i < 0) return Buffer.alloc(0);
    const { name, bias, dynamic } = objects[i]!;
    const links = words(bias, address + NAME_AT, dynamic, addresses[i + 1] ?? 0, addresses[i - 1] ?? 0);
    return Buffer.concat([links, Buffer.from(name)]);
  }
}
