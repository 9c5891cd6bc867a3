import { execFileSync } from "node:child_process";
import { copyFileSync, mkdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { buildIdPath } from "../../gdb-bridge/workspace";
import { Elf } from "../../src/support/elf/elf";
import { check, compile, expectRefusal, printed, record, scratch } from "../helpers/friday";

const SCRIPT = "tbreak add { print(@(first.name), @(left), gdb('backtrace').includes('values.c')) }";
let binary, debugFile, logs;

beforeAll(async () => {
  binary = compile("subjects/values.c", ["-rdynamic", "-Wl,--build-id"]);
  debugFile = join(scratch(), "kept.debug");
  execFileSync("objcopy", ["--only-keep-debug", binary, debugFile]);
  execFileSync("strip", [binary]);
  ({ logs } = await record([binary]));
});

test("a stripped binary has its exported symbols", async () => {
  const script = "tbreak add { print(@((int) index_one), @((int) $rsi)) }\nwatch *(int *) &shadowed {}";
  expect(await printed(logs, script)).toEqual(["1 0"]);
  expectRefusal(await check(logs, "watch file_local"), 2, /no symbol "file_local"/);
});

test("a debug file can be named, or found by its build id", async () => {
  const store = scratch();
  const path = buildIdPath(store, Elf.parse(readFileSync(binary)).buildId);
  mkdirSync(dirname(path), { recursive: true });
  copyFileSync(debugFile, path);
  for (const named of [debugFile, dirname(debugFile), store])
    expect(await printed(logs, SCRIPT, ["--symbols", named])).toEqual(["héllo 0 true"]);
});

test("a debug file from another build is refused", async () => {
  expectRefusal(
    await check(logs, SCRIPT, ["--symbols", compile("subjects/values.c", ["-O1", "-Wl,--build-id"])]),
    2,
    /is from another build/,
  );
  expectRefusal(await check(logs, SCRIPT, ["--symbols", "/etc/passwd"]), 2, /not an ELF file/);
});
