import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { AddressChunk, Chunk, RangeChunk } from "../../src/agent/abi/log";
import { loggedChunks } from "../helpers/chunks";
import { PROGRAMS, compile, expectVerified, nodeFolders, record, run, scratch, write } from "../helpers/friday";

const GUARD_SIZE = 3 * 4096;

/** The logged writes that reach past a buffer from `guarded` in test.h. */
function overruns(node) {
  const guards = [];
  const found = [];
  for (const { kind, bytes, eventOffset } of loggedChunks(node)) {
    if (kind === Chunk.protect && RangeChunk.read(bytes).length === GUARD_SIZE && RangeChunk.read(bytes).operand === 0)
      guards.push(RangeChunk.read(bytes).address);
    const end = kind === Chunk.memory ? AddressChunk.read(bytes).address + bytes.length - AddressChunk.size : 0;
    if (guards.some((guard) => end > guard - 8 && end <= guard)) found.push(`event at byte ${eventOffset}`);
  }
  return found;
}

/** The program checks its own behaviour, natively and when recorded. Replay must then print the same bytes. */
async function recordAndReplay(source, flags, env = {}) {
  const binary = compile(`behaviours/${source}`, flags);
  const cwd = dirname(binary);
  expect(await run(binary, [], { cwd })).toMatchObject({ status: 0, stderr: "" });
  const recorded = await record([binary], { cwd, env });
  expect(recorded).toMatchObject({ status: 0, stderr: "" });
  expect(nodeFolders(recorded.logs).flatMap(overruns)).toEqual([]);
  await expectVerified(recorded.logs, env);
}

describe.each([
  ["every syscall instruction rewritten after its first use", { FRIDAY_REWRITE: "1" }],
  ["no fast path", { FRIDAY_FAST: "0" }],
])("with %s", (_, env) => {
  test.each(readdirSync(join(PROGRAMS, "behaviours")))("%s behaves the same when recorded, and replays", (source) =>
    recordAndReplay(source, [], env),
  );
});

describe.each(["-no-pie", "-static", "-static-pie", "-O2 -s"])("built with %s", (flags) => {
  test.each(["instructions.c", "randomness.c", "signal-storm.c", "threads-spin-waits.c"])("%s replays", (source) =>
    recordAndReplay(source, flags.split(" ")),
  );
});

test.each([
  ["ls", "-l", "/"],
  ["sort", "-R", "--parallel=1", "/etc/passwd"],
  ["bash", "-c", "echo $RANDOM $$ $EPOCHREALTIME"],
  [
    "/usr/bin/python3",
    "-c",
    "import hashlib, random, time; print(hashlib.sha256(random.randbytes(9)).hexdigest(), time.time(), hash('x'))",
  ],
])("the system's own %s replays", async (...command) => {
  const recorded = await record(command);
  expect(recorded).toMatchObject({ status: 0, stderr: "" });
  expect(recorded.stdout).not.toBe("");
  await expectVerified(recorded.logs);
});

test("a #! script runs under its interpreter", async () => {
  const script = write(scratch(), "greet", '#!/bin/sh -e\necho "$0 $1 $-"\n');
  await run("chmod", ["+x", script]);
  const recorded = await record([script, "two words"]);
  expect(recorded.stdout).toBe(`${script} two words e\n`);
  await expectVerified(recorded.logs);
});
