import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { PROGRAMS, compile, expectVerified, record, run, scratch, write } from "../support/friday";

/** The program checks its own behaviour, natively and when recorded. Replay must then print the same bytes. */
async function recordAndReplay(source, flags) {
  const binary = compile(`behaviours/${source}`, flags);
  const cwd = dirname(binary);
  expect(await run(binary, [], { cwd })).toMatchObject({ status: 0, stderr: "" });
  const recorded = await record([binary], { cwd });
  expect(recorded).toMatchObject({ status: 0, stderr: "" });
  await expectVerified(recorded.logs);
}

test.each(readdirSync(join(PROGRAMS, "behaviours")))("%s behaves the same when recorded, and replays", (source) =>
  recordAndReplay(source, []),
);

describe.each(["-no-pie", "-static", "-static-pie", "-O2 -s"])("built with %s", (flags) => {
  test.each(["instructions.c", "randomness.c", "signal-storm.c"])("%s replays", (source) =>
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
