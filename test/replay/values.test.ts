import { execFileSync } from "node:child_process";
import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { compile, printed, record, scratch, write } from "../helpers/friday";
import { randomProgram } from "../helpers/random-program";

const SEED = 20070411;
const BY_GDB = { env: { FRIDAY_COMPILE: "0" } };

test.each([
  ["C", "-O0", 0],
  ["C", "-O2", 1],
  ["C++", "-O0", 2],
  ["C++", "-O2", 3],
])("in %s at %s, compiled reads of random types equal GDB's own answers", async (language, level, round) => {
  const { source, line, globals, locals } = randomProgram(SEED + round, 20);
  const folder = scratch();
  const file = write(folder, language === "C" ? "random.c" : "random.cpp", source);
  execFileSync(language === "C" ? "cc" : "c++", [
    "-g",
    "-w",
    "-Wno-packed-bitfield-compat",
    level,
    "-o",
    join(folder, "random"),
    file,
  ]);
  const { logs } = await record([join(folder, "random")]);
  const reads = (paths) => paths.map((path) => `print(${JSON.stringify(path)}, [@(${path})])`).join("\n");
  const scripts = [`finally {\n${reads(globals)}\n}`, `break ${file}:${line} {\n${reads(locals)}\n}`];
  const expected = await printed(logs, scripts.join("\n"), [], BY_GDB);
  expect(expected).toHaveLength(globals.length + locals.length);

  // The node's own GDB is not even started, so these reads were all compiled.
  const FRIDAY_GDB = write(folder, "gdb", `#!/bin/sh\necho >>"$0.started"\nexec gdb "$@"\n`);
  chmodSync(FRIDAY_GDB, 0o755);
  const compiled = await printed(logs, scripts[0], [], { env: { FRIDAY_GDB } });
  expect(readFileSync(`${FRIDAY_GDB}.started`, "utf8")).toBe("\n");
  expect([...(await printed(logs, scripts[1])), ...compiled]).toEqual(expected);
});

describe.each(["-O0", "-O2"])("C++ at %s", (level) => {
  const NAME = "'a name too long to be stored in place'";
  const EXPECTED = {
    by_reference: `{ name: ${NAME}, count: 3, epoch: 9, role: 'leader', alias: 3, log: [ '', 'a\\x00b' ] }`,
    "by_reference.epoch": "9",
    "server.name": NAME,
    "server.alias": "3",
    "base->count": "3",
    moved: "8",
    linked: "[ 1, 2 ]",
    queued: "[ 0.5 ]",
    sorted: "[ 1, 3 ]",
    flags: "[ true, false ]",
    hashed: "Map(1) { 1 => { first: 2, second: true } }",
    nested: "Map(1) { 'k' => [ 4, 5 ] }",
  };

  test("strings, references, base classes and containers become plain values", async () => {
    const { logs } = await record([compile("subjects/classes.cpp", [level])]);
    const reads = Object.keys(EXPECTED).map((text) => `print([@(${text})])`);
    const expected = Object.values(EXPECTED).map((text) => `[ ${text} ]`);
    expect(await printed(logs, `break visit {\n${reads.join("\n")}\n}`)).toEqual(expected);
  });
});
