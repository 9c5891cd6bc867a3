/**
 * What `friday cc` embeds in a program for `friday reconstruct --method solve`: each module's LLVM IR, and a table of
 * places, which are the addresses at which the instrumented parts of that IR ended up. These sections are not loaded.
 */
import { deflateSync, inflateSync } from "node:zlib";
import type { Elf } from "../../support/elf/elf.js";
import { UserError } from "../../support/errors.js";
import { untilNul, type Read } from "../../support/struct.js";
import { PlaceEntry } from "../../agent/abi/paths.js";

export const MODULES_SECTION = ".friday.modules";
export const PLACES_SECTION = ".friday.places";
/** The runtime's code, which reads the time only while it is being recorded. */
export const RUNTIME_SECTION = ".friday.text";
const VERSION = 1;

/** How an IR instruction was instrumented. One without a note has no hook, and if it is a branch, it is not logged. */
export interface Note {
  /** Numbers the instrumented point within its module. */
  site: number;
  /** The CallClass of a logged call. */
  logs?: number;
  /** The sites of a switch's blocks, by its labels. */
  successors?: number[];
}

export interface EmbeddedModule {
  id: number;
  /** The IR before it was instrumented. */
  text: string;
  /** By the index of the instruction's line in `text`. */
  notes: Record<number, Note>;
  /** The symbols in its table of addresses, and those of its `threadLocal` places. */
  addresses: string[];
  threadLocals: string[];
}

/** A `PlaceEntry`, with the name of its register as text. */
export type Place = Omit<Read<typeof PlaceEntry>, "holder"> & { holder: string };

export const packModule = (module: EmbeddedModule): string =>
  deflateSync(JSON.stringify({ version: VERSION, ...module })).toString("base64");

function contents(elf: Elf, name: string): Buffer {
  const { offset = 0, size = 0 } = elf.section(name) ?? {};
  return elf.bytes.subarray(offset, offset + size);
}

export function modulesIn(elf: Elf): EmbeddedModule[] {
  const packed = contents(elf, MODULES_SECTION).toString("latin1").split("\0").filter(Boolean);
  return packed.map((text) => {
    const module = JSON.parse(inflateSync(Buffer.from(text, "base64")).toString()) as { version: number };
    if (module.version > VERSION) throw new UserError("the program was built by a newer friday cc: upgrade this one");
    return module as unknown as EmbeddedModule;
  });
}

export const placesIn = (elf: Elf): Place[] =>
  PlaceEntry.readAll(contents(elf, PLACES_SECTION)).map((entry) => ({
    ...entry,
    holder: untilNul(entry.holder).toString().slice(1),
  }));
