import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { batch, expectVerified, friday, info, lineOf, scratch } from "../../helpers/friday";
import { compileWithPaths, recordPaths, solve } from "../../helpers/solve";

/** The cases that differ little from another are run only with FRIDAY_TEST_LONG=1. */
const inLongRuns = (...cases) => (process.env.FRIDAY_TEST_LONG ? cases : []);

/** A program of test/programs/solve, which is built when a test first needs it. */
function program(name, flags = []) {
  const source = `solve/${name}`;
  let binary;
  const record = async (...parameters) => {
    binary ??= compileWithPaths(source, flags, name.endsWith(".cpp") ? { FRIDAY_CLANG: "clang++" } : {});
    // On a busy machine the failure may really happen, and it may be a hang.
    for (let tries = 0; tries < 10; tries++) {
      const { logs } = await recordPaths([binary, ...parameters], { flags: ["--for", "8s"] });
      if ((await info(logs)).nodes[0].ending.code === 0) return logs;
    }
    throw new Error(`${name} ${parameters.join(" ")} always fails`);
  };
  return {
    at: (text) => lineOf(source, text),
    record,
    async predict(which, status, ...more) {
      return solve(await record(which), ["--predict", "-o", join(scratch(), "new"), ...more], status);
    },
    text: async (which) => friday(["reconstruct", await record(which), "--predict"]),
  };
}

describe("a failure off the recorded paths", () => {
  const { at, predict, text } = program("off-path.c");

  test.each([
    ["an assertion behind a guard on another line", "guard", 1, "/* guarded */"],
    ["a check that calls a function which aborts", "check", 1, "/* in die */"],
    ["a condition that a helper computes", "condition", 1, "assert(is_consistent"],
    ["a write of a thread that had not finished", "unfinished", 1, "assert(level == 1 ||"],
    ...inLongRuns(
      ["an assertion in a thread that had not finished", "late", 2, "/* in the thread */"],
      ["a write behind a branch that another thread did not take", "writer", 1, "assert(level > 0"],
    ),
  ])("is predicted for %s", async (_, which, thread, line) => {
    expect(await predict(which, 0)).toMatchObject({ failure: "assertion", end: [{ thread, line: at(line) }] });
  });

  test("is not under a lock, and the scope names the branch that has one side only", async () => {
    const { result, scope } = await predict("locked", 1);
    expect([result, scope]).toMatchObject([
      "none",
      { model: "tso", threads: 2, failures: expect.arrayContaining(["assertion", "deadlock", "use after free"]) },
    ]);
    const lines = scope.leftOut.filter(({ kind }) => kind === "branch").map(({ line }) => line);
    expect(lines).toContain(at("if (handle > 3)"));
    expect(lines).not.toContain(at("if (handle > 3)") - 1);
  });

  test("is not behind a call without a model, which the message names", async () => {
    const { status, stdout } = await text("qsort");
    expect(stdout).toMatch(/no failure was found under TSO, within this scope[^]*Searched: \d+ schedules .*deadlock/);
    expect(stdout).toContain(`in use_handle at off-path.c:${at("qsort(")}, as there is no model of a call of qsort.`);
    expect(status).toBe(1);
  });

  test.runIf(process.env.FRIDAY_TEST_LONG)("is not from a clock that would go backwards between threads", async () => {
    expect((await predict("clock", 4)).why).toMatch(/assertion in stamp .* does not replay/);
  });

  test("the scope names a timed wait, which might have run out", async () => {
    const { scope } = await predict("timed", 1);
    expect(scope.leftOut).toContainEqual(expect.objectContaining({ kind: "timeout", line: at("cond_timedwait") }));
  });

  test("the scope names a thread that had not finished", async () => {
    const { scope } = await predict("harmless", 1);
    expect(scope.leftOut).toContainEqual(expect.objectContaining({ kind: "thread", thread: 2, function: "drain" }));
  });
});

test.each([
  ["its value", [], "40"],
  ...inLongRuns(["no value, if there is no debug information on it", ["-g0"], null]),
])("a variable that the optimiser has shrunk to a bit is shown with %s", async (_, flags, value) => {
  const { accesses } = await program("off-path.c", ["-O2", ...flags]).predict("shrunk", 0);
  expect(accesses.find(({ kind }) => kind === "write")).toMatchObject({ variable: "low", value });
});

