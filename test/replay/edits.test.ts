import { beforeAll, describe, expect, test } from "vitest";
import { batch, check, compile, expectRefusal, lineOf, printed, record } from "../helpers/friday";

const SOURCE = "subjects/edits.c";
let logs;
beforeAll(async () => {
  ({ logs } = await record([compile(SOURCE)]));
});

const verdict = async (script, options) => JSON.parse((await check(logs, script, ["--json"], options)).stdout);

describe.each([
  ["compiled", { env: {} }],
  ["evaluated by GDB", { env: { FRIDAY_COMPILE: "0" } }],
])("%s", (_, options) => {
  test("a call gives its result, fires no probe, and leaves the node on its log", async () => {
    const script = `
      break twice { print("hit", @(value)) }
      tbreak tick {
        @(*(int *) __SCRATCH__ = ${"${7}"}); @(((int *) __SCRATCH__)[1] = -4)
        print(@(twice(21)), @(twice(@(limit))), @(scale(1.5, 4)), @(flipped(origin)), @(length_of(${'${"a\\"; b"}'})))
        print(@(distance(&origin, (struct point *) __SCRATCH__)), @(sum_of_eight(1, 2, 3, 4, 5, 6, 7, 8)), @(say(5)))
      }`;
    expect(await verdict(script, options)).toMatchObject({
      status: 0,
      changes: [],
      output: ["42 6 6 { x: 2, y: 1 } 5", "said 5", "12 36 undefined", "hit 0", "hit 1", "hit 2"],
    });
  });

  test("a write is seen by later reads, is no hit, and marks the node", async () => {
    const script = `
      watch unused, calls { print("hit") }
      tbreak tick {
        @(unused = ${"${2 ** 20}"}); @(ratio = ${"${0.25}"}); @(bits.high = 31); @(origin.y = @(origin.x))
        @(greeting = ${'${"bye"}'}); @(count_call())
      }
      finally { print(@(unused), @(ratio), @(bits), @(origin), @(greeting), @(calls)) }`;
    expect(await verdict(script, options)).toMatchObject({
      status: 0,
      changes: [{ node: 1, what: "unused = (1048576)" }],
      output: ["1048576 0.25 { low: 1, high: 31 } { x: 1, y: 1 } bye 1"],
    });
  });

  test("a call that never returns is stopped at the time limit, and the node is as before", async () => {
    const script = "tbreak tick { try { @(never_return()) } catch (error) { print(error.message, @(unused)) } }";
    expect(await verdict(script, { env: { ...options.env, FRIDAY_GDB_TIMEOUT: "10" } })).toMatchObject({
      status: 0,
      changes: [],
      output: [expect.stringMatching(/had not returned after 10 s, and was stopped in never_return .* 0$/)],
    });
  });

  test("a call that fails is an error that a script can catch, and the node is as before", async () => {
    const attempts = ["crash(0)", "give_up()", "recurse(0)", "ask_kernel()", "*(int *) 8 = 1"];
    const script = `tbreak tick {
      ${attempts.map((text) => `try { @(${text}) } catch (error) { print(error.message) }`).join("\n")}
      print(@(unused), @(round))
    }`;
    expect(await verdict(script, options)).toMatchObject({
      status: 0,
      changes: [],
      output: [
        expect.stringMatching(
          `crashed with SIGSEGV in crash at .*edits.c:${lineOf(SOURCE, "crashing")}. The node is as`,
        ),
        expect.stringMatching(/crashed with SIGABRT/),
        expect.stringMatching(/crashed with SIGSEGV in recurse/),
        expect.stringMatching(/made the syscall getppid/),
        expect.stringMatching(/Cannot access memory at address 0x8/),
        "0 0",
      ],
    });
  });
});

test("an uncaught crash is an error at the user's line", async () => {
  expectRefusal(await check(logs, "\nbreak tick { @(crash(0)) }"), 2, /test.friday:2:\d+: .*crashed with SIGSEGV/);
});

test("a divergence after a change says so", async () => {
  const result = await check(logs, "break tick if round == 1 { @(round = 7) }");
  expectRefusal(result, 3, /diverged .* That may be because node 1 was changed at clock .*, by: round = 7/);
});

test("GDB's own commands write and call too", async () => {
  const commands = ["tbreak tick", "continue", "print twice(4)", "set var unused = 6", "print unused", "continue"];
  const { lines, status } = await batch(logs, commands);
  expect(lines.slice(-4)).toEqual([
    "$1 = 8",
    expect.stringMatching(/node 1 .* has been changed/),
    "$2 = 6",
    expect.stringMatching(/^End of the recording/),
  ]);
  expect(status).toBe(0);
});

test("a node that has ended still answers calls", async () => {
  expect(await printed(logs, "finally { print(@(twice(limit))) }")).toEqual(["6"]);
});

test.each(["watch twice(limit)", "watch unused = 1"])("%j is refused", async (script) => {
  expectRefusal(await check(logs, script), 2, /A watch cannot assign, or call/);
});
