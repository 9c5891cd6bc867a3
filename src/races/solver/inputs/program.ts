/** A program from `friday cc` as loaded in a node: its IR, and the addresses of its hooks, calls and variables. */
import { readFileSync } from "node:fs";
import { basename } from "node:path";
import { Elf, SegmentType } from "../../../support/elf/elf.js";
import type { Module, Procedure, SourceLine } from "../../ir/model.js";
import { parseModule } from "../../ir/parse.js";
import { roundUp } from "../../../support/numbers.js";
import { modulesIn, placesIn, type EmbeddedModule, type Place } from "../../../recording/paths/embedded.js";
import { PlaceKind } from "../../../agent/abi/paths.js";
import type { Image } from "../../../recording/images.js";
import { groupBy, memo } from "../../../support/collections.js";
import { readU64 } from "../../../support/struct.js";

const WORD = 8;
/** The instruction of an access is at most this many bytes after its hook. */
const MAX_ACCESS_DISTANCE = 512;

/** An instruction that the solver may have to name, or to find in the running program. */
export interface Site {
  /** Made of its module's id and its site number, if it has one. */
  key: string;
  function: string;
  source: SourceLine | undefined;
}

export const siteKey = (module: number, site: number | undefined): string => `${module} ${site}`;

export const describeSite = ({ function: name, source }: Pick<Site, "function" | "source">): string =>
  `in ${name}${source ? ` at ${basename(source.file)}:${source.line}` : ""}`;

/** A translation unit. Its IR is parsed on first use. */
export class Unit {
  private parsed: Module | undefined;
  readonly addresses = new Map<string, number>();

  constructor(readonly embedded: EmbeddedModule) {}

  get module(): Module {
    this.parsed ??= parseModule(this.embedded.text);
    return this.parsed;
  }
}

export interface Definition {
  unit: Unit;
  procedure: Procedure;
}

export class Program {
  readonly hooks: Place[];
  /** The initial image of the thread-local variables, and how far below the thread pointer they begin. */
  readonly threadLocals: { image: Buffer; size: number };
  private readonly units: Unit[];
  private readonly places: Map<string, Place[]>;
  private readonly exported = new Map<string, Definition | undefined>();

  constructor({ binary, bias }: Image) {
    const elf = Elf.parse(readFileSync(binary.storedPath))!;
    const places = placesIn(elf).flatMap((place) =>
      place.kind === PlaceKind.threadLocal ? place : place.address ? { ...place, address: place.address + bias } : [],
    );
    this.units = modulesIn(elf).map((embedded) => new Unit(embedded));
    this.places = groupBy(places, ({ module, site, kind }) => `${siteKey(module, site)} ${kind}`);
    this.hooks = places.filter(({ kind }) => kind === PlaceKind.hook).sort((a, b) => a.address - b.address);
    const { offset = 0, fileSize = 0, memorySize = 0, alignment = 1 } = elf.segment(SegmentType.tls) ?? {};
    this.threadLocals = { image: elf.bytes.subarray(offset, offset + fileSize), size: roundUp(memorySize, alignment) };
  }

  placesOf(key: string, kind: number): Place[] {
    return this.places.get(`${key} ${kind}`) ?? [];
  }

  /** For the kinds of place of which a program has only one, such as `main`. */
  addressOf(kind: number): number | undefined {
    return this.placesOf(siteKey(0, 0), kind)[0]?.address;
  }

  /** The site of the access that the instruction at `pc` may belong to. */
  siteBefore(pc: number): string | undefined {
    const hook = this.hooks.findLast(({ address }) => address <= pc);
    return hook && pc - hook.address < MAX_ACCESS_DISTANCE ? siteKey(hook.module, hook.site) : undefined;
  }

  /** Reads each unit's table of symbol addresses from the process, which must have been relocated. */
  readAddresses(read: (address: number, length: number) => Buffer): void {
    for (const { embedded, addresses } of this.units) {
      const [table] = this.placesOf(siteKey(embedded.id, 0), PlaceKind.addresses);
      const bytes = table && read(table.address, embedded.addresses.length * WORD);
      if (bytes) embedded.addresses.forEach((name, i) => addresses.set(name, readU64(bytes, i * WORD)));
    }
  }

  threadLocalOffset({ embedded }: Unit, name: string): number | undefined {
    return this.placesOf(siteKey(embedded.id, embedded.threadLocals.indexOf(name)), PlaceKind.threadLocal)[0]?.address;
  }

  /**
   * Resolves a function's name as the linker would from `unit`. Undefined if `friday cc` did not build that function.
   */
  definitionOf(name: string, unit?: Unit): Definition | undefined {
    const within = (each: Unit): Definition | undefined => {
      const procedure = each.module.procedures.get(each.module.aliases.get(name) ?? name);
      return procedure && { unit: each, procedure };
    };
    const mayDefine = ({ embedded }: Unit): boolean => embedded.text.includes(name);
    const own = unit && within(unit);
    if (own && !own.procedure.isWeak) return own;
    return memo(this.exported, name, () => {
      const all = this.units
        .filter(mayDefine)
        .flatMap((each) => within(each) ?? [])
        .filter(({ procedure }) => !procedure.isLocal);
      return all.find(({ procedure }) => !procedure.isWeak) ?? all[0];
    });
  }

  /** The address of a global variable, if some unit refers to it. */
  variableAt(name: string): number | undefined {
    return this.units.map(({ addresses }) => addresses.get(name)).find(Boolean);
  }

  /** The name of the function at an address that the program has taken. */
  functionAt(address: number): { name: string; unit: Unit } | undefined {
    for (const unit of this.units)
      for (const [name, own] of unit.addresses)
        if (own === address && unit.module.signatures.has(name)) return { name, unit };
    return undefined;
  }
}
