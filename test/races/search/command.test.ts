import { existsSync, readFileSync, readdirSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import {
  PROGRAMS,
  batch,
  compile,
  descendants,
  expectRefusal,
  expectVerified,
  friday,
  info,
  isAlive,
  nodeFolders,
  record,
  scratch,
  until,
} from "../../helpers/friday";
import {
  compileRace,
  copyOf,
  expectReconstructed,
  reconstruct,
  recordFailure,
  recordParallel,
} from "../../helpers/parallel";
import { control, openTerminal } from "../../helpers/terminal";

describe("--until-failure", () => {
  const failsAt = (run) => ["sh", "-c", `echo >>count; [ $(wc -l <count) -ne ${run} ] || exit 9`];
  const repeat = async (runs, command, flags = []) => {
    const cwd = scratch();
    return {
      cwd,
      logs: join(cwd, "logs"),
      ...(await friday(["record", "-o", "logs", "--until-failure", runs, ...flags, "--", ...command], { cwd })),
    };
  };

  test("keeps only the first run that fails, with its children, and ends as that did", async () => {
    const { logs, cwd, status, stderr } = await repeat("5", failsAt(3));
    expect([status, stderr]).toEqual([9, "friday: run 3 of 5 exited with status 9. Its recording is kept.\n"]);
    expect(readFileSync(join(cwd, "count"), "utf8")).toBe("\n\n\n");
    expect(await info(logs)).toMatchObject({ version: 4, nodes: [{ ending: { code: 9 } }, { parent: 1 }] });
    await expectVerified(logs);
  });

  test("keeps a run that has to be stopped, even if it then exits with 0", async () => {
    const { stderr } = await repeat("2", ["sh", "-c", "trap 'exit 0' TERM; sleep 60 & wait"], ["--for", "2s"]);
    expect(stderr).toContain("run 1 of 2 had not ended in time");
  });

  test("keeps nothing if all pass", async () => {
    const { logs, status, stderr } = await repeat("2", failsAt(3));
    expect([status, stderr, nodeFolders(logs)]).toEqual([
      0,
      "friday: none of 2 runs failed, so no recording is kept.\n",
      [],
    ]);
  });

  test.each(["0", "1.5"])("refuses %s runs", async (runs) =>
    expectRefusal(await repeat(runs, ["true"]), 2, "--until-failure takes a number of runs"),
  );
});

test("a recording whose threads took turns needs no schedule", async () => {
  const { logs } = await record(["true"]);
  expect(await friday(["reconstruct", logs])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("No node needs a schedule"),
  });
  expectRefusal(await friday(["reconstruct", logs, "--method", "guess"]), 2, /method.*guess/);
  expectRefusal(await friday(["record", "-o", logs, "--threads", "both", "--", "true"]), 2, /threads.*both/);
});

test("memory that is shared with another process is refused by name", async () => {
  const binary = compile("behaviours/shared-memory.c", [join(PROGRAMS, "parallel/first-thread.c")]);
  const { logs } = await recordParallel([binary], { cwd: dirname(binary) });
  const { status, nodes } = await reconstruct(logs);
  expect([status, nodes[0].why]).toEqual([2, expect.stringContaining("shares writable memory with another process")]);
});

describe("a run that no schedule repeats", () => {
  let binary;
  beforeAll(() => void (binary = compile("parallel/counted-wait.c")));

  test("is undecided, says how far it came, and replays that far", async () => {
    const { logs } = await recordParallel([binary]);
    const { status, nodes } = await reconstruct(logs, ["--budget", "3s"]);
    expect([status, nodes[0].result]).toEqual([4, "unfinished"]);
    expect(nodes[0].reached).toBeLessThan(nodes[0].events);
    const replayed = await batch(logs, ["output on", "continue"]);
    expect(replayed.stdout + replayed.stderr).toMatch(/before\n[^]*its schedule has been found only this far/);
    expect([replayed.status, replayed.stdout.includes("after")]).toEqual([3, false]);
    expect((await info(logs)).nodes).toMatchObject([{ schedule: "partial", ending: { kind: "cut" } }]);
  });

  test("is accepted if only a sleep differs, which every command then says, but not with --exact", async () => {
    const { logs } = await recordParallel([binary, "sleep"]);
    expect(await expectReconstructed(logs)).toMatchObject({ otherSleeps: 1 });
    expect(await friday(["verify", logs])).toMatchObject({
      status: 0,
      stderr: expect.stringContaining("the duration of 1 sleep is not as recorded"),
    });
    expect(await reconstruct(logs, ["--exact", "--budget", "2s"])).toMatchObject({ status: 4 });
  });
});

