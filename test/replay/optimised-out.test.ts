/** A variable that is not in memory cannot be watched, and that must not look as if it never changed. */
import { beforeAll, expect, test } from "vitest";
import { batch, check, compile, expectRefusal, record } from "../helpers/friday";

let logs;
beforeAll(async () => {
  ({ logs } = await record([compile("subjects/dropped.c", ["-O2"])]));
});

test("history, watch and invariant say why, also for part of an expression", async () => {
  const refused = {
    "history leader": '"leader" has been optimised out',
    "watch idx, leader": '"leader" has been optimised out',
    "watch idx + leader": '"leader" has been optimised out',
    'invariant "few" watch leader { return true }': '"leader" has been optimised out',
    "watch last": '"last" has been optimised out',
    "history limit": '"limit" is a constant with no address',
    "watch BUSY": '"BUSY" is a constant with no address',
  };
  const allowed = ["history idx == limit", "history phase == BUSY"];
  const commands = ["break work", "continue", ...Object.keys(refused), "history work::last", ...allowed];
  const result = await batch(logs, commands);
  expect(result.stderr.trimEnd().split("\n")).toEqual([
    ...Object.values(refused).map((why) => `${why}, so it cannot be watched.`),
    expect.stringMatching(/optimi[sz]ed out|No symbol|no symbol/),
  ]);
  expect(result.lines.filter((line) => line.endsWith("whole recording."))).toEqual(
    allowed.map(() => "1 change in the whole recording."),
  );
});

test("a check fails with that error", async () => {
  const result = await check(logs, 'watch leader { assert(false, "changed") }');
  expectRefusal(result, 2, /:1:7: "leader" has been optimised out/);
});

test("a history whose expression fails on the way is an error", async () => {
  const result = await batch(logs, ["history idx > 1 ? getpid() : 0", "history idx > 1 ? (idx, work(0), 1) : 0"]);
  expectRefusal(result, 2, /cannot assign, or call a function/);
  expect(result.stdout).not.toContain("in the whole recording");
});
