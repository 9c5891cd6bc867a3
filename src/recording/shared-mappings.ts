/** The files that nodes have mapped as shared, and who could write to them past the logs. */
import * as layout from "../agent/abi/log.js";
import { groupBy } from "../support/collections.js";
import type { Read } from "../support/struct.js";

const PROT_WRITE = 2;
/** How the kernel ends the path of a file that has no name any more, or never had one. */
const NAMELESS = " (deleted)";

interface SharedMapping {
  file: bigint;
  path: string;
  writable: boolean;
  takesTurns: boolean;
  time: number;
}

/** What one log says of shared files. */
export class SharedMappings {
  readonly all: SharedMapping[] = [];
  readonly newFiles = new Set<bigint>();

  add({ file, sharing, protection }: Read<typeof layout.MapChunk>, path: string, time: number): void {
    if (file / layout.SEGMENT_FILES === 1n) path = `System V segment ${BigInt.asUintN(32, file)}`;
    if (sharing === layout.Sharing.none || !file || !path) return;
    const writable = (protection & PROT_WRITE) !== 0;
    this.all.push({ file, path, writable, takesTurns: sharing === layout.Sharing.turns, time });
  }
}

/** `group` is the same object for nodes that take turns. `boot` tells hosts apart, and `end` is its last event's time. */
export interface Mapper {
  id: number;
  group: object;
  boot: string;
  end: number;
  mappings: SharedMappings;
}

/** A shared mapping that a process outside the recording could write to. */
export interface OpenMapping {
  path: string;
  /** Those that mapped it. Their children inherit it. */
  nodes: number[];
}

type Use = SharedMapping & Mapper;

const onHost = (boot: string, file: bigint): string => `${boot} ${file}`;

function usesByFile(mappers: Mapper[]): Map<string, Use[]> {
  const uses = mappers.flatMap((mapper) => mapper.mappings.all.map((mapping) => ({ ...mapper, ...mapping })));
  return groupBy(uses, ({ boot, file }) => onHost(boot, file));
}

/** Warns of each file that one node maps as shared while another can write to it, unless the two took turns. */
export function sharingWarnings(mappers: Mapper[]): string[] {
  return [...usesByFile(mappers).values()].flatMap((all) => {
    const writers = all.filter((use) => use.writable);
    const reader = all.find((use) =>
      writers.some(
        (writer) =>
          writer.id !== use.id &&
          (writer.group !== use.group || !use.takesTurns) &&
          writer.time < use.end &&
          use.time < writer.end,
      ),
    );
    return reader
      ? `node ${reader.id} maps ${reader.path} while another node can write to it. The two did not take turns, so it may see old values in replay.`
      : [];
  });
}

/** Leaves out the files that are installed, and those that a node has made and that had no name when they were mapped. */
export function openMappings(mappers: Mapper[]): OpenMapping[] {
  const madeByNodes = new Set(
    mappers.flatMap(({ boot, mappings }) => [...mappings.newFiles].map((file) => onHost(boot, file))),
  );
  const isInstalled = ({ takesTurns, path }: Use): boolean =>
    !takesTurns && layout.INSTALLED_FOLDERS.some((folder) => path.startsWith(folder));
  const open = [...usesByFile(mappers)].flatMap(([file, uses]) =>
    uses.filter((use) => !isInstalled(use) && !(use.path.endsWith(NAMELESS) && madeByNodes.has(file))),
  );
  return [...groupBy(open, ({ path }) => path)].map(([path, uses]) => ({
    path,
    nodes: [...new Set(uses.map(({ id }) => id))].sort((a, b) => a - b),
  }));
}
