import { beforeAll, expect, test } from "vitest";
import { batch, check, compile, expectRefusal, lineOf, printed, record } from "../helpers/friday";

const SOURCE = "subjects/lifetimes.c";
const at = (text) => `lifetimes.c:${lineOf(SOURCE, text)}`;
let logs;
beforeAll(async () => {
  const binary = compile(SOURCE);
  ({ logs } = await record([binary], { name: "a" }));
  await record([binary], { logs, name: "b" });
});
const onOne = (script, env = {}) => printed(logs, script, ["--nodes", "1"], { env });

test("a closure carries a heap pointer into its handler", async () => {
  const script = `break ${at("created")} {
    const item = @(item), key = @(item->key)
    watchpoint(\`((struct item *) \${item})->value\`, () => print(__NODE__, key, __NEW__, @(((struct item *) \${item})->key)))
  }`;
  const on = (node) => [10, 11, 12, 20, 21, 22].map((value) => `${node} ${value % 10} ${value} ${value % 10}`);
  expect(await printed(logs, script)).toEqual([...on(1), ...on(2)]);
});

test("a probe switches and deletes itself and others, and may be set on other nodes", async () => {
  const script = `
    ts let seen = 0, other
    1 tbreak main {
      other = breakpoint("create", () => print("create", __NODE__, @(key)), { nodes: [1, 2] })
      other.disable()
      breakpoint("fill", (self) => { print("fill", @(value)); if (++seen === 2) { self.delete(); other.enable() } })
    }
    break count_up { print("once", __NODE__); __PROBE__.disable(__NODE__) }`;
  expect(await printed(logs, script)).toEqual([
    ...["once 1", "fill 10", "fill 11"],
    ...["once 2", "create 2 0", "create 2 1", "create 2 2"],
  ]);
});

test.each([
  ["compiled", {}],
  ["evaluated by GDB", { FRIDAY_COMPILE: "0" }],
])("%s, a watch on a local is on that one call, and ends with its frame", async (_, env) => {
  const script = `
    break ${at("counting")} { const depth = @(depth); watchpoint("local", () => print(depth, __OLD__, __NEW__, @(depth))) }
    break ${at("leaving")} { watchpoint("doomed", () => print("doomed", __NEW__)) }`;
  expect(await onOne(script, env)).toEqual([
    ...["0 0 1 0", "1 10 11 1", "2 20 21 2", "2 21 22 2", "1 11 33 1", "1 33 34 1", "0 1 35 0", "0 35 36 0"],
    ...["doomed 2", "doomed 3"],
  ]);
});

test("at the prompt, the end of the frame stops the replay and deletes the watch", async () => {
  const commands = [`1 tbreak ${at("counting")} if depth == 2`, "c", "watch local", "c", "c", "c", "info breakpoints"];
  const { stdout } = await batch(logs, commands);
  expect(stdout).toMatch(/Watchpoint 2: local in this call of count_up, on node 1\n/);
  expect(stdout.match(/New value = \d+/g)).toEqual(["New value = 21", "New value = 22"]);
  expect(stdout).toMatch(/Watchpoint 2 deleted .* the frame of count_up is gone[^]*No breakpoints or watchpoints/);
});

test("a watch on a heap object outlives the frame, and sees it freed or unmapped", async () => {
  const script = `break ${at("allocated")} {
    watchpoint("-l block[9]", () => print("block", __OLD__, __NEW__))
    watchpoint("-l chunk[0]", () => print("chunk", __OLD__, __NEW__ === 6 ? 6 : "reused", gdb("bt").includes("free")))
  }`;
  expect(await onOne(script)).toEqual(["chunk 5 6 false", "block 5 6", "block 6 undefined", "chunk 6 reused true"]);
});

test("a local that the optimiser has removed is reported as that", async () => {
  const optimised = (await record([compile("subjects/optimised.c", ["-O2"])])).logs;
  const script = `break report { gdb("up"); try { @(seed) } catch (error) { print(error.message) }
    try { watchpoint("seed") } catch (error) { print(error.message) } }`;
  expect(await printed(optimised, script)).toEqual([
    expect.stringMatching(/optimised out/),
    expect.stringMatching(/"seed" has been optimised out/),
  ]);
});

test.each([
  ["tbreak main {\n  watchpoint('nothing') }", /test.friday:2:\d+: no symbol "nothing"/],
  ["tbreak main { breakpoint('fill', 5) }", /second argument of breakpoint\(\) must be a function/],
  ["tbreak main { breakpoint('fill', () => {}, { nodes: [7] }) }", /node 7/],
  ["tbreak main { breakpoint('fill', () => {\n  missing() }) }", /test.friday:2:3: ReferenceError/],
])("%j is refused", async (script, message) => {
  expectRefusal(await check(logs, script), 2, message);
});
