/** Lists the files of a folder that is given as an input. */
import { readdirSync, realpathSync, statSync } from "node:fs";
import { join } from "node:path";
import { UserError, reason } from "../../support/errors.js";
import { MAX_FOLDER_DEPTH, MAX_FOLDER_FILES } from "../events/limits.js";

const byName = new Intl.Collator("en", { numeric: true }).compare;

/**
 * The regular files at any depth, by name, without hidden ones. Links are followed, and each folder is listed once.
 * `enters` says whether to look into a folder below.
 */
export function filesBelow(top: string, enters: (folder: string) => boolean): string[] {
  const files: string[] = [];
  const visited = new Set<string>();
  function visit(folder: string, depth: number): void {
    if (visited.has(realpathSync(folder))) return;
    visited.add(realpathSync(folder));
    if (depth > MAX_FOLDER_DEPTH)
      throw new UserError(`${top} has folders deeper than the limit of ${MAX_FOLDER_DEPTH}`);
    for (const name of readdirSync(folder).sort(byName)) {
      const path = join(folder, name);
      const status = name.startsWith(".") ? undefined : statSync(path, { throwIfNoEntry: false });
      if (status?.isFile()) files.push(path);
      else if (status?.isDirectory() && enters(path)) visit(path, depth + 1);
      if (files.length + visited.size > MAX_FOLDER_FILES)
        throw new UserError(`${top} has more files than the limit of ${MAX_FOLDER_FILES.toLocaleString("en")}`);
    }
  }
  try {
    visit(top, 0);
  } catch (error) {
    if (error instanceof UserError) throw error;
    throw new UserError(`cannot read ${(error as NodeJS.ErrnoException).path ?? top}: ${reason(error)}`);
  }
  return files;
}
