/** Keeps an unfinished search in its node's folder. The file is a cache: if it is unusable, the search begins anew. */
import { readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { crc32 } from "node:zlib";
import { PRIVATE_FILE, searchFile } from "../../recording/folder.js";
import { logIdentity } from "../../recording/schedule.js";
import { UserError, reason } from "../../support/errors.js";
import { emptyMemory, type Memory } from "./search.js";

/** Raise it whenever a plan comes to mean something else. */
const SEARCH_VERSION = 1;

const sealOf = (folder: string, memory: Memory): number =>
  crc32(`${SEARCH_VERSION} ${logIdentity(folder)} ${JSON.stringify(memory)}`);

export function recall(folder: string, isExact: boolean): Memory {
  try {
    const { seal, memory } = JSON.parse(readFileSync(searchFile(folder), "utf8")) as { seal: number; memory: Memory };
    return seal === sealOf(folder, memory) && !(isExact && memory.best.concessions.length > 0) ? memory : emptyMemory();
  } catch {
    return emptyMemory();
  }
}

export function remember(folder: string, memory: Memory): void {
  const path = searchFile(folder);
  const draft = `${searchFile(folder)}.${process.pid}`;
  try {
    writeFileSync(draft, JSON.stringify({ seal: sealOf(folder, memory), memory }), { mode: PRIVATE_FILE });
    renameSync(draft, path);
  } catch (error) {
    rmSync(draft, { force: true });
    throw new UserError(`cannot write ${path}: ${reason(error)}`);
  }
}

export const forget = (folder: string): void => rmSync(searchFile(folder), { force: true });
