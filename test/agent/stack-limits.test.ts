import { expect, test } from "vitest";
import { batch, compile, expectVerified, record } from "../helpers/friday";

const program = compile("subjects/stack-limit.c");
const SIGSEGV = 11;
/** A frame has a little more than 1,000 bytes. */
const FRAMES_PER_MIB = 1000;

async function recordUnder(kibibytes, how) {
  const recorded = await record(["sh", "-c", `ulimit -S -s ${kibibytes}; exec "$0" ${how}`, program]);
  expect(recorded).toMatchObject({ status: 0, stderr: "" });
  const [ending, frames] = recorded.stdout.split(" ").map(Number);
  return { logs: recorded.logs, ending, frames };
}

test.each([
  ["lowered", 8192, 1],
  ["raised", 8192, 16],
  ["before-fork", 8192, 1],
  ["inherited", 1024, 1],
  ["after-growth", 8192, 6],
  ["address-space", 8192, 2],
  ["handled", 8192, 3],
  ["lowered-by-parent", 8192, 1],
  ["raised-by-parent", 8192, 16],
])("a stack overflows at the same depth in replay: %s", async (how, kibibytes, mebibytes) => {
  const { logs, ending, frames } = await recordUnder(kibibytes, how);
  expect([ending, Math.round(frames / FRAMES_PER_MIB)]).toEqual([-SIGSEGV, mebibytes]);
  await expectVerified(logs);
});

test("a stack grows past the limit that it began with, once another process has raised that", async () => {
  const { logs, ending, frames } = await recordUnder(8192, "raised-by-parent-in-time");
  expect([ending, frames]).toEqual([0, 12001]);
  await expectVerified(logs);
});

test("the console shows the depth of the real run at the overflow, also with fingerprints ignored", async () => {
  const { logs, frames } = await recordUnder(8192, "lowered");
  const replayed = await batch(logs, ["continue", "ts @2(*frames)"], { env: { FRIDAY_COMPARE_PAGES: "0" } });
  expect(replayed.stdout).toContain("SIGSEGV ended the program on node 2");
  expect(replayed.lines.at(-1)).toBe(String(frames));
});
