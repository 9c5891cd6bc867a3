import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import {
  batch,
  check,
  compile,
  expectRefusal,
  friday,
  lineOf,
  printed,
  record,
  scratch,
  write,
} from "../helpers/friday";

let logs;
beforeAll(async () => {
  const binary = compile("subjects/values.c");
  ({ logs } = await record([binary], { name: "a" }));
  await record([binary], { logs, name: "b" });
});

const VALUES = {
  "first.tiny": "number -3",
  "first.small": "number 65535",
  "first.wide": "bigint -9007199254740993",
  "first.widest": "bigint 18446744073709551615",
  "first.flag": "boolean true",
  "first.single": "number 1.5",
  "second.real": "number Infinity",
  "first.role": "string LEADER",
  "first.next->role": "string NEGATIVE",
  odd_role: "number 3",
  "first.three": "number -2",
  "first.twenty": "number 1000000",
  "first.name": "string héllo",
  "second.name": "string fullname",
  "first.name[0]": "number 104",
  "first.raw": "object Uint8Array(3) [ 1, 2, 255 ]",
  "first.text": 'string te"xt\n\x1b[31m',
  "first.no_text": "object null",
  "first.points": "object [ { x: 1, y: -2 }, { x: 3, y: 4 } ]",
  "first.parts[3]": "number 1",
  "(*first.next->next).points[index_one].y": "number 4",
  "(&first)->whole": "number 16909060",
  "((struct inner *)&grid)->x": "number 1",
  "&first.name[3]": "string llo",
  grid: "object [ [ 1, 2, 3 ], [ 4, 5, 6 ] ]",
  "grid[${1}][@(index_one)]": "number 5",
  "grid[0][1]@2": "object [ 2, 3 ]",
  nobody: "number 0",
  file_local: "number -2",
  per_thread: "number 12",
  "sizeof(struct inner) * ${-1.5}": "number -6",
  "first.widest == ${2n ** 64n - 1n}": "number 1",
  "sizeof(${'\"); x = (1'})": "number 11",
  "')' + 0": "number 41",
};

describe.each([
  ["compiled", {}],
  ["evaluated by GDB", { FRIDAY_COMPILE: "0" }],
])("%s, @", (_, env) => {
  test("converts each kind of C value", async () => {
    const reads = Object.keys(VALUES).map((text) => `show(@(${text}))`);
    const lines = await printed(
      logs,
      `ts const show = (value: unknown) => print(typeof value, value)\nfinally {\n${reads.join("\n")}\n}`,
      [],
      { env },
    );
    expect(Object.fromEntries(Object.keys(VALUES).map((text, i) => [text, lines[i]]))).toEqual(VALUES);
  });

  test("gives plain objects, arrays and byte arrays", async () => {
    const script =
      "finally { const it = @(first); print(Object.keys(it).join(), it.raw instanceof Uint8Array, it.points instanceof Array, it.next === @(&second)) }";
    expect(await printed(logs, script, [], { env })).toEqual([
      "tiny,small,wide,widest,flag,single,real,role,three,twenty,name,raw,text,no_text,points,whole,parts,next true true true",
    ]);
  });

  test("resolves names in the frame at a breakpoint, and as globals in a watch or on another node", async () => {
    const script = `2 break values.c:${lineOf("subjects/values.c", "/* adding")} if left == 3 { print(@(shadowed), @2(local.y), @1(shadowed), @(shadowed + 0)) }
      1 watch first.tiny, file_local { if (__NEW__ === -6) print(@(shadowed)) }
      2 tbreak add if left == 6
      continue
      ts print(@(shadowed), @1(shadowed + 0))
      up
      ts print(@(i), @(shadowed))`;
    expect(await printed(logs, script, [], { env })).toEqual(["100", "3 3 100 3", "4 100", "4 100"]);
  });

  test("throws errors that a script can catch", async () => {
    const script = `ts const attempt = (read: () => unknown) => { try { read() } catch (error) { print(error instanceof Error, error.message) } }
      1 tbreak main {
        attempt(() => @2(index_one))
        attempt(() => @(nothing))
        attempt(() => @(nobody->tiny))
        attempt(() => @(wild))
        attempt(() => @7(index_one))
        const nodes = {}
        attempt(() => @nodes.x(index_one))
        attempt(() => @(grid[\${nodes.x}]))
      }`;
    expect(await printed(logs, script, [], { env })).toEqual([
      "true node 2 (b) has not started yet.",
      'true no symbol "nothing" on node 1 (a).',
      "true on node 1 (a): Cannot access memory at address 0x0",
      "true on node 1 (a): Cannot access memory at address 0x8",
      "true there is no node 7. The nodes are 1,2.",
      "true a node is named by a number or a string, and this is undefined",
      "true a value inside @() must be a number, a boolean or a string, and this one is undefined",
    ]);
  });
});

