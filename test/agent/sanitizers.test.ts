import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { PROGRAMS, batch, expectVerified, info, lineOf, record, scratch } from "../helpers/friday";
import { recordParallel } from "../helpers/parallel";

const SOURCE = "subjects/sanitized.c";
const built = new Map();

function build(compiler, sanitizer) {
  const key = `${compiler} ${sanitizer}`;
  if (!built.has(key)) {
    const binary = join(scratch(), "sanitized");
    execFileSync(compiler, ["-g", `-fsanitize=${sanitizer}`, "-o", binary, join(PROGRAMS, SOURCE)]);
    built.set(key, binary);
  }
  return built.get(key);
}

describe.each(["gcc", "clang"])("built by %s", (compiler) => {
  test.each([
    ["address", "leak", 1, /SUMMARY: AddressSanitizer: 333 byte\(s\) leaked in 1 allocation/],
    ["address", "overflow", 1, /SUMMARY: AddressSanitizer: heap-buffer-overflow/],
    ["thread", "race", 66, /SUMMARY: ThreadSanitizer: data race/],
    ["undefined", "wrap", 0, /runtime error: signed integer overflow/],
  ])("the %s sanitizer reports a real %s, and that replays", async (sanitizer, fault, status, report) => {
    const recorded = await record([build(compiler, sanitizer), fault]);
    expect(recorded).toMatchObject({ status, stderr: expect.stringMatching(report) });
    await expectVerified(recorded.logs);
  });

  test.each(["address", "thread"])("the %s sanitizer invents nothing, and the console works", async (sanitizer) => {
    const { logs, ...recorded } = await record([build(compiler, sanitizer)]);
    expect(recorded).toMatchObject({ status: 0, stdout: "30\n", stderr: "" });
    await expectVerified(logs);
    const { stdout, status } = await batch(logs, [
      `break sanitized.c:${lineOf(SOURCE, "printf")}`,
      "continue",
      "watch total",
      "reverse-continue",
      "backtrace",
    ]);
    expect(stdout).toMatch(/Old value = (25|30)\nNew value = (25|30)\n[^]*#0 .*add \(amount=5\)/);
    expect(status).toBe(0);
  });
});

test("the leak check stops threads that run in parallel", async () => {
  expect(await recordParallel([build("gcc", "address"), "leak"])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/333 byte\(s\) leaked in 1 allocation/),
  });
});

test("the leak check is right though the log is cut before it or in the middle of it", async () => {
  const binary = build("gcc", "address");
  const [{ events }] = (await info((await record([binary])).logs)).nodes;
  for (const back of [400, 140, 120, 100, 80, 60, 40, 20]) {
    const recorded = await record([binary], { env: { FRIDAY_CUT_AT: `${events - back}` } });
    expect(recorded, `cut ${back} events before the end`).toMatchObject({ status: 0, stdout: "30\n" });
  }
  expect(await record([binary, "leak"], { env: { FRIDAY_CUT_AT: "100" } })).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/the recording ends here[^]*333 byte\(s\) leaked in 1 allocation/),
  });
});

test("preemption passes over the shadow memory where dirty pages are not tracked", async () => {
  const { logs, ...recorded } = await record([build("gcc", "address")], { env: { FRIDAY_FAST: "0" } });
  expect(recorded).toMatchObject({ status: 0, stdout: "30\n", stderr: "" });
  await expectVerified(logs, { FRIDAY_FAST: "0" });
});
