import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ROOT, nodeFolders } from "../helpers/friday";
import { copyOf } from "../helpers/parallel";
import { solve } from "../helpers/solve";

test("the released recording with a delayed store has no schedule under SC", async () => {
  const logs = copyOf(join(ROOT, "test/recordings/version-3"));
  for (const folder of nodeFolders(logs)) rmSync(join(folder, "schedule"));
  expect(await solve(logs, ["--model", "sc"], 1)).toMatchObject({ result: "none" });
});
