/**
 * The recording's copies of the files that its nodes mapped. Each is named by its SHA-256, and is checked against that
 * name before a node may use it.
 */
import { readFileSync } from "node:fs";
import {
  Elf,
  SegmentFlag,
  SegmentType,
  SymbolType,
  hasElfMagic,
  type ElfSymbol,
  type Segment,
} from "../support/elf/elf.js";
import { memo, type Range } from "../support/collections.js";
import { reason } from "../support/errors.js";
import { storedFile } from "./folder.js";
import { hashFile } from "./hash-file.js";

/** The routines with which a static position-independent program relocates itself, in glibc and in musl. */
const SELF_RELOCATION = ["_dl_relocate_static_pie", "_start_c"];

const SYNCHRONISER =
  /^(pthread_((mutex|spin|rwlock)_\w*lock|(mutex|cond)_destroy|cond_(\w*wait|signal|broadcast)|barrier_wait|once|join)|sem_(\w*wait|post))(?=@|$)/;

interface SymbolFacts {
  names: string[];
  selfRelocation: Range[];
  /** The resolvers of indirect functions (IFUNC), which choose an implementation at load time. */
  resolvers: Set<number>;
  /** Copies of functions to which the optimiser has given other parameters. */
  clones: Set<number>;
  /** The addresses of `malloc`. */
  allocators: Set<number>;
  /** The names of the pthread and semaphore functions, by address. */
  synchronisers: Map<number, string>;
  /** The addresses of the symbols by which glibc describes its structures to debuggers. */
  threadDebugging: Map<string, number>;
}

/** An executable or a library, at the addresses that it was linked for. */
export class Binary {
  readonly span: Range;
  readonly code: Segment[];
  readonly buildId: string | undefined;
  /** The address of its dynamic section, or 0. */
  readonly dynamic: number;
  readonly threadLocals: Segment | undefined;
  /** `.got.plt`, which the dynamic linker writes to when it binds a function lazily. */
  readonly lazySlots: Range;
  private cachedSymbols: SymbolFacts | undefined;

  constructor(
    readonly hash: string,
    readonly storedPath: string,
    elf: Elf,
  ) {
    this.span = {
      start: Math.min(...elf.loads.map((s) => s.address)),
      end: Math.max(...elf.loads.map((s) => s.address + s.memorySize)),
    };
    this.code = elf.loads.filter((load) => load.flags & SegmentFlag.execute);
    this.buildId = elf.buildId;
    this.dynamic = elf.segment(SegmentType.dynamic)?.address ?? 0;
    this.threadLocals = elf.segment(SegmentType.tls);
    const { address = 0, size = 0 } = elf.section(".got.plt") ?? {};
    this.lazySlots = { start: address, end: address + size };
  }

  get symbols(): SymbolFacts {
    return (this.cachedSymbols ??= this.readSymbols());
  }

  private readSymbols(): SymbolFacts {
    const all = [...Elf.parse(readFileSync(this.storedPath))!.symbols()];
    const addresses = (wanted: (symbol: ElfSymbol) => boolean): Set<number> =>
      new Set(all.filter(wanted).map(({ address }) => address));
    return {
      names: all.map(({ name }) => name.replace(/@.*/, "")),
      selfRelocation: all
        .filter(({ name }) => SELF_RELOCATION.includes(name))
        .map((s) => ({ start: s.address, end: s.address + s.size })),
      resolvers: addresses(({ type }) => type === SymbolType.indirect),
      clones: addresses(({ name }) => /\.(isra|constprop|part)\./.test(name)),
      allocators: addresses(({ name }) => /^malloc(@|$)/.test(name)),
      threadDebugging: new Map(
        all
          .filter(({ name }) => /^(_thread_db_|__nptl_)/.test(name))
          .map((s) => [s.name.replace(/@.*/, ""), s.address]),
      ),
      synchronisers: new Map(
        all.flatMap(({ name, type, address }) => {
          const found = type === SymbolType.function && SYNCHRONISER.exec(name);
          return found ? [[address, found[0]] as const] : [];
        }),
      ),
    };
  }
}

export class StoredFiles {
  private readonly checked = new Map<string, { problem?: string; binary?: Binary }>();

  constructor(private readonly folder: string) {}

  /** Says what is wrong with the file, if anything, and describes it if it is a binary. */
  check(hash: string): { problem?: string; binary?: Binary } {
    return memo(this.checked, hash, () => {
      const path = storedFile(this.folder, hash);
      let isElf: boolean | undefined;
      try {
        const actual = hashFile(path, (block) => {
          isElf ??= hasElfMagic(block);
        });
        if (actual !== hash) return { problem: `${path} is damaged` };
        const elf = isElf ? Elf.parse(readFileSync(path)) : undefined;
        return { binary: elf && new Binary(hash, path, elf) };
      } catch (error) {
        return { problem: `${path} cannot be read (${reason(error)})` };
      }
    });
  }
}
