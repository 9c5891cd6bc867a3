import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { gunzipSync } from "node:zlib";
import { beforeAll, describe, expect, test } from "vitest";
import {
  PROGRAMS,
  batch,
  check,
  compile,
  expectRefusal,
  expectVerified,
  freePorts,
  friday,
  info,
  lineOf,
  printed,
  run,
  scratch,
  startFriday,
  write,
} from "../../helpers/friday";
import { expectReconstructed, reconstruct, recordFailure, recordParallel } from "../../helpers/parallel";

const inParallel = (name) => compile(`behaviours/${name}.c`, [join(PROGRAMS, "parallel/first-thread.c")]);

test.each([
  "exec",
  "dropping-privileges",
  "fault-handlers",
  "memory",
  "signal-ends-idle-loop",
  "signal-interrupts-calls",
  "threads-and-signals",
  "udp",
])("%s behaves the same with parallel threads, and is reconstructed", async (name) => {
  const binary = inParallel(name);
  const recorded = await recordParallel([binary], { cwd: dirname(binary) });
  expect(recorded).toMatchObject({ status: 0, stderr: "" });
  await expectReconstructed(recorded.logs);
});

test("threads run at the same time, and loops that wait for each other are reconstructed", async () => {
  const { logs, stdout } = await recordParallel([compile("parallel/both-at-once.c")]);
  expect(stdout).toBe("both ran\n");
  await expectReconstructed(logs);
  expect(await printed(logs, "finally { print(@(has_seen)) }")).toEqual(["[ true, true ]"]);
});

test("threads that go in step by spinning lose the same updates in replay", async () => {
  const { logs, stdout } = await recordParallel([compile("parallel/lockstep.c")]);
  expect(stdout).toBe("40\n");
  await expectReconstructed(logs);
  const script = `ts let writes = 0\nbreak lockstep.c:${lineOf("parallel/lockstep.c", "counter = old")} { writes++ }\nfinally { print(writes, @(counter)) }`;
  for (const FRIDAY_FAST of ["0", "1"])
    expect(await printed(logs, script, [], { env: { FRIDAY_FAST } })).toEqual(["80 40"]);
});

test("a deadlock on hand-made locks is reconstructed up to where both threads spin", async () => {
  const { logs } = await recordFailure([compile("parallel/spin-deadlock.c")], "1500ms");
  const { end } = await expectReconstructed(logs);
  expect(end.slice(1)).toMatchObject([2, 3].map((thread) => ({ thread, how: "runs", function: "take" })));
  expect(await printed(logs, "finally { print(@(locks)) }")).toEqual(["[ 1, 1 ]"]);
});

test("results go to the buffers of the reconstructed run, and descriptors are told apart", async () => {
  const { logs, status } = await recordParallel([compile("parallel/busy-calls.c")], { env: { FRIDAY_REWRITE: "3" } });
  expect(status).toBe(0);
  await expectReconstructed(logs);
  expect((await info(logs)).messages).toEqual({ matched: 360, outside: 0, uncertain: 0, contradictory: 0 });
});

test("what is sent is logged as it was, though its receiver changes or frees it at once", async () => {
  const { logs, status } = await recordParallel([compile("parallel/handover.c")]);
  expect(status).toBe(0);
  await expectReconstructed(logs);
  expect((await info(logs)).messages).toEqual({ matched: 300, outside: 0, uncertain: 0, contradictory: 0 });
});

test("an exec does not disturb the descriptors that other threads are using", async () => {
  const command = [compile("parallel/handover.c"), "true", ...Array(20_000).fill("a long argument")];
  const { status, stderr } = await recordParallel(command, { flags: ["--until-failure", "5", "--for", "60s"] });
  expect([status, stderr]).toEqual([0, expect.stringContaining("none of 5 runs failed")]);
});

test("at a call that cannot be recorded all threads run on, and what came before is reconstructed", async () => {
  const { logs, status, lines, stderr } = await recordParallel([compile("parallel/busy-calls.c"), "uncaptured"]);
  expect([status, lines.length]).toEqual([0, 360]);
  expect(stderr).toContain("cannot capture the syscall modify_ldt");
  expect(await reconstruct(logs)).toMatchObject({ status: 3, nodes: [{ result: "found" }] });
});

