import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { FORMAT_VERSION } from "../../src/recording/layout";
import { ROOT, compile, expectVerified, info, printed, record } from "../support/friday";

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

test.each(Array.from({ length: FORMAT_VERSION }, (_, i) => i + 1))(
  "a recording in format version %i opens whole",
  (version) => expectWhole(join(ROOT, `test/recordings/version-${version}`), version),
);

test("so does a new one of that program, whose first descriptor is a pipe", async () => {
  const binary = compile("../recordings/sample.c", ["-nostdlib", "-static", "-fno-stack-protector"]);
  await expectWhole((await record(["./sample"], { cwd: dirname(binary) })).logs, FORMAT_VERSION);
});
