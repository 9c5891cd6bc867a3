/** Keeps each file's sites by its hash, so that only the first recording of a binary loads the disassembler. */
import { randomUUID } from "node:crypto";
import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { Elf } from "../support/elf/elf.js";
import type { Rewrites } from "./sites.js";

/** Raise this when `findRewrites` would answer differently, or `Rewrites` has other fields. */
const FINDER_VERSION = 3;

const folder = (): string =>
  join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "friday", `sites-${FINDER_VERSION}`);

export async function rewritesOf(hash: string, storedPath: string): Promise<Rewrites> {
  try {
    return JSON.parse(readFileSync(join(folder(), hash), "utf8")) as Rewrites;
  } catch {
    // Not cached yet.
  }
  const elf = Elf.parse(readFileSync(storedPath));
  const rewrites = elf ? (await import("./sites.js")).findRewrites(elf) : { sites: [], patchSites: [] };
  try {
    mkdirSync(folder(), { recursive: true, mode: 0o700 });
    const draft = join(folder(), randomUUID());
    writeFileSync(draft, JSON.stringify(rewrites));
    renameSync(draft, join(folder(), hash));
  } catch {
    // Without a writable cache, recording only starts more slowly.
  }
  return rewrites;
}