describe("a deadlock", () => {
  const { at, predict } = program("deadlocks.c");

  test("is predicted for a cycle of locks, and its recording replays to it", async () => {
    const { failure, end, accesses, recording } = await predict("cycle", 0);
    const line = at("pthread_mutex_lock(&door[far])");
    expect([failure, end]).toMatchObject([
      "deadlock",
      [
        { thread: 1, waitsFor: "thread", peer: 2 },
        { thread: 2, waitsFor: "mutex", variable: "door[1]", peer: 3, line },
        { thread: 3, waitsFor: "mutex", variable: "door[0]", peer: 2, line },
      ],
    ]);
    expect(
      accesses
        .filter(({ kind }) => kind === "lock")
        .map(({ variable }) => variable)
        .sort(),
    ).toEqual(["door[0]", "door[1]"]);
    await expectVerified(recording);
    expect((await batch(recording, ["continue", "backtrace"])).stdout).toContain(`deadlocks.c:${line}`);
  });

  test.each([
    ["a lock whose owner has ended", "owner", { thread: 3, variable: "gate", peer: 2, peerEnded: true }],
    ["a lost wake-up", "wake-up", { thread: 2, waitsFor: "condition", variable: "changed" }],
    ...inLongRuns(
      ["a cycle of five locks", "five", { thread: 6, variable: "door[0]", peer: 2 }],
      ["semaphores", "semaphores", { thread: 3, variable: "tokens[0]" }],
    ),
  ])("is predicted for %s", async (_, which, last) => {
    const { failure, end } = await predict(which, 0);
    expect([failure, end.at(-1)]).toMatchObject(["deadlock", last]);
  });

  test.each([
    ["a gate lock around the cycle", "gate"],
    ["one order of the locks", "ordered"],
    ...inLongRuns(["a lock that is only tried", "try"], ["a signal under the lock", "signalled"]),
  ])("is not with %s", async (_, which) => {
    expect(await predict(which, 1)).toMatchObject({ result: "none" });
  });

  test("the scope names a signal that finds several threads waiting", async () => {
    const { scope } = await predict("relay", 1);
    expect(scope.leftOut).toContainEqual(expect.objectContaining({ kind: "signal", line: at("/* to the next */") }));
  });
});

describe("a bad pointer", () => {
  const { at, predict } = program("pointers.c");

  test.each([
    ["null dereference", "null", "connection->sent++", "SIGSEGV"],
    ["use after free", "freed", "own->sent = 1", "SIGKILL"],
    ["double free", "twice", "free(own)", "SIGKILL"],
  ])("is predicted as a %s, and its recording replays to it", async (failure, which, text, signal) => {
    const node = await predict(which, 0);
    expect(node).toMatchObject({ failure, end: [{ line: at(text) }] });
    expect((await info(node.recording)).nodes).toMatchObject([{ ending: { signal } }]);
    const { stdout } = await batch(node.recording, ["continue", "backtrace"]);
    expect(stdout).toMatch(new RegExp(`#0 .*pointers.c:${at(text)}\\n`));
  });

  test("is not if a lock guards it", async () => {
    expect(await predict("locked", 1)).toMatchObject({ result: "none" });
  });

  test.runIf(process.env.FRIDAY_TEST_LONG)("is predicted for an overtaken store under PSO alone", async () => {
    await predict("published", 1);
    expect(await predict("published", 0, "--model", "pso")).toMatchObject({ failure: "null dereference", delays: 1 });
  });
});

describe("pthread_once, and the calls that only fill a buffer or return a value", () => {
  const { at, record } = program("library-calls.c");

  test("have a model", async () => {
    const { end } = await solve(await record(), ["--predict"], 0);
    expect(end).toMatchObject([{ line: at("assert(hits == 2)") }]);
  });

  test.runIf(process.env.FRIDAY_TEST_LONG)("fail no assertion on their results", async () => {
    expect(await solve(await record("locked"), ["--predict"], 1)).toMatchObject({ assertions: 13 });
  });
});

describe.each([["-O0"], ...inLongRuns(["-O2"])])("the threads of C++ at %s", (level) => {
  const { at, predict, text, record } = program("standard-threads.cpp", [level]);

  test.each([
    ["update", "assertion", "assert(hits == 2)"],
    ["cycle", "deadlock", "inner(to)"],
    ...inLongRuns(["wake-up", "deadlock", "changed.wait(lock);"], ["reset", "use after free", "*own = 1"]),
  ])("%s is predicted as a failure of the kind %s, in the user's lines", async (which, failure, line) => {
    const node = await predict(which, 0);
    expect([node.failure, node.end.at(-1).line]).toEqual([failure, at(line)]);
    for (const { file } of [...node.accesses, ...node.end]) expect(file).toMatch(/standard-threads\.cpp$/);
    expect(JSON.stringify(node)).not.toMatch(/\b_Z\w/);
  });

  test("a run with call_once, a static variable and a condition variable is solved", async () => {
    expect(await solve(await record("safe"), [], 0)).toMatchObject({ result: "found" });
  });

  test.runIf(process.env.FRIDAY_TEST_LONG)("no failure is predicted for that run", async () => {
    expect(await predict("safe", 1)).toMatchObject({ result: "none" });
  });

  test("a call without a model is named as in the source", async () => {
    const { stdout } = await text("device");
    expect(stdout).toMatch(
      new RegExp(`no model of a call of std::.* at standard-threads.cpp:${at("random_device")}\\b`),
    );
    expect(stdout).not.toMatch(/\b_Z\w|\/usr\//);
  });
});
