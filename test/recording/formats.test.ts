import { readdirSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { FORMAT_VERSION } from "../../src/agent/abi/log";
import { ROOT, compile, expectVerified, info, nodeFolders, printed, record } from "../helpers/friday";
import { countPreemptions } from "../helpers/preemption";
import { solve } from "../helpers/solve";
import { copyOf, expectReconstructed } from "../helpers/parallel";

async function expectWhole(logs, version) {
  await expectVerified(logs);
  expect(await info(logs)).toMatchObject({
    version,
    messages: { matched: 1, outside: 0 },
    nodes: [
      { name: "sample", threads: 2, ending: { code: 0 } },
      { name: "sample/1", command: ["sample", "again"], ending: { code: 7 } },
    ],
  });
  expect(
    await printed(logs, "finally { print(@1(signals), @1(received) === @1(stamp), @1(*shared) - @1(stamp)) }"),
  ).toEqual(["1 true 1"]);
}

const sample = (version) => join(ROOT, `test/recordings/version-${version}`);

test("each format version has a recording here", () =>
  expect(readdirSync(join(ROOT, "test/recordings")).filter((name) => name.startsWith("version-"))).toHaveLength(
    FORMAT_VERSION,
  ));

test.each([1, 4])("a recording in format version %i opens whole", (version) => expectWhole(sample(version), version));

test("that in version 4 has a preemption", () => expect(countPreemptions(sample(4))).toBeGreaterThan(0));

test("a new one of that program, whose first descriptor is a pipe, opens whole", async () => {
  const binary = compile("../recordings/sample.c", ["-nostdlib", "-static", "-fno-stack-protector"]);
  await expectWhole((await record(["./sample"], { cwd: dirname(binary) })).logs, FORMAT_VERSION);
});

test("one in version 2 opens whole with its schedule, and gives a schedule again without", async () => {
  const copy = copyOf(sample(2));
  for (const folder of nodeFolders(copy)) rmSync(join(folder, "schedule"));
  await expectReconstructed(copy);
  for (const logs of [sample(2), copy]) {
    await expectVerified(logs);
    expect(await info(logs)).toMatchObject({
      version: 2,
      messages: { matched: 1, outside: 0 },
      nodes: [
        { threads: 2, schedule: "whole", ending: { signal: "SIGSEGV" } },
        { parent: 1, schedule: "whole", ending: { code: 0 } },
      ],
    });
    expect(await printed(logs, "finally { print(@1(counter), @1(received), @1(signals)) }")).toEqual(["1 1 1"]);
  }
});

test("one in version 3 opens whole with its delayed store, and its paths are solved again", async () => {
  const copy = copyOf(sample(3));
  for (const folder of nodeFolders(copy)) rmSync(join(folder, "schedule"));
  expect((await solve(copy, [], 0)).delays).toBeGreaterThan(0);
  for (const logs of [sample(3), copy]) await expectVerified(logs);
  expect(await info(sample(3))).toMatchObject({
    version: 3,
    nodes: [{ name: "dekker", threads: 2, schedule: "whole", ending: { signal: "SIGABRT" } }],
  });
});