test("bodies share state, helpers and types, and name nodes in every way", async () => {
  const script = `# a comment
    // another
    ts const calls = new Map<number, number>()    # shared
    ts {
      interface Peer { id: number }
      enum Side { Left = 1 }
      class Counter { #count = 0; next() { return ++this.#count } }
      const counter = new Counter()
      function local(node: number | string): number { return @node(file_local) }
    }
    break add {     # on all nodes
      calls.set(__NODE__, (calls.get(__NODE__) ?? 0) + 1)
      counter.next()
    }
    finally {
      const byId = { x: 2 }, peer: Peer = { id: Side.Left }
      print(calls, counter.next(), local("b"), @byId["x"](index_one), @peer.id(index_one), @"a"(index_one))
      print("@(a)", '@1(b)', /@(c)/.source, \`@(d) \${@(index_one)}\`, 6 / @(index_one) / 2) // @(e)
      print(gdb("output index_one"))
    }
    ts const calls = new Map<number, number>()
    ts 6 * 7`;
  expect(await printed(logs, script)).toEqual([
    "42",
    "Map(2) { 1 => 5, 2 => 5 } 11 -2 1 1 1",
    "@(a) @1(b) @(c) @(d) 1 3",
    "1",
  ]);
});

test("a script sees nothing of the console's own process", async () => {
  expect(await printed(logs, "ts print(typeof process, typeof require)")).toEqual(["undefined undefined"]);
});

test("stop() stops, and makes that node the current one", async () => {
  const { lines } = await batch(logs, [
    "break add { if (__NODE__ === 2 && @(left) === 3) stop() }",
    "continue",
    "ts print(__NODE__, @(shadowed))",
  ]);
  expect(lines[1]).toMatch(/^Breakpoint 1 on node 2 \(b\) at clock/);
  expect(lines.at(-1)).toBe("2 3");
});

test("control characters from a program never reach the terminal", async () => {
  expect((await batch(logs, ["continue", "ts @(first.text)"])).stdout).toContain("\\x1b[31m");
});

describe("an error points to the user's own line and column", () => {
  test.each([
    [
      "# one\nbreak add {\n  if (@(left) + @(sucess)) stop()\n}",
      /test.friday:3:19: no symbol "sucess".*\n {4}3 \| {3}if.*\n {6}\| {19}\^{6}\n/,
    ],
    [
      "break add {\n\n  const x: number = @(left); try {} catch (e) {} missing(x)\n}",
      /test.friday:3:50: ReferenceError: missing is not defined/,
    ],
    ["ts function f(a: any) {\n  return a.b.c\n}\nfinally { f({}) }", /test.friday:2:14: TypeError/],
    ["finally {\n  throw new RangeError('mine')\n}", /test.friday:2:9: RangeError: mine/],
    ["finally { throw 5 }", /test.friday:1:10: uncaught 5/],
    ["finally { print(__OLD__) }", /test.friday:1:17: __OLD__ has a value only in the body of a watch/],
    ["ts print('ran')\nwatch x {\n  @(a) + @(b) +* 2\n}", /test.friday:3:16: syntax error: Expression expected/],
    ["finally { let a; let a }", /test.friday:1:22: syntax error: Identifier 'a' has already been declared/],
    ["watch x {\n  if (a) {\n}", /test.friday:1:9: this "\{" is never closed/],
    ["ts print('open)", /test.friday:1:10: this string is never closed/],
    ["ts @x + 1", /test.friday:1:6: expected "\("/],
    ["ts import x from 'fs'", /cannot import/],
    ["\n\nfrobnicate now", /test.friday:3:1: Unknown command "frobnicate"/],
    ["invariant 'x' break add { @(left) }", /test.friday:1:25: the invariant "x" returned nothing/],
    ["source test.friday", /"source" nests more than 16 deep/],
    [`ts ${"(".repeat(5000)}`, /nest more than 100 deep/],
    ["ts (function f() { f() })()", /RangeError: Maximum call stack/],
  ])("in %j", async (script, message) => {
    const result = await check(logs, script);
    expectRefusal(result, 2, message);
    expect(result.stdout).toBe("");
  });
});

