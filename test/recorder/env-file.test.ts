import { spawnSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseEnvFile, valuesOf } from "../../src/recorder/env-file";
import { expectRefusal, expectVerified, friday, scratch, write } from "../helpers/friday";
import { holds } from "../helpers/properties";

function parse(text) {
  const warnings = [];
  return { values: valuesOf(parseEnvFile(text, ".env", (message) => warnings.push(message))), warnings };
}

describe("a .env file", () => {
  test.each([
    // As foreman 0.87 reads them.
    ["A=b c#d", "b c#d"],
    ["A=", ""],
    ["A=x=y", "x=y"],
    ["A=$HOME", "$HOME"],
    ["A='a\\nb \"c\"'", 'a\\nb "c"'],
    ['A="a\\nb \\"c\\" \\t"', 'a\nb "c" t'],
    ["A=1\n\n# A=3\nA=2", "2"],
    // foreman would drop the line, or keep the quotes.
    ["  export A=b", "b"],
    ['A="b c" # why', "b c"],
  ])("with %j sets A to %j", (text, value) => {
    expect(parse(text)).toEqual({ values: { A: value }, warnings: [] });
  });

  test("has its odd lines named, and never quoted", () => {
    const { values, warnings } = parse('A = secret\nB="secret\nsecret"\nC=secret # why\nD=secret \n');
    expect(values).toEqual({ B: '"secret', C: "secret # why", D: "secret " });
    expect(warnings.map((warning) => warning.split(" ")[0])).toEqual([1, 2, 3, 4, 5].map((line) => `.env:${line}:`));
    expect(warnings.join()).not.toContain("secret");
  });

  const texts = (alphabet) => fc.stringOf(fc.constantFrom(...alphabet), { maxLength: 16 });

  test("gives back any quoted value", () => {
    holds(texts("a n#='\"$\\é\u2028"), (value) => {
      expect(parse(`A='${value}'`).values).toEqual({ A: value });
      // foreman takes even an escaped backslash before an n for a line break.
      const escaped = value.replace(/["\\n]/g, (character) => (character === "n" ? "\\n" : `\\${character}`));
      if (!value.includes("\\")) expect(parse(`A="${escaped}"`).values).toEqual({ A: value.replaceAll("n", "\n") });
    });
  });

  test("drops no line in silence", () => {
    holds(texts("Aa1 #='\"\\\t"), (line) => {
      const { values, warnings } = parse(line);
      expect(Object.keys(values).length + warnings.length > 0).toBe(!/^\s*(#|$)/.test(line));
    });
  });
});

describe("a Procfile's lines", () => {
  const PORTS = "web: echo $PS $PORT\nworker: echo $PS $PORT\n";

  async function recordProject(files, flags = [], env = {}) {
    const cwd = scratch();
    mkdirSync(join(cwd, "app"));
    for (const [name, contents] of Object.entries(files)) write(cwd, name, contents);
    const parameters = ["record", "-o", "logs", "--procfile", "app/Procfile", ...flags];
    const result = await friday(parameters, { cwd, env: { PORT: undefined, ...env } });
    return { ...result, lines: result.lines.toSorted(), logs: join(cwd, "logs") };
  }

  test("get the .env beside it, over the caller's variables", async () => {
    const { lines, logs } = await recordProject(
      {
        "app/Procfile": "web: /bin/echo serve --port $PORT --greet $GREETING\nworker: /bin/echo work $PORT\n",
        "app/.env": "GREETING=hello\r\nPORT=33200\r\n",
        ".env": "GREETING=elsewhere",
      },
      [],
      { GREETING: "inherited", PORT: "1" },
    );
    expect(lines).toEqual(["serve --port 33200 --greet hello", "work 33300"]);
    await expectVerified(logs);
  });

  test.each([[["--env", "a,b"]], [["--env", "a", "--env=b"]]])("get %j in its place", async (flags) => {
    const files = { "app/Procfile": "x: echo $A $B $C.", "app/.env": "C=no", a: "A=1\nB=1", b: "B=2" };
    expect((await recordProject(files, flags)).lines).toEqual(["1 2 ."]);
  });

  test.each([
    ["from 5000 by default", PORTS, [], {}, ["web.1 5000", "worker.1 5100"]],
    ["from --port", PORTS, ["--port", "7000"], { PORT: "1" }, ["web.1 7000", "worker.1 7100"]],
    ["that they inherit", PORTS, [], { PORT: "8000" }, ["web.1 8000", "worker.1 8000"]],
    ["of their own default", "a: echo ${PORT:-17}\nb: echo ${PORT:-17}\nc: echo $PORT", [], {}, ["17", "17", "5200"]],
  ])("get a PORT %s", async (_, procfile, flags, env, lines) => {
    expect((await recordProject({ "app/Procfile": procfile }, flags, env)).lines).toEqual(lines);
  });

  test("run beside a folder called .env, as Python's virtual environments are", async () => {
    const folder = scratch();
    mkdirSync(join(folder, ".env"));
    const procfile = write(folder, "Procfile", "a: echo fine");
    expect((await friday(["record", "-o", folder, "--procfile", procfile])).stdout).toBe("fine\n");
  });

  // Where /bin/sh is bash, the line works.
  test.skipIf(spawnSync("/bin/sh", ["-c", "type source"]).status === 0)(
    "are told what to write for source",
    async () => {
      const result = await recordProject({ "app/Procfile": "web: source .env && /bin/echo $A", "app/.env": "A=1" });
      expectRefusal(result, 2, /^app\/Procfile:1: .*source: not found\n.*Procfile:1: .* has no "source"/);
    },
  );

  test.each([
    [{ "app/.env": "A=1\nPORT=http" }, [], /app\/.env:2: the port must be a number from 0 to 65535, and not "http"/],
    [{ "app/.env": "PORT=65500" }, [], /app\/Procfile:2: its PORT would be 65600/],
    [{ "app/.env": `A=${"x".repeat(1 << 17)}` }, [], /app\/.env:1: a variable must be shorter than 128 KiB/],
    [{}, ["--env", "missing"], /cannot read missing: no such file/],
    [{}, ["--env"], /--env needs a value/],
    [{}, ["--port", "x"], /--port: the port must be a number/],
  ])("are refused, case %#", async (files, flags, message) => {
    expectRefusal(await recordProject({ "app/Procfile": PORTS, ...files }, flags), 2, message);
  });
});

test("--env also works for a single program", async () => {
  const file = write(scratch(), "vars", "A=new\nB='b c'\n");
  const parameters = ["record", "-o", scratch(), "--env", file, "--", "printenv", "A", "B", "C"];
  expect((await friday(parameters, { env: { A: "old", C: "kept" } })).lines).toEqual(["new", "b c", "kept"]);
});
