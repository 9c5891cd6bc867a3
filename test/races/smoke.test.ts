/** One short use of each method, for the quick tier. The released samples spare it the wait for a race. */
import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ROOT, expectVerified, nodeFolders } from "../helpers/friday";
import { copyOf, expectReconstructed } from "../helpers/parallel";
import { compileWithPaths, race, recordPassingPaths, solve } from "../helpers/solve";

test("the search finds a schedule that replays a crash", async () => {
  const logs = copyOf(join(ROOT, "test/recordings/version-2"));
  for (const folder of nodeFolders(logs)) rmSync(join(folder, "schedule"));
  await expectReconstructed(logs);
});

test("a program from friday cc has its paths recorded, and solved into a schedule that replays", async () => {
  const { logs } = await recordPassingPaths([compileWithPaths(race("publish"))]);
  expect(await solve(logs, [], 0)).toMatchObject({ result: "found", model: "tso" });
  await expectVerified(logs);
});
