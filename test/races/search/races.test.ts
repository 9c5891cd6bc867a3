import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { LogHeader } from "../../../src/agent/abi/log";
import { headerChecksum } from "../../../src/recording/folder";
import { batch, compile, friday, lineOf, nodeFolders, printed } from "../../helpers/friday";
import { compileRace, copyOf, expectReconstructed, recordFailure } from "../../helpers/parallel";

/** FRIDAY_TEST_REPLAYS=10 replays each failure that often. */
const REPLAYS = Number(process.env.FRIDAY_TEST_REPLAYS ?? 1);

const at = (name, text) => lineOf(`../../examples/races/${name}.c`, text);
const variablesOf = ({ causes }) =>
  causes.flatMap(({ preemption, accesses }) => [preemption, ...accesses].map((each) => each?.variable));

describe("each example is reconstructed, explained, and replayed to its failure", () => {
  test.each([
    ["log-buffer", "SIGSEGV", ["requests", "used"], "buffer[at + i] =", "@(used) > 4096 - 40"],
    ["lost-update", "SIGABRT", ["balance"], "assert(", "@(balance) < 4000000"],
    ["use-after-destroy", "SIGSEGV", [/queue->lock/], "pthread_mutex_lock(", "@($rdi) === 0"],
    ["check-then-act", "SIGSEGV", ["connection"], "connection->sent++", "@($rax) === 0"],
    ["two-variables", "SIGABRT", [/^sales\./], "assert(", "@(sales.total) !== 7 * @(sales.count)"],
    ["spin-lock", "SIGABRT", [/^(is_locked|inside)$/], "assert(", "@(inside) >= 0"],
  ])("%s", async (name, signal, variables, lastLine, holdsAtEnd) => {
    const recorded = await recordFailure([compileRace(name)]);
    expect(recorded.signal).toBe(signal);
    const node = await expectReconstructed(recorded.logs);
    for (const variable of variables) expect(variablesOf(node)).toContainEqual(expect.stringMatching(variable));
    expect(node.end.filter(({ how }) => how === "crashes")).toMatchObject([
      { file: expect.stringContaining(`${name}.c`), line: at(name, lastLine) },
    ]);
    for (let i = 0; i < REPLAYS; i++) {
      const { stdout, status } = await batch(recorded.logs, ["continue", "backtrace", `ts ${holdsAtEnd}`]);
      expect(stdout).toContain(signal);
      expect(stdout).toMatch(new RegExp(`#.* at .*${name}.c:${at(name, lastLine)}\\n[^]*true\\n$`));
      expect(status).toBe(0);
    }
  });

  test.each([
    [
      "lock-order",
      ["checking.lock", "savings.lock"],
      "@(savings.lock.__data.__lock) + @(checking.lock.__data.__lock) === 4",
    ],
    ["lost-wakeup", ["has_arrived"], "@(ready) && @(has_arrived.__data.__wrefs) > 0"],
  ])("%s, which hangs", async (name, awaited, holdsAtEnd) => {
    const recorded = await recordFailure([compileRace(name)], "1500ms");
    expect(recorded.stderr).toContain("had not ended in time, and was killed by SIGTERM");
    const node = await expectReconstructed(recorded.logs);
    const workers = node.end.filter(({ thread }) => thread > 1);
    expect(workers.map(({ how, variable }) => `${how} ${variable}`).sort()).toEqual(
      awaited.map((each) => `waits ${each}`),
    );
    for (let i = 0; i < REPLAYS; i++)
      expect(await printed(recorded.logs, `finally { print(${holdsAtEnd}) }`)).toEqual(["true"]);
  });
});

test("the report has the accesses of a lost update in their order, at positions that goto takes", async () => {
  const { logs } = await recordFailure([compileRace("lost-update")]);
  const { stdout } = await friday(["reconstruct", copyOf(logs)]);
  const [read, write] = ["long old = balance", "balance = old + 1"].map(
    (text) => `lost-update.c:${at("lost-update", text)}`,
  );
  expect(stdout).toMatch(
    new RegExp(
      `with 1 preemption .*\\n  Thread (\\d) is preempted in pay at .*${write}, and thread (\\d) runs .*\\n` +
        ` +thread \\1 +reads balance +in pay at .*${read} .*\\n +thread \\2 +writes balance +in pay at .*${write} .*\\n +thread \\1 +writes balance .*\\n`,
    ),
  );
  const { accesses } = (await expectReconstructed(logs)).causes[0];
  const { lines } = await batch(logs, [`goto ${accesses[2].position}`, "ts @(balance) - @(old)"]);
  expect(Number(lines.at(-1))).toBeGreaterThan(0);
});

test.each(["-O2 -static", "-no-pie -s", "-O2 -static -s"])(
  "a failure is reconstructed in a program built with %s",
  async (flags) => {
    const { logs } = await recordFailure([compileRace("check-then-act", flags.split(" "))]);
    expect(await expectReconstructed(logs)).toMatchObject({
      end: expect.arrayContaining([expect.objectContaining({ how: "crashes" })]),
    });
  },
);

test("a broken spin lock is reconstructed though the other thread finishes before the failing one makes a call", async () => {
  const { logs } = await recordFailure([compile("parallel/slow-to-fail.c")]);
  expect(await expectReconstructed(logs)).toMatchObject({
    end: expect.arrayContaining([expect.objectContaining({ how: "crashes", function: "fail_slowly" })]),
  });
});

test("a program that is slow to die after its crash is not taken to have hung", async () => {
  const { logs } = await recordFailure([compileRace("check-then-act")]);
  const delayed = copyOf(logs);
  const path = join(nodeFolders(delayed)[0], "events");
  const bytes = readFileSync(path);
  LogHeader.write({ endTime: LogHeader.read(bytes).endTime + 500_000 }, bytes, 0);
  writeFileSync(path, LogHeader.write({ checksum: headerChecksum(bytes) }, bytes, 0));
  const { events } = await expectReconstructed(logs);
  expect(await expectReconstructed(delayed)).toMatchObject({ events });
});

test("a loop whose counter is on a traced stack page is not taken for a wait", async () => {
  const source = "parallel/counter-on-shared-stack.c";
  const { logs } = await recordFailure([compile(source)]);
  expect((await expectReconstructed(logs)).causes[0]?.accesses).toMatchObject([
    { thread: 1, kind: "write", line: lineOf(source, "*mailbox = 1") },
    { thread: 2, kind: "read", line: lineOf(source, "if (message)") },
  ]);
});

test("a crash is reported though another thread has begun to exit", async () => {
  const binary = compile("parallel/crash-while-exiting.c");
  for (let i = 0; i < 12; i++) {
    const { logs } = await recordFailure([binary]);
    expect((await expectReconstructed(logs)).end).toContainEqual(
      expect.objectContaining({ how: "crashes", function: "crash" }),
    );
  }
});
