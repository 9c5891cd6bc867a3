import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import {
  PROGRAMS,
  batch,
  expectRefusal,
  expectVerified,
  friday,
  lineOf,
  nodeFolders,
  run,
  scratch,
  write,
} from "../../helpers/friday";
import { expectReconstructed, recordParallel } from "../../helpers/parallel";
import { compileWithPaths, race, recordPaths, solve } from "../../helpers/solve";

const FEATURES = "solve/features.c";

describe("friday cc", () => {
  test("compiles and links in separate steps, from a library, and the program has a model of all that it uses", async () => {
    const cwd = scratch();
    const source = write(cwd, 'a "list" $x.c', readFileSync(join(PROGRAMS, "solve/list.c")));
    expect(
      await friday(["cc", "-O2", "-MD", `-I${PROGRAMS}/solve`, "-c", source, "-o", "list.o"], { cwd }),
    ).toMatchObject({ status: 0, stderr: "" });
    expect(readFileSync(join(cwd, "list.d"), "utf8")).toContain("list.h");
    execFileSync("ar", ["rc", "liblist.a", "list.o"], { cwd });
    const binary = compileWithPaths(FEATURES, [
      "-O2",
      "-D_FORTIFY_SOURCE=2",
      "-Wl,--gc-sections",
      `-L${cwd}`,
      "-llist",
    ]);
    expect(await run(binary, ["9,5"])).toMatchObject({ stdout: "10 and 3\n", signal: "SIGABRT" });
    const { logs } = await recordPaths([binary, "9,5"]);
    expect(await solve(logs, [], 0)).toMatchObject({ end: [{ thread: 2, line: lineOf(FEATURES, "assert(count") }] });
  });

  test("takes C++", async () => {
    const { logs } = await recordPaths([compileWithPaths("solve/classes.cpp", [], { FRIDAY_CLANG: "clang++" })]);
    const { accesses } = await solve(logs, [], 0);
    expect(accesses.slice(-3).map(({ thread, kind, value }) => `${thread} ${kind} ${value}`)).toEqual([
      "1 write 1",
      "2 write 3",
      "1 read 3",
    ]);
  });

  test("passes clang's errors on, and refuses what it cannot build", async () => {
    const cwd = scratch();
    write(cwd, "a.c", "int f(void) { return missing; }");
    expectRefusal(await friday(["cc", "-c", "a.c"], { cwd }), 1, /a.c:1:22: error: use of undeclared identifier/);
    expectRefusal(await friday(["cc", "absent.c"], { cwd }), 1, /no such file or directory: 'absent.c'/);
    expectRefusal(await friday(["cc", "-shared", "a.c"], { cwd }), 2, /Build a shared library with clang itself/);
    expectRefusal(
      await friday(["cc", "a.c"], { cwd, env: { FRIDAY_CLANG: "no-clang" } }),
      2,
      /needs no-clang, which is not installed/,
    );
  });
});

test("the constraints alone solve a run, and the console steps through it with the hooks armed", async () => {
  const { logs } = await recordPaths([compileWithPaths(FEATURES, ["solve/list.c"]), "9,5"]);
  expect(await solve(logs, [], 0, { env: { FRIDAY_WINDOW: "0" } })).toMatchObject({ whole: true, delays: 0 });
  const line = lineOf(FEATURES, "tickets += 2");
  const { stdout } = await batch(logs, [
    "watch count { print('count', __NEW__) }",
    `break features.c:${line}`,
    "continue",
    "next",
    "continue",
  ]);
  expect(stdout).toMatch(
    new RegExp(`features.c:${line}\\b[^]*\\b${line + 1}\\s+pthread_rwlock_unlock[^]*count 1\\n[^]*SIGABRT`),
  );
});

describe("one program with many cases", () => {
  let binary;
  beforeAll(() => void (binary = compileWithPaths("solve/cases.c")));
  const at = (text) => lineOf("solve/cases.c", text);
  /** The thread is meant to be over before the value changes. */
  const passing = async (which) => {
    for (;;) {
      const { logs, status } = await recordPaths([binary, which]);
      if (status === 0) return logs;
    }
  };

  test.each([
    ["the later part of an assertion, which the path has passed over", "e", "assert(seen"],
    ["a function that prints and aborts", "d", "  abort()"],
    ["a case of a switch", "s", '"known"'],
  ])("a prediction reaches %s", async (_, which, text) => {
    const output = join(scratch(), "new");
    expect(await solve(await passing(which), ["--predict", "-o", output], 0)).toMatchObject({
      recording: output,
      end: [{ line: at(text) }],
    });
  });

  test("a division by zero is solved, also in a program that a shell has started", async () => {
    const { logs } = await recordPaths(["/bin/sh", "-c", `${binary} /; true`]);
    const { accesses, end } = await solve(logs, [], 0);
    expect([accesses.at(-1), end]).toMatchObject([
      { variable: "value", value: "0" },
      [{ thread: 2, line: at("100 /") }],
    ]);
  });

  test("what has no model is named with its line, and the search still takes the recording", async () => {
    const { logs } = await recordPaths([binary, "q"]);
    expect((await solve(logs, [], 4)).why).toBe(
      `there is no model of a call of qsort in use at cases.c:${at("qsort(")}`,
    );
    expect((await solve(logs, ["--predict"], 2)).why).toContain("takes a run that has not failed");
    await expectReconstructed(logs);
  });

  test("a forked child leaves its parent's paths alone, and damaged ones are refused", async () => {
    const logs = await passing("f");
    await solve(logs, [], 0);
    await expectVerified(logs);
    const path = nodeFolders(logs)
      .map((node) => join(node, "paths"))
      .find(existsSync);
    writeFileSync(path, readFileSync(path).subarray(0, -16));
    expect((await solve(logs, [], 3)).why).toMatch(/paths is damaged$/);
  });

  test("the budget is kept to, and a program that was killed is left to the search", async () => {
    const { logs } = await recordPaths([binary, "h"], { flags: ["--for", "1s"] });
    expect((await solve(logs, [], 4)).why).toContain("--method search");
    const long = await recordPaths([compileWithPaths(race("lost-update"))]);
    expect(await friday(["reconstruct", long.logs, "--method", "solve", "--budget", "500ms"])).toMatchObject({
      status: 4,
      stdout: expect.stringContaining("out of time"),
    });
  });

  test("flags that do not go together are refused", async () => {
    const { logs } = await recordParallel([binary, "-"]);
    expectRefusal(
      await friday(["record", "-o", logs, "--paths", "software", "--", binary]),
      2,
      /--paths needs --threads parallel/,
    );
    expectRefusal(
      await friday(["reconstruct", logs, "--method", "search", "--predict"]),
      2,
      /--predict needs --method solve/,
    );
    expectRefusal(await friday(["reconstruct", logs, "--predict", "-o", logs]), 2, /-o must name a new folder/);
    expect((await solve(logs, [], 2)).why).toContain("it has no paths");
    expectRefusal(await friday(["reconstruct", logs, "--predict"]), 2, /needs threads with paths/);
    expect((await recordPaths(["true"])).stderr).toContain("no program was built with friday cc");
  });
});
