import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { batch, expectVerified, friday, info, lineOf, nodeFolders } from "../../helpers/friday";
import { compileWithPaths, race, recordFailingPaths, recordPassingPaths, solve } from "../../helpers/solve";

/** These take millions of steps, so they are solved only with FRIDAY_TEST_LONG=1. */
const LONG = process.env.FRIDAY_TEST_LONG ? [] : ["lost-update", "spin-lock"];

describe("each failure is recorded, solved, explained, and replayed", () => {
  test.each(
    [
      ["log-buffer", "SIGSEGV", /^used$/, "buffer[at + i] =", "@(used) > 4096 - 40"],
      ["lost-update", "SIGABRT", /^balance$/, "assert(", "@(balance) < 4000000"],
      ["use-after-destroy", "SIGSEGV", /queue->lock/, undefined, "@($rdi) === 0"],
      ["check-then-act", "SIGSEGV", /^connection$/, "connection->sent++", "@(link_to_server.sent) < 1000000"],
      ["two-variables", "SIGABRT", /^sales\./, "assert(", "@(sales.total) !== 7 * @(sales.count)"],
      ["spin-lock", "SIGABRT", /^inside$/, "assert(", "@(inside) >= 0"],
      ["bounded-buffer", "SIGABRT", /^buffer\.count$/, "assert(buffer", "@(buffer.count) === 0"],
      ["string-buffer", "SIGABRT", /length$/, "assert(", "@(status->text) === 'idle'"],
      ["racey", "SIGABRT", /^overtakings/, "assert(", "@(overtakings[0]) + @(overtakings[1]) >= 100"],
    ].filter(([name]) => !LONG.includes(name)),
  )("%s", async (name, signal, variable, lastLine, holdsAtEnd) => {
    const recorded = await recordFailingPaths([compileWithPaths(race(name))]);
    expect(recorded.signal).toBe(signal);
    const node = await solve(recorded.logs, [], 0);
    expect(node.accesses.map((access) => access.variable)).toContainEqual(expect.stringMatching(variable));
    const line = lastLine ? lineOf(race(name), lastLine) : node.end[0].line;
    expect(node.end).toMatchObject([{ file: expect.stringContaining(`${name}.c`), line }]);
    if (name === "bounded-buffer") expect(node.delays).toBe(0);
    if (name === "racey") expect(node.switches).toBeGreaterThanOrEqual(50);
    const { stdout, status } = await batch(recorded.logs, ["continue", "backtrace", `ts ${holdsAtEnd}`]);
    expect(stdout).toMatch(new RegExp(`${signal}[^]*#.* at .*${name}.c:${line}\\n[^]*true\\n$`));
    expect(status).toBe(0);
  });
});

describe("store buffering", () => {
  test("a failure of Dekker's exclusion has a schedule under TSO and none under SC, and each thread sees its own stores", async () => {
    const { logs } = await recordFailingPaths([compileWithPaths(race("dekker"))]);
    expect(await solve(logs, ["--model", "sc"], 1)).toMatchObject({ result: "none", model: "sc" });
    const { accesses } = await solve(logs, [], 0);
    const at = accesses.findIndex(({ delayed, variable }) => delayed && variable.endsWith(".wants"));
    const { thread, address, variable } = accesses[at];
    const own = accesses.slice(at + 1).find((each) => each.thread === thread && each.kind === "read");
    const other = accesses.slice(at).find((each) => each.address === address && each.kind === "read");
    expect(accesses[at]).toMatchObject({ kind: "write", value: "1", line: lineOf(race("dekker"), ".wants = true") });
    expect(other).toMatchObject({ thread: 3 - thread, value: "0" });
    const { lines } = await batch(
      logs,
      [own, other].flatMap(({ position }) => [`goto ${position}`, `ts @(${variable})`]),
    );
    expect(lines.filter((line) => /^(true|false)$/.test(line))).toEqual(["true", "false"]);
  });

  test.each([
    [[], 0],
    [["-DFENCED"], 1],
  ])("built with %j, its prediction under TSO exits with %i", async (flags, status) => {
    const { logs } = await recordPassingPaths([compileWithPaths(race("dekker"), ["-DROUNDS=1", ...flags])]);
    expect(await solve(logs, ["--predict"], status)).toMatchObject({ assertions: 1 });
  });
});

describe("stores that pass each other", () => {
  const contentsOf = (logs) =>
    nodeFolders(logs).flatMap((node) => readdirSync(node).map((name) => readFileSync(join(node, name))));

  test("are predicted under PSO alone, as a recording of its own that ends at the failure", async () => {
    const { logs } = await recordPassingPaths([compileWithPaths(race("publish"))]);
    const before = contentsOf(logs);
    for (const model of ["sc", "tso"]) await solve(logs, ["--predict", "--model", model], 1);
    const { stdout, status } = await friday(["reconstruct", logs, "--predict", "--model", "pso"]);
    const at = (text) => `publish.c:${lineOf(race("publish"), text)}`;
    expect(stdout).toMatch(
      new RegExp(
        `can fail under PSO, .* 1 delayed store .*\\n[^]*thread 2 +writes [xy] = [23], delayed +in update at [^]*` +
          `thread 2 +writes z = 1 +in update at .*${at("z = 1;")} [^]*thread 3 +reads z = 1 [^]*` +
          `thread 3 crashes in inspect at .*${at("assert(")}, within __assert_fail.\\n  Replay it with: friday replay ${logs}-predicted\\n$`,
      ),
    );
    expect(status).toBe(0);
    expect(contentsOf(logs)).toEqual(before);
    await expectVerified(`${logs}-predicted`);
    expect((await info(`${logs}-predicted`)).nodes).toMatchObject([{ ending: { signal: "SIGABRT" } }]);
    const [x, y] = ["x", "y"].map((name) => Number(new RegExp(`thread 3 +reads ${name} = (\\d)`).exec(stdout)[1]));
    expect(x + 1).not.toBe(y);
    const replayed = await batch(`${logs}-predicted`, ["continue"]);
    expect(replayed.stdout).toContain("SIGABRT");
  });

  test("are not, with a fence between them", async () => {
    const { logs } = await recordPassingPaths([compileWithPaths(race("publish"), ["-DFENCED", "-O2"])]);
    expect(await solve(logs, ["--predict", "--model", "pso"], 1)).toMatchObject({ result: "none", assertions: 1 });
  });
});
