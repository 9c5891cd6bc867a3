/** Keeps each file's sites by its hash, so that only the first recording of a binary loads the disassembler. */
import { randomUUID } from "node:crypto";
import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { Elf } from "../elf/elf.js";
import type { Site } from "./sites.js";

/** Raise this when `findSites` would answer differently. */
const FINDER_VERSION = 1;

const folder = (): string =>
  join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "friday", `sites-${FINDER_VERSION}`);

export async function sitesOf(hash: string, storedPath: string): Promise<Site[]> {
  try {
    return JSON.parse(readFileSync(join(folder(), hash), "utf8")) as Site[];
  } catch {
    // Not cached yet.
  }
  const elf = Elf.parse(readFileSync(storedPath));
  const sites = elf ? (await import("./sites.js")).findSites(elf) : [];
  try {
    mkdirSync(folder(), { recursive: true, mode: 0o700 });
    const draft = join(folder(), randomUUID());
    writeFileSync(draft, JSON.stringify(sites));
    renameSync(draft, join(folder(), hash));
  } catch {
    // Without a writable cache, recording only starts more slowly.
  }
  return sites;
}
