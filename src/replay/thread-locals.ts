/**
 * Finds a thread's block of a binary's thread-local variables.
 *
 * glibc gives each binary that has some a module number. A thread's second word points to its vector of blocks (the
 * DTV), which is indexed by those numbers. The vector's length comes before it, and entry 0 has its generation.
 */
import type { Image } from "../recording/images.js";
import type { ReplayNode } from "./node/node.js";

const WORD = 8;
const VECTOR_ENTRY = 2 * WORD;
/** Where `l_ld`, the address of the dynamic section, is in a `struct link_map`. */
const DYNAMIC_AT = 2 * WORD;
/** A `_thread_db_` symbol describes a field by three 32-bit numbers, of which this is its offset. */
const OFFSET_AT = 8;
/** Bounds the walk, in case the program has damaged the dynamic linker's tables. */
const MAX_MODULES = 1 << 16;

type Read = (address: number, length: number) => Buffer;
/** Gives zero for what cannot be read. */
type ReadWord = (address: number) => number;

/** The ABI puts it just below the thread pointer. */
export function programThreadLocals({ epoch }: ReplayNode, threadPointer: number): number | undefined {
  const block = epoch.images[0]!.binary.threadLocals;
  if (!block) return undefined;
  const alignment = Math.max(block.alignment, 1);
  return (
    threadPointer - block.memorySize - ((alignment - ((block.address + block.memorySize) % alignment)) % alignment)
  );
}

function blockInVector(word: ReadWord, threadPointer: number, module: number): number | undefined {
  const vector = word(threadPointer + WORD);
  const block = module > 0 && module <= word(vector - VECTOR_ENTRY) ? word(vector + module * VECTOR_ENTRY) : 0;
  return block > 0 ? block : undefined;
}

/** Until a library is unloaded, the numbers follow the order of loading. This gives zero for one loaded after that. */
function moduleByOrder({ epoch: { images } }: ReplayNode, library: Image): number {
  const firstUnload = Math.min(...images.map((image) => image.unloadedAt));
  return images.filter(({ loadedAt, binary }) => loadedAt < firstUnload && binary.threadLocals).indexOf(library) + 1;
}

/** Each module's number, `link_map` and generation, from a list of arrays that each begin with a length and a link. */
function* modules(word: ReadWord, list: number): Generator<{ module: number; map: number; generation: number }> {
  for (let module = 0; list > 0 && word(list) > 0 && module < MAX_MODULES; list = word(list + WORD))
    for (let i = 1, length = word(list); i <= length && module < MAX_MODULES; i++, module++)
      yield { module, generation: word(list + i * VECTOR_ENTRY), map: word(list + i * VECTOR_ENTRY + WORD) };
}

/** As libthread_db does it, from the offsets that glibc exports since 2.34. */
function blockByTables(libc: Image, library: Image, threadPointer: number, word: ReadWord): number | undefined {
  const { threadDebugging } = libc.binary.symbols;
  const [linker, listField, offsetField] = [
    "__nptl_rtld_global",
    "_thread_db_rtld_global__dl_tls_dtv_slotinfo_list",
    "_thread_db_link_map_l_tls_offset",
  ].map((name) => threadDebugging.get(name));
  if (!linker || !listField || !offsetField) return undefined;
  // The word that ends with the offset is read, and its lower half is a small count.
  const offsetOf = (field: number): number => Math.floor(word(libc.bias + field + OFFSET_AT - WORD / 2) / 2 ** 32);
  for (const { module, map, generation } of modules(word, word(word(libc.bias + linker) + offsetOf(listField)))) {
    if (map === 0 || word(map + DYNAMIC_AT) !== library.bias + library.binary.dynamic) continue;
    const staticOffset = word(map + offsetOf(offsetField));
    if (staticOffset > 0) return threadPointer - staticOffset;
    // An older vector may still have the block of an unloaded library under this number.
    return word(word(threadPointer + WORD)) >= generation ? blockInVector(word, threadPointer, module) : undefined;
  }
  return undefined;
}

/** `dynamic` is the address of the library's dynamic section. Undefined if the thread has no block yet. */
export function libraryThreadLocals(
  node: ReplayNode,
  threadPointer: number,
  dynamic: number,
  read: Read,
): number | undefined {
  const libc = node.images.find(({ path }) => path.endsWith("/libc.so.6"));
  const library = node.images.find(({ bias, binary }) => bias + binary.dynamic === dynamic);
  if (!libc || !library) return undefined;
  const word: ReadWord = (address) =>
    address > 0 ? Number(Buffer.concat([read(address, WORD)], WORD).readBigInt64LE()) : 0;
  return (
    blockInVector(word, threadPointer, moduleByOrder(node, library)) ??
    blockByTables(libc, library, threadPointer, word)
  );
}
