import { beforeAll, expect, test } from "vitest";
import { Chunk } from "../../src/agent/abi/log";
import { loggedChunks } from "../helpers/chunks";
import { batch, compile, expectRefusal, expectVerified, nodeFolders, printed, record } from "../helpers/friday";

const program = compile("subjects/hot-calls.c");
let logs;
beforeAll(async () => {
  logs = (await record([program])).logs;
});

function countPatches(recording) {
  return [...loggedChunks(nodeFolders(recording)[0])].filter(({ kind }) => kind === Chunk.syscallPatch).length;
}

test("hot syscall instructions are rewritten, and the log replays with and without that", async () => {
  expect(countPatches(logs)).toBeGreaterThanOrEqual(3);
  await expectVerified(logs);
  await expectVerified(logs, { FRIDAY_REWRITE: "0" });
});

test("FRIDAY_REWRITE=0 rewrites none, and a setting that is no number is refused", async () => {
  expect(countPatches((await record([program], { env: { FRIDAY_REWRITE: "0" } })).logs)).toBe(0);
  expectRefusal(await record([program], { env: { FRIDAY_REWRITE: "no" } }), 2, /FRIDAY_REWRITE must be a whole number/);
});

test.each(["own_call", "own_syscall"])("a breakpoint at %s is hit every time, whenever it is set", async (place) => {
  const probe = `break *&${place} { print(@(round_number)) }`;
  const rounds = (first) => Array.from({ length: 100 - first }, (_, i) => String(first + i));
  expect(await printed(logs, probe)).toEqual(rounds(0));
  expect(
    await printed(
      logs,
      `watch round_number { if (__NEW__ === 50) breakpoint("*&${place}", () => print(@(round_number))) }`,
    ),
  ).toEqual(rounds(50));
});

test("GDB sees the program's own instructions, and steps through them", async () => {
  const { stdout } = await batch(logs, [
    "watch round_number { if (__NEW__ === 50) stop() }",
    "continue",
    "x/3i own_call",
    "break getppid",
    "continue",
    "delete",
    ...Array(3).fill(["x/i $pc", "stepi"]).flat(),
    "print $rax == result",
  ]);
  expect(stdout).toMatch(/own_call>:\s+mov\s+\$0x6e,%eax\n.*syscall\s*\n.*ret/);
  expect(stdout).toMatch(/=> .*getppid.*mov\s+\$0x6e,%eax[^]*=> .*getppid.*syscall[^]*= 1\n/);
});