describe("the verdict", () => {
  const SCRIPT = `invariant "small <sums>" break add { return @(left) < 3 }
    invariant "always" watch file_local { return true }
    break main { assert(__NODE__ === 1, "only one") }
    finally { print("done") }`;

  test("counts every violation, shows the first, and goes on to the end", async () => {
    const junit = join(scratch(), "report.xml");
    const { status, stdout } = await check(logs, SCRIPT, ["--junit", junit]);
    expect(
      stdout.match(/^Invariant "small <sums>" violated on node 1 \(a\) at clock .*\nin add at .*values.c:\d+\n/gm),
    ).toHaveLength(1);
    expect(stdout).toMatch(/test.friday:3:18: assertion failed: only one\nBreakpoint 3 on node 2/);
    expect(stdout).toMatch(
      /^done\n.*4 violations in 10 evaluations.*\n( {2}.*\n)+.*held in 10 evaluations\n.*1 failure.*\n {2}open with.*\nFAILED/m,
    );
    expect(status).toBe(1);
    const report = readFileSync(junit, "utf8");
    expect(report).toContain('<testsuites tests="4" failures="2" errors="0">');
    expect(report).toContain('name="invariant &#34;small &#60;sums&#62;&#34;"><failure message="4 violations');
  });

  test("says when an invariant is still false, within its tolerance, at the end", async () => {
    expect((await check(logs, 'invariant "late" watch file_local within 1h { return false }')).stdout).toMatch(
      /not violated in 10 evaluations, but false from clock/,
    );
  });

  test("comes as JSON alone with --json", async () => {
    const { status, stdout } = await check(logs, SCRIPT, ["--json"]);
    const first = {
      node: 1,
      nodeName: "a",
      function: "add",
      line: lineOf("subjects/values.c", "struct inner local"),
      clock: expect.any(Number),
    };
    expect(JSON.parse(stdout)).toMatchObject({
      verdict: "violated",
      status,
      invariants: [
        { evaluations: 10, violations: 4, firstViolation: first },
        { name: "always", firstViolation: null },
      ],
      assertions: [{ message: "only one", failures: 1, firstFailure: { node: 2 } }],
      output: ["done"],
    });
  });

  test.each([
    ["finally { assert(false) }", 1],
    ["finally { try { assert(0) } catch {} }", 1],
    ['invariant "unreached" watch odd_role { return true }', 4],
    ['invariant "brief" watch file_local within 1h { return @(file_local) % 2 === 0 }', 0],
    ['1 invariant "stuck" watch file_local within 10ms { return @(file_local) !== -2 }', 1],
    ['invariant "healed" watch file_local within 10ms { return __NODE__ === 2 || @(file_local) !== -3 }', 0],
  ])("for %j is status %i, in check and in --batch", async (script, status) => {
    expect((await check(logs, script)).status).toBe(status);
    expect((await batch(logs, [script, "continue"])).status).toBe(status);
  });
});

test.each([
  ["a byte-order mark and CRLF", (text) => `\ufeff${text.replaceAll("\n", "\r\n")}`],
  ["UTF-16", (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le")],
])("a script with %s works, as a file and on standard input", async (_, encode) => {
  const script = encode("1 tbreak add {\n  print(`é\n${@(left)}`)\n}\ncontinue\n");
  expect(await printed(logs, script)).toEqual(["é\n0"]);
  expect((await friday(["replay", logs], { input: script })).stdout).toContain("é\n0\n");
});

test("paths may have spaces and accents", async () => {
  const folder = join(scratch(), 'un "été" à 100%');
  mkdirSync(folder);
  const recorded = await record(
    [compile("subjects/plugin-host.c", [], folder), compile("subjects/plugin.c", ["-shared", "-fPIC"], folder)],
    { logs: join(folder, "mes logs") },
  );
  write(folder, "à part.friday", "tbreak plugin_add\ncontinue\nbacktrace");
  const { stdout, stderr } = await friday(
    ["check", recorded.logs, write(folder, "le test.friday", "source à part.friday")],
    { env: { TMPDIR: folder } },
  );
  expect(stderr).toBe("");
  expect(stdout).toMatch(/#0 +plugin_add \(amount=5\).*\n#1 .* in main/);
});

test("-x and -ex run in their order, and an error does not end the console", async () => {
  const file = write(scratch(), "two.friday", "ts 2\nnonsense\nts 'skipped'");
  const result = await friday(["replay", logs, "-ex", "ts 1", "-x", file, "--ex=ts 3"], {
    input: "9 bt\nwatch nothing\nts (\n4)\nquit\nts 5\n",
  });
  expect(result).toMatchObject({ status: 0, stdout: "1\n2\n3\n4\n" });
  expect(result.stderr).toMatch(
    /two.friday:2:1: Unknown command[^]*there is no node 9[^]*no symbol "nothing" on any node/,
  );
  expectRefusal(await friday(["check", logs, "absent.friday"]), 2, /cannot read absent.friday: no such file/);
});

test("a script with no command in it is an error, also behind a source", async () => {
  const empty = write(scratch(), "empty.friday", "# nothing yet\n");
  for (const script of ["", "\n  \n", '# invariant "one" watch first { return false }\n', `source ${empty}`]) {
    const result = await check(logs, script);
    expectRefusal(result, 2, /The script has no command in it/);
    expect(result.stdout).toBe("");
  }
  expect(JSON.parse((await check(logs, "", ["--json"])).stdout)).toMatchObject({ verdict: "error", status: 2 });
});
