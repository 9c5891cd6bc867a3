import { execFileSync } from "node:child_process";
import { cpSync, readFileSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import {
  batch,
  check,
  compile,
  descendants,
  expectRefusal,
  expectVerified,
  friday,
  info,
  isAlive,
  lineOf,
  nodeFolders,
} from "../helpers/friday";
import { printed, record, run, scratch, startFriday, until, write } from "../helpers/friday";

describe("a parent with three children, of which one runs another program", () => {
  let logs;
  beforeAll(async () => {
    ({ logs } = await record([compile("subjects/family.c"), compile("subjects/values.c")]));
    await record(["true"], { logs, name: "other" });
  });

  test("is four nodes, with the children after all started programs", async () => {
    const { nodes } = await info(logs);
    expect(nodes.map(({ name, parent }) => `${name} ${parent}`)).toEqual([
      "family null",
      "other null",
      "family/1 1",
      "family/2 1",
      "family/3 1",
    ]);
    expect(nodes[4].command).toEqual([expect.stringMatching(/values$/)]);
  });

  test("has probes that follow each fork, and wait for the exec", async () => {
    const script = `watch generation { if (__NEW__ > 0) print("born", __NODE__, __OLD__, __NEW__) }
      watch file_local { if (__NEW__ === -2) print("counted", __NODE__, nodesWith("file_local")) }
      break main { print("main", __NODE__, gdb("info source").includes("values.c")) }`;
    expect((await printed(logs, script)).sort()).toEqual([
      "born 3 0 1",
      "born 4 0 2",
      "born 5 0 3",
      "counted 5 [ 5 ]",
      "main 1 false",
      "main 5 true",
    ]);
  });

  test("has no wait that returns before a child has ended", async () => {
    const script = "1 watch generation { print(__ALL__.filter(n => n > 2).length <= 3 + __NEW__) }";
    expect(await printed(logs, script)).toEqual(["true", "true", "true"]);
  });

  test("reports each write to shared memory once, as the writer's", async () => {
    expect(await printed(logs, "watch shared->total { if (__NEW__) print(__NODE__, __OLD__, __NEW__) }")).toEqual([
      "1 0 1",
      "3 1 11",
      "4 11 31",
    ]);
  });

  test("shows a watch on one sharer what the others write, even if --nodes leaves them out", async () => {
    const { stdout, status } = await friday([
      "replay",
      logs,
      "--nodes",
      "3",
      "--batch",
      "-ex",
      "watch shared->total { if (__NEW__ === 11) stop() }",
      "-ex",
      "c",
      "-ex",
      "ts __ALL__",
    ]);
    expect(stdout).toMatch(/on node 3 \(family\/1\).*\nOld value = 1\nNew value = 11\n[^]*\[ 3 \]\n$/);
    expect(status).toBe(0);
    const seen = await batch(logs, ["1 watch shared->total { if (__NEW__ === 31) stop() }", "continue"]);
    expect(seen.stdout).toMatch(
      new RegExp(
        `on node 1 .*\n.*\n.*\nwritten by node 4 \\(family/2\\).*\nin add at .*:${lineOf("subjects/family.c", "adding")}\n`,
      ),
    );
    expect((await friday(["verify", logs, "--nodes", "5"])).lines).toEqual([
      expect.stringMatching(/^node 5/),
      expect.stringMatching(/^Verified 1 node/),
    ]);
  });

  test("says that a child has not been forked yet, and stops a step at an exec", async () => {
    const result = await batch(logs, [
      "5 backtrace",
      "5 tbreak execle",
      "continue",
      "finish",
      "5 tbreak add",
      "continue",
      "backtrace",
    ]);
    expectRefusal(result, 2, /^node 5 \(family\/3\) has not been forked yet.\n$/);
    expect(result.stdout).toMatch(/node 5 \(family\/3\) is executing .*values[^]*#0 +add \(left=0/);
  });
});

test("a child whose parent's log is missing is named as damaged", async () => {
  const { logs } = await record(["sh", "-c", "/bin/true; :"]);
  rmSync(
    nodeFolders(logs).find((folder) => !readFileSync(join(folder, "node.json"), "utf8").includes('"parent"')),
    { recursive: true },
  );
  expectRefusal(await friday(["verify", logs]), 3, /the log of its parent, \w+, is missing/);
});

test("a watch sees what another process writes to a file that both map, each at its own address", async () => {
  const binary = compile("behaviours/shared-by-name.c");
  const { logs } = await record([binary], { cwd: scratch() });
  expect(await printed(logs, "1 watch shared->done { if (__NEW__) print(__NEW__) }", ["--nodes", "1"])).toEqual([
    "1",
    "2",
  ]);
});

test("memory that was shared between the recorders of two folders is pointed out", async () => {
  const file = write(scratch(), "shared", "x");
  const mapper = [
    "/usr/bin/python3",
    "-c",
    "import mmap, sys; f = open(sys.argv[1], 'r+'); m = mmap.mmap(f.fileno(), 1); print('mapped', flush=True); sys.stdin.read()",
    file,
  ];
  const logs = scratch();
  const first = startFriday(["record", "-o", logs, "--", ...mapper]);
  await first.sees("mapped");
  const second = await record(mapper);
  first.child.stdin.end();
  await first.done;
  cpSync(second.logs, logs, { recursive: true });
  expect((await friday(["verify", logs])).stderr).toMatch(/node 1 maps .*shared while another node can write to it/);
});

test("a daemon is still recorded after the command has returned", async () => {
  const fifo = join(scratch(), "fifo");
  execFileSync("mkfifo", [fifo]);
  const { logs, status } = await record([compile("subjects/daemon.c"), fifo]);
  expect(status).toBe(0);
  await run("sh", ["-c", 'echo >"$0"', fifo]);
  await until(async () => (await info(logs)).nodes.every(({ ending }) => ending.kind === "exited"));
  expect(await printed(logs, "finally { print(__NODES__.length, @2(answer)) }")).toEqual(["3 42"]);
  await expectVerified(logs);
});

test("a recording is private again after a child of another user has opened its log", async () => {
  const { logs } = await record([compile("behaviours/dropping-privileges.c")]);
  for (const name of readdirSync(logs, { recursive: true })) expect(statSync(join(logs, name)).mode & 0o077).toBe(0);
});

test.each(["the recorder", "the programs", "both"])(
  "after kill -9 of %s, a process tree replays up to its last events",
  async (victims) => {
    const logs = scratch();
    const { child, done, sees } = startFriday([
      "record",
      "-o",
      logs,
      "--",
      "sh",
      "-c",
      "(echo child; while :; do echo >/dev/null; done) & wait",
    ]);
    await sees("child");
    const programs = descendants(child.pid).filter(({ pid }) =>
      readFileSync(`/proc/${pid}/cmdline`, "utf8").includes("echo child"),
    );
    if (victims !== "the programs") child.kill("SIGKILL");
    if (victims === "the recorder") await until(() => !isAlive(child.pid));
    for (const { pid } of programs.toReversed()) if (isAlive(pid)) process.kill(pid, "SIGKILL");
    await done;
    expect((await info(logs)).nodes).toHaveLength(2);
    await expectVerified(logs);
  },
);

test("the kernel keeps a replay from the network and from files, even if the program reaches it directly", async () => {
  const file = write(scratch(), "precious", "");
  const { logs } = await record([compile("subjects/runaway.c"), file]);
  writeFileSync(file, "kept");
  // The calls succeeded in the real run, so the last fingerprint tells the two apart.
  expect(JSON.parse((await check(logs, "finally { print(@(results)) }", ["--json"])).stdout)).toMatchObject({
    status: 3,
    problems: [expect.stringMatching(/the replay has other memory there/)],
    output: ["[ -1, -1, -1 ]"],
  });
  expect(readFileSync(file, "utf8")).toBe("kept");
});
