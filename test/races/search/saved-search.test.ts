import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { expect, test } from "vitest";
import { loadSearch, saveSearch } from "../../../src/races/search/saved-search";
import { logIdentity } from "../../../src/recording/schedule";
import { nodeFolders, record } from "../../helpers/friday";

test("search.json is read and written with the keys of its first version", async () => {
  const [folder] = nodeFolders((await record(["true"])).logs);
  const segment = { thread: 7, event: 3, calls: 0 };
  const steps = [{ role: "failing", label: "write 4096", rank: -1, calls: 0, pc: 4096, nth: 2 }];
  const memory = {
    best: { preemptions: [], loops: [], switches: [{ at: 0, manner: "early" }], concessions: [segment] },
    reached: 3,
    tally: { tries: 9, atSynchronisation: 0, atRaces: 1, fromCaches: 0 },
    caches: { mismatch: { "write 4096 1 4096": [{ stage: 1, label: "read 1 2 0 0", recipe: steps }] }, deadlock: {} },
    useless: ["AAAAAAAAAAAA"],
  };
  const text = JSON.stringify({ seal: crc32(`1 ${logIdentity(folder)} ${JSON.stringify(memory)}`), memory });
  const path = join(folder, "search.json");
  writeFileSync(path, text);

  const saved = loadSearch(folder, false);
  expect(saved).toMatchObject({
    best: { switches: [{ at: 0, policy: "early" }], relaxations: [segment] },
    caches: { mismatch: { "write 4096 1 4096": [{ pattern: steps }] } },
  });
  saveSearch(folder, saved);
  expect(readFileSync(path, "utf8")).toBe(text);
});
