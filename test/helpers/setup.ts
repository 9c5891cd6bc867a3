import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Gives the run one folder for all that it writes, the user's cache and history included. FRIDAY_TEST_KEEP keeps it. */
export default function setup() {
  const root = mkdtempSync(join(tmpdir(), "friday-test-"));
  Object.assign(process.env, {
    FRIDAY_TEST_ROOT: root,
    XDG_CACHE_HOME: join(root, "cache"),
    XDG_STATE_HOME: join(root, "state"),
  });
  if (process.env.FRIDAY_TEST_KEEP) return () => console.log(`The files of the tests are in ${root}`);
  return () => rmSync(root, { recursive: true, force: true });
}
