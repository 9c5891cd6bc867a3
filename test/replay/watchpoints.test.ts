import { beforeAll, describe, expect, test } from "vitest";
import { batch, check, compile, expectRefusal, lineOf, printed, record } from "../helpers/friday";

const SOURCE = "subjects/watches.c";
let logs;
beforeAll(async () => {
  ({ logs } = await record([compile(SOURCE)]));
});

/** Watches them all in one replay, and gives each one's changes as "old>new". */
async function changes(recording, expressions, env = {}) {
  const script = expressions.map((text, i) => `watch ${text} { print(${i}, __OLD__ + ">" + __NEW__) }`).join("\n");
  const lines = await printed(recording, script, [], { env });
  const of = (i) => lines.filter((line) => line.startsWith(`${i} `)).map((line) => line.slice(`${i} `.length));
  return Object.fromEntries(expressions.map((text, i) => [text, of(i).join(" ")]));
}

const EXPECTED = {
  counter: "0>1 1>2 2>4",
  "a->b->c": "1>2 2>10 10>11 11>undefined undefined>3",
  from_kernel: "0>77",
  word: "0>72340172838076673",
  "straddling.value": "0>4328719365",
  "bits.high": "0>9",
  label: "start>end",
  per_thread: "3>4",
  "many[299]": "0>300",
  "*on_heap": "undefined>0 0>5 5>6 6>0 0>undefined",
  "*on_stack": "undefined>20 20>21 21>undefined",
  "counter + from_kernel": "0>1 1>2 2>4 4>81",
  "counter > 1": "0>1",
};

test.each([
  ["compiled", {}],
  ["with no fast path", { FRIDAY_FAST: "0" }],
])("%s, a watch sees every change of its value and nothing else", async (_, env) => {
  expect(await changes(logs, Object.keys(EXPECTED), env)).toEqual(EXPECTED);
});

test.each(["-no-pie", "-static", "-static-pie"])("with %s, loading and relocation are not changes", async (flag) => {
  const recording = (await record([compile(SOURCE, [flag])])).logs;
  const { counter, label, per_thread, "a->b->c": chain } = EXPECTED;
  expect(await changes(recording, ["counter", "label", "per_thread", "a->b->c"])).toEqual({
    counter,
    label,
    per_thread,
    "a->b->c": chain,
  });
});

test("there is no limit on the number of watches", async () => {
  const script = Array.from({ length: 300 }, (_, i) => `many[${i}]`).join(", ");
  expect(await printed(logs, `watch ${script} { print(__NEW__) }`)).toEqual(
    Array.from({ length: 300 }, (_, i) => String(i + 1)),
  );
});

test("there is no limit on size, and a hit shows the part that changed", async () => {
  const { stdout } = await batch(logs, [
    "watch huge, many",
    "continue",
    "delete",
    "watch huge",
    "continue",
    "continue",
  ]);
  expect(stdout).toContain(": many[0]\nOld value = 0\nNew value = 1\n");
  expect(stdout).toContain(': huge\nOld value = ""\nNew value = "\\001"\n');
  expect(stdout).toContain(`: huge[${(32 << 20) - 1}]@1\nOld value = ""\nNew value = "\\002" (the change lies`);
});

describe("a hit", () => {
  test("shows the node, the clock, both values, and the line that wrote", async () => {
    const { lines } = await batch(logs, ["watch counter", "continue", "continue"]);
    const line = lineOf(SOURCE, "counter changes");
    expect(lines.slice(-5)).toEqual([
      expect.stringMatching(/^Watchpoint 1 on node 1 \(watches\) at clock \d+\.\d{6}s: counter$/),
      "Old value = 1",
      "New value = 2",
      expect.stringMatching(new RegExp(`^in main at .*watches.c:${line}$`)),
      `${line}\t    counter += i; /* counter changes */`,
    ]);
  });

  test("in a syscall shows the line that made the call", async () => {
    const { stdout } = await batch(logs, ["watch from_kernel", "continue"]);
    expect(stdout).toContain(`watches.c:${lineOf(SOURCE, "kernel writes")}, in a call to read\n`);
  });

  test("comes together with a breakpoint on the next instruction, each once", async () => {
    const script = `watch a->b->c { print("watch", __NEW__) }\nbreak watches.c:${lineOf(SOURCE, "pointer moves")} { print("break") }`;
    expect((await printed(logs, script)).slice(0, 3)).toEqual(["watch 2", "break", "watch 10"]);
  });
});

test("a watch that is switched on again starts from the present value", async () => {
  const script = `watch counter { print(__OLD__, __NEW__) }
    disable 1
    tbreak watches.c:${lineOf(SOURCE, "counter changes")} if i == 2
    continue
    enable 1`;
  expect(await printed(logs, script)).toEqual(["2 4"]);
});

test("a probe in a library waits until it is loaded, each time that it is", async () => {
  const recorded = await record([
    compile("subjects/plugin-host.c"),
    compile("subjects/plugin.c", ["-shared", "-fPIC"]),
  ]);
  const script = `watch *plugin_pointer { print(__OLD__, __NEW__) }
    break plugin_add { print("add", @(amount), nodesWith("plugin_total")) }
    break main { print(nodesWith("plugin_total")) }`;
  expect(await printed(recorded.logs, script)).toEqual([
    "[]",
    "100 101",
    "add 5 [ 1 ]",
    "101 106",
    "100 101",
    "add 6 [ 1 ]",
    "101 107",
  ]);
});

test.each([
  ["watch countr", /test.friday:1:7: no symbol "countr" on node 1 \(watches\). Did you mean "counter"\?/],
  ["watch a->nothing", /no member named nothing/],
  ["watch a->", /syntax error/],
  ["watch counter,", /An expression is missing/],
  ["watch flexible->data", /length of flexible->data is not known/],
  ["watch optind", /type of optind is unknown/],
  ["watch main", /is a function/],
  ["watch 5", /is a constant/],
  ["watch counter\n{ stop() }", /must open on the line/],
  ["watch $rax", /Only memory can be watched/],
  ["watch counter if counter > 1", /takes no condition/],
])("%j is refused", async (script, message) => {
  expectRefusal(await check(logs, script), 2, message);
});
