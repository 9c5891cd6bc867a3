import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { ROOT, check, descendants, isAlive, run, scratch, start, until, write } from "../helpers/friday";
import { open } from "../helpers/library";
import { recordTokenRing } from "../helpers/systems";

const ONE_TOKEN = `invariant "one token" watch has_token { return __ALL__.filter(n => @n(has_token)).length <= 1 }`;
let logs;
beforeAll(async () => void ({ logs } = await recordTokenRing({ count: 3, rounds: 3, env: { TWO_TOKENS: "1" } })));

test("a check may be given no script, but not one without commands", async () => {
  expect(await (await open(logs)).check()).toMatchObject({ verdict: "passed" });
  expect(await (await open(logs)).check("# nothing")).toMatchObject({ verdict: "error" });
  const prepared = await open(logs);
  await prepared.run(ONE_TOKEN);
  expect(await prepared.check("")).toMatchObject({ invariants: [{ evaluations: expect.any(Number) }], errors: [] });
});

test("a check gives the verdict of the command line", async () => {
  const verdict = await (await open(logs)).check(ONE_TOKEN);
  expect(verdict.verdict).toBe("violated");
  expect(verdict).toEqual(JSON.parse((await check(logs, ONE_TOKEN, ["--json"])).stdout));
});

test("commands move the replay, and values come as they are in scripts", async () => {
  const replay = await open(logs, {}, { nodes: [1, "n2"] });
  expect(replay.nodes.map(({ name }) => name)).toEqual(["n1", "n2"]);
  const outcome = await replay.run("2 watch rounds_done\ncontinue\nts print('here')");
  expect(outcome).toMatchObject({
    node: 2,
    finished: false,
    output: ["here"],
    text: expect.stringContaining("New value = 1"),
  });
  expect(await Promise.all([replay.read("n2", "rounds_done"), replay.read(2, "argv[1]")])).toEqual([1, "udp"]);
  expect(
    await replay.evaluate("const big = 2n ** 60n\nnew Map(__ALL__.map(n => [n, [big, @n(rounds_done) < 9, null]]))"),
  ).toEqual(new Map([1, 2].map((n) => [n, [2n ** 60n, true, null]])));
  expect(await replay.run("delete\ncontinue")).toMatchObject({ finished: true });
  await replay.run(`goto ${outcome.position}`);
  expect(await replay.read(2, "rounds_done")).toBe(1);
});

test("errors name their cause, and the replay goes on", async () => {
  await expect(open(scratch())).rejects.toMatchObject({
    name: "FridayError",
    status: 2,
    message: expect.stringMatching(/recording/),
  });
  const replay = await open(logs);
  await expect(replay.run("\nwatch has_tokn")).rejects.toThrow(/commands:2:7: no symbol "has_tokn"/);
  await expect(replay.evaluate("assert(false, 'no')")).rejects.toMatchObject({ status: 1 });
  await expect(replay.read(9, "token")).rejects.toThrow(/node 9/);
  expect(await replay.evaluate("1 + 1")).toBe(2);
  const endless = expect(replay.evaluate("for (;;);")).rejects.toThrow(/closed/);
  await replay.close();
  await endless;
});

test("the package's entry is typed, and a replay that is left open ends with its user", async () => {
  const cwd = scratch();
  mkdirSync(join(cwd, "node_modules"));
  symlinkSync(ROOT, join(cwd, "node_modules/friday"));
  const source = `import { openReplay, type Verdict } from "friday";
    const replay = await openReplay(${JSON.stringify(logs)});
    const verdict: Verdict = await replay.check();
    // @ts-expect-error
    verdict.nothing;
    console.log(verdict.verdict, await replay.read<number>(1, "rounds_done"));
    process.stdin.resume();`;
  write(cwd, "user.mts", source);
  const flags = [
    "--strict",
    "--module",
    "nodenext",
    "--types",
    "node",
    "--typeRoots",
    join(ROOT, "node_modules/@types"),
  ];
  expect(await run(join(ROOT, "node_modules/.bin/tsc"), [...flags, "user.mts"], { cwd })).toMatchObject({ stdout: "" });
  const user = start(process.execPath, ["user.mjs"], { cwd });
  await user.sees("passed 3");
  const processes = descendants(user.child.pid);
  expect(processes.map(({ name }) => name)).toContain("friday-node");
  user.child.stdin.end();
  expect(await user.done).toMatchObject({ status: 0 });
  await until(() => !processes.some(({ pid }) => isAlive(pid)));
});
