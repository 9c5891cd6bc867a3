import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { UserError, reason } from "./errors.js";

/** Makes a temporary folder whose path fits in a Unix socket address and needs no quoting. So it may ignore TMPDIR. */
export function makeWorkspaceFolder(): string {
  const parent = /^\/[\w/.-]{0,60}$/.test(tmpdir()) ? tmpdir() : "/tmp";
  try {
    return mkdtempSync(join(parent, "friday-"));
  } catch (error) {
    throw new UserError(`cannot make a temporary folder in ${parent}: ${reason(error)}`);
  }
}
