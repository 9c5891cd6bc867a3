import { beforeAll, describe, expect, test } from "vitest";
import { batch, compile, expectRefusal, expectVerified, friday, lineOf, printed, record } from "../helpers/friday";

describe("a racy counter with four threads", () => {
  const READING = lineOf("subjects/racy-counter.c", "reading");
  let logs, stdout;
  beforeAll(async () => {
    ({ logs, stdout } = await record([compile("subjects/racy-counter.c")]));
  });

  test("replays to the value that the live run printed, and loses the same updates", async () => {
    expect(Number(stdout)).toBeLessThan(800);
    const script = `ts let reads = 0\nbreak racy-counter.c:${READING} { reads++ }\nfinally { print(@(counter), reads) }`;
    expect(await printed(logs, script)).toEqual([`${Number(stdout)} 800`]);
    await expectVerified(logs);
  });

  test("names the thread of a hit, and GDB shows each thread with its stack", async () => {
    const commands = [
      "watch counter { if (__NEW__ < __OLD__) stop() }",
      "continue",
      "info threads",
      "thread apply all backtrace",
      "ts @(number) < 4 && @(mine) < 200",
    ];
    const result = await batch(logs, commands);
    const [, thread] = /on node 1 \(racy-counter\) in thread (\d+) at clock/.exec(result.stdout);
    expect(result.stdout).toMatch(new RegExp(`\\* \\d +Thread ${thread} +count \\(`));
    expect(result.stdout).toMatch(/in pause_briefly \(\)[^]*in count \(number/);
    expect(result.stdout).toMatch(/^#\d+ .* in main \(\)/m);
    expect(result.lines.at(-1)).toBe("true");
  });

  test("steps one thread, however many others run meanwhile", async () => {
    const commands = [
      "tbreak pause_briefly",
      "continue",
      "up",
      "ts const before = [@(number), @(mine)]",
      "down",
      "finish",
      "next",
      "next",
      "next",
    ];
    const { lines, stderr } = await batch(logs, [
      ...commands,
      "ts print(@(number) - before[0], @(mine) - before[1])",
      "thread 1",
      "backtrace",
    ]);
    expect(stderr).toBe("");
    expect(lines).toContain("0 1");
    expect(lines.at(-1)).toMatch(/main \(\)/);
  });

  test("keeps GDB working when the thread that it last saw has ended", async () => {
    const last = lineOf("subjects/racy-counter.c", "return number");
    const commands = [
      `break racy-counter.c:${last}`,
      "continue",
      "backtrace",
      "continue",
      "backtrace 1",
      "delete",
      "gdb continue",
      "continue",
      "print counter",
    ];
    const result = await batch(logs, commands);
    expect(result.stderr).toBe("");
    expect(result.stdout).toMatch(/the thread that was followed on node 1 .* has ended/);
    expect(result.lines.at(-1)).toBe(`$1 = ${Number(stdout)}`);
  });

  test("a watch on a thread-local sees each thread's own", async () => {
    const script = `ts const steps = []
      watch mine { if (__NEW__ === __OLD__ + 1 && @(mine) === __NEW__) steps[__NEW__] = (steps[__NEW__] ?? 0) + 1 }
      finally { print(steps.length, new Set(steps.slice(1))) }`;
    expect(await printed(logs, script)).toEqual(["201 Set(1) { 4 }"]);
  });
});

test("when a call cuts the log, all threads run on", async () => {
  const message = /cannot capture the syscall modify_ldt/;
  const recorded = await record([compile("subjects/cut-with-threads.c")]);
  expect(recorded).toMatchObject({ status: 0, stdout: "finished\n", stderr: expect.stringMatching(message) });
  expectRefusal(await friday(["verify", recorded.logs]), 3, message);
});
