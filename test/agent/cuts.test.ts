/** A cut never harms the program. */
import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { PROGRAMS, compile, friday, info, record, run } from "../helpers/friday";

async function expectReplayUpToCut(logs) {
  const { status, stdout, stderr } = await friday(["verify", logs]);
  expect(stdout + stderr).toMatch(/cut short/);
  expect(stdout + stderr).not.toMatch(/diverged|damaged/);
  expect(status).toBe(3);
}

test.each([
  ["call", /the syscall modify_ldt/],
  ["mapping", /the same bytes both private and shared/],
  ["write", /shares memory with it is no longer recorded/],
  ["lack of descriptors", /too many open files/],
  ["seize", /the syscall ptrace[^]*another process began to trace it/],
  ["traceme", /the syscall ptrace/],
  ["clone of descriptors", /the syscall clone/],
  ["clone of memory", /the syscall clone/],
])("after a cut at a %s, the heap, signals, children and execs work", async (cause, notice) => {
  const command = [compile("subjects/after-cut.c"), cause];
  const native = await run(command[0], [cause]);
  expect(native).toMatchObject({ status: 0, stderr: "" });
  const recorded = await record(command);
  expect(recorded).toMatchObject({ status: 0, stdout: native.stdout, stderr: expect.stringMatching(notice) });
  await expectReplayUpToCut(recorded.logs);
});

const CUTS_EACH = Number(process.env.FRIDAY_TEST_CUTS ?? 1);
const SEED = Number(process.env.FRIDAY_TEST_SEED ?? 20070411);
/** The dynamic linker's events, which are the same in all. */
const START_UP = 150;

test.each(readdirSync(join(PROGRAMS, "behaviours")).map((source, index) => [source, index]))(
  "%s passes its own checks when its log is cut at a random event",
  async (source, index) => {
    const binary = compile(`behaviours/${source}`);
    const cwd = dirname(binary);
    const { nodes } = await info((await record([binary], { cwd })).logs);
    // The count starts anew at an exec, and differs between runs, so not every run has a cut.
    const events = fc.noBias(fc.integer({ min: Math.min(START_UP, nodes[0].events), max: nodes[0].events }));
    for (const event of fc.sample(events, { seed: SEED + index, numRuns: CUTS_EACH })) {
      const recorded = await record([binary], { cwd, env: { FRIDAY_CUT_AT: String(event) } });
      const own = recorded.stderr.replace(/^friday: .*\n/gm, "");
      expect({ event, status: recorded.status, own }).toEqual({ event, status: 0, own: "" });
      if (recorded.stderr.includes("the recording ends here")) await expectReplayUpToCut(recorded.logs);
    }
  },
);