test("children that a threaded program spawns are reconstructed after it", async () => {
  const { logs, status } = await recordParallel([compile("parallel/spawner.c")]);
  expect(status).toBe(0);
  await expectReconstructed(logs);
  expect((await info(logs)).nodes.map(({ schedule, parent }) => [schedule, parent])).toEqual(
    [null, 1, 1, 3].map((parent) => ["whole", parent]),
  );
});

test("pigz -p 4 is reconstructed, and verifies", async () => {
  const input = readFileSync(process.execPath).subarray(0, 6e6);
  const path = write(scratch(), "input", input);
  const { logs, status } = await recordParallel(["pigz", "-p", "4", path]);
  expect(status).toBe(0);
  expect(gunzipSync(readFileSync(`${path}.gz`)).equals(input)).toBe(true);
  await expectReconstructed(logs);
  await expectVerified(logs);
  expect((await info(logs)).nodes).toMatchObject([{ threads: 6, schedule: "whole" }]);
});

test("memcached with 4 threads under 1,000 requests is reconstructed, and verifies", async () => {
  const port = String(await freePorts(1));
  const logs = join(scratch(), "logs");
  const client = compile("../../bench/programs/memcached-client.c");
  const command = ["memcached", "-l", "127.0.0.1", "-p", port, "-t", "4", "-u", "nobody"];
  const server = startFriday(["record", "-o", logs, "--threads", "parallel", "--", ...command]);
  expect(await run(client, [port, "1000"])).toMatchObject({ status: 0 });
  server.child.kill("SIGTERM");
  await server.done;
  await expectReconstructed(logs);
  expect(await friday(["verify", logs])).toMatchObject({ status: 0 });
  expect((await info(logs)).messages.outside).toBeGreaterThanOrEqual(1000);
});

describe("among other nodes", () => {
  let logs;
  beforeAll(async () => {
    const port = await freePorts(1);
    const folder = dirname(compile("parallel/adder.c"));
    const procfile = write(folder, "Procfile", `client: ./adder send ${port}\nserver: ./adder serve ${port}\n`);
    logs = join(folder, "a folder");
    await friday(["record", "-o", logs, "--threads", "parallel", "--procfile", procfile]);
  });

  test("commands say what to run first, and a node without threads needs nothing", async () => {
    const advice = `node 2 (server) ran in parallel, and have no schedule yet. Find one with: friday reconstruct '${logs}'`;
    for (const result of [
      await friday(["verify", logs]),
      await batch(logs, ["continue"]),
      await check(logs, "continue"),
      await friday(["order", logs]),
    ])
      expectRefusal(result, 2, advice);
    expect(await info(logs)).toMatchObject({
      version: 4,
      messages: { outside: 0 },
      nodes: [{ schedule: null }, { schedule: "missing", threads: 4 }],
    });
    expect(await friday(["verify", logs, "--nodes", "client"])).toMatchObject({ status: 0 });
  });

  test("with its schedule, a node takes part in invariants, messages and time travel", async () => {
    await expectReconstructed(logs);
    await expectVerified(logs);
    const script = `ts let changes = 0
      invariant "nothing is added before it is sent" watch total { changes++; return @(total) <= @1(sent_total) }
      finally { print(changes, @2(total)) }`;
    expect(await printed(logs, script)).toEqual(["30 465"]);
    const { stdout, lines } = await batch(logs, [
      "continue",
      "2 watch total",
      "reverse-continue",
      "reverse-continue",
      "ts @(total) < 465",
      "sender",
    ]);
    expect(lines).toContain("true");
    expect(stdout).toContain("Sent on node 1 (client)");
    expect(await friday(["order", logs])).toMatchObject({ status: 0 });
    expect(await friday(["reconstruct", logs])).toMatchObject({
      status: 0,
      stdout: expect.stringContaining("has its schedule already"),
    });
  });
});
