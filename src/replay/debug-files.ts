/** Finds separate debug files. They are matched by build id, so one from another build is never used. */
import { readFileSync, readdirSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { buildIdPath, type StoredBinary } from "../../gdb-bridge/workspace.js";
import { Elf } from "../support/elf/elf.js";
import type { Recording } from "../recording/recording.js";
import { UserError, reason } from "../support/errors.js";

const SYSTEM_FOLDER = "/usr/lib/debug";
/** Their thousands of private names would pass for the program's, so they have to be asked for. */
const C_LIBRARY = /^(libc|libm|ld-linux-x86-64)\.so\./;

function buildIdOf(path: string): string | undefined {
  try {
    return statSync(path).isFile() ? Elf.parse(readFileSync(path))?.buildId : undefined;
  } catch {
    return undefined;
  }
}

/** `named` are the files and folders that the user has given. */
export function debugFileFinder(recording: Recording, named: string[]): (binary: StoredBinary) => string | undefined {
  const recorded = new Set(
    recording.nodes.flatMap((node) => node.epochs.flatMap(({ images }) => images.map(({ binary }) => binary.buildId))),
  );
  const byId = new Map<string | undefined, string>();
  const folders: string[] = [];
  for (const path of named) {
    let files = [path];
    try {
      if (statSync(path).isDirectory()) {
        folders.push(resolve(path));
        files = readdirSync(path).map((name) => join(path, name));
      }
    } catch (error) {
      throw new UserError(`cannot read ${path}: ${reason(error)}`);
    }
    for (const file of files) {
      const id = buildIdOf(file);
      if (id !== undefined && recorded.has(id)) byId.set(id, resolve(file));
      else if (file === path)
        throw new UserError(
          `${path} ${id ? "is from another build: no recorded binary has its build id" : "is not an ELF file with a build id"}`,
        );
    }
  }
  return ({ path, buildId }) => {
    if (buildId === undefined) return undefined;
    const searched = C_LIBRARY.test(basename(path)) ? folders : [...folders, SYSTEM_FOLDER];
    const beside = [`${path}.debug`, join(dirname(path), ".debug", `${basename(path)}.debug`)];
    return (
      byId.get(buildId) ??
      [...searched.map((folder) => buildIdPath(folder, buildId)), ...beside].find((file) => buildIdOf(file) === buildId)
    );
  };
}