describe("a search", () => {
  let logs;
  beforeAll(async () => void ({ logs } = await recordFailure([compileRace("lost-update")])));

  test("goes on from where its time was up", async () => {
    const copy = copyOf(logs);
    const first = await reconstruct(copy, ["--budget", "1ms"]);
    expect(first).toMatchObject({ status: 4, nodes: [{ result: "unfinished", exhausted: false }] });
    const [folder] = nodeFolders(copy);
    for (const name of ["schedule", "search.json"]) expect(statSync(join(folder, name)).mode & 0o777).toBe(0o600);
    await expectReconstructed(copy);
    expect(readdirSync(folder).sort()).toEqual(["events", "node.json", "schedule"]);
    await expectVerified(copy);
  });

  test("finds a schedule with all fast paths switched off too", () =>
    expectReconstructed(copyOf(logs), [], { env: { FRIDAY_FAST: "0" } }));

  test.each([
    ["a changed byte", (bytes) => void (bytes[bytes.lastIndexOf("\x01\0\0\0\0\0\0\0")] ^= 4), /is damaged/],
    ["a missing end", (bytes) => bytes.subarray(0, -4096), /is truncated/],
  ])("refuses a thread's log with %s", async (_, damage, message) => {
    const copy = copyOf(logs);
    const path = join(nodeFolders(copy)[0], "events");
    const bytes = readFileSync(path);
    writeFileSync(path, damage(bytes) ?? bytes);
    expect(await friday(["reconstruct", copy])).toMatchObject({ status: 3, stdout: expect.stringMatching(message) });
    expectRefusal(await friday(["verify", copy]), 3, message);
  });

  test("makes a damaged schedule anew", async () => {
    const copy = copyOf(logs);
    await expectReconstructed(copy);
    const path = join(nodeFolders(copy)[0], "schedule");
    const bytes = readFileSync(path);
    bytes[bytes.length >> 1] ^= 1;
    writeFileSync(path, bytes);
    expectRefusal(await friday(["verify", copy]), 3, /schedule is damaged/);
    await expectReconstructed(copy);
    truncateSync(path, 1000);
    expectRefusal(await friday(["verify", copy]), 2, /friday reconstruct/);
  });
});

test("a race that comes again and again is mostly overcome from the cache", async () => {
  const { logs } = await recordFailure([compile("../../bench/programs/tickets.c", ["-DROUNDS=40"])]);
  const { atSynchronisation, atRaces, fromCaches } = await expectReconstructed(logs);
  expect(atRaces).toBeGreaterThanOrEqual(10);
  expect(fromCaches).toBeGreaterThan((atSynchronisation + atRaces) / 2);
});

test("on a terminal it shows progress, and Ctrl-C saves the search and leaves no process behind", async () => {
  const { logs } = await recordParallel([compile("parallel/counted-wait.c")]);
  const terminal = openTerminal(["reconstruct", logs]);
  await terminal.shows(/node 1 \(counted-wait\): \d+ of \d+ events, [1-9]\d* tries$/);
  const helpers = descendants(terminal.pty.pid);
  expect(helpers.length).toBeGreaterThan(0);
  terminal.pty.write(control("c"));
  expect(await terminal.done).toMatchObject({ exitCode: 4 });
  await terminal.shows(/^node 1 \(counted-wait\): stopped after \d+ of \d+ events/);
  await until(() => !helpers.some(({ pid }) => isAlive(pid)));
  expect(existsSync(join(nodeFolders(logs)[0], "search.json"))).toBe(true);
  const before = /\((\d+) tr(y|ies)/.exec(terminal.text())[1];
  const after = (await reconstruct(logs, ["--budget", "1s"])).nodes[0].tries;
  expect(after).toBeGreaterThanOrEqual(Number(before));
});
