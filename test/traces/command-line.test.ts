import { mkdirSync, readFileSync, symlinkSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { ROOT, expectRefusal, friday, run, scratch, write } from "../helpers/friday";
import { jsonLines, orderCommand, tazFile } from "../helpers/traces";

const [send, receive] = ["SND", "RCV"].map((type) => (thread, message) => ({ thread, type, message }));
const RACE = [send("a\x1b[2J", "1"), send("b", "2"), receive("c", "1"), receive("c", "2")];
const START = '{"thread":"t","type":"LOG","data":';

test("the order goes to standard output, and what was found to standard error, as plain text", async () => {
  const { events, stderr, text } = await orderCommand(["-", "--races"], {
    input: gzipSync(`${jsonLines(RACE)}oops\n`),
  });
  expect(events.map(({ order }) => order)).toEqual([0, 0, 1, 2]);
  expect(stderr).toContain("1 line skipped, at -:5: it is not a JSON object");
  expect(stderr).toMatch(/Message races: 1\n {2}c received .*\n {4}-:1: a\\x1b\[2J SND, received at -:3\n/);
  expect(stderr + text).not.toContain("\x1b");
});

test("a file's name chooses the ShiViz format", async () => {
  const output = join(scratch(), "run.shiviz");
  expect(await friday(["order", tazFile(RACE.slice(1)), "-o", output])).toMatchObject({ status: 0, stdout: "" });
  expect(readFileSync(output, "utf8").split("\n").slice(-3)).toEqual(['c {"c":2,"b":1}', "RCV:", ""]);
});

test("each text log gets the one of several patterns that fits it", async () => {
  const a = write(scratch(), "a.log", "1700000000 x one\n");
  const b = write(scratch(), "b.log", "y|1700000001|two\n");
  const { events } = await orderCommand(["--pattern", "%d{UNIX} %t %m", "--pattern", "%t|%d{UNIX}|%m", a, `db=${b}`]);
  expect(events.map(({ thread, message }) => `${thread} ${message}`)).toEqual(["x@a one", "y@db two"]);
});

test("where no order exists, the cycle is shown with its files and lines", async () => {
  const a = tazFile([receive("a", "2"), { thread: "a", type: "LOG" }, send("a", "1")], "a.json");
  const b = tazFile([receive("b", "1"), send("b", "2")], "b.json");
  const result = await friday(["order", a, b]);
  expectRefusal(result, 1, /no causal order exists/);
  expect(result.stdout).toBe("");
  expect(result.stderr.match(/\w\.json:\d|\(.*\)/g).join(" ")).toBe(
    "a.json:1 (same thread) a.json:3 (message) b.json:1 (same thread) b.json:2 (message) a.json:1",
  );
});

test("locks that no order can satisfy give a cycle too, or no verdict without a budget", async () => {
  const section = (thread, ...inner) => [
    { thread, type: "LOCK", variable: "m" },
    ...inner,
    { thread, type: "UNLOCK", variable: "m" },
  ];
  const path = tazFile([
    ...section("a", send("a", "1"), receive("a", "2")),
    ...section("b", receive("b", "1"), send("b", "2")),
  ]);
  expectRefusal(await friday(["order", path]), 1, /in whichever order the locks are taken[^]*comes before \(lock\)/);
  expectRefusal(await friday(["order", path, "--budget", "0s"]), 4, /the budget ran out/);
});

test.each([
  ["prose", "Dear reader,\nthis is no trace.\n", /is no trace that friday knows. It begins "Dear reader,"/],
  ["other JSON", '{"name":"friday"}', /is no trace that friday knows/],
  ["an empty file", "\n", /is empty/],
  ["a program", readFileSync("/bin/true"), /neither UTF-8 or UTF-16 text nor a packet capture/],
  ["a zip file", "PK\x03\x04\0\0", /packed with zip/],
  ["damaged gzip", Buffer.concat([gzipSync("x").subarray(0, 10), Buffer.alloc(50, 0xff)]), /damaged gzip file/],
  ["a damaged capture", Buffer.from("d4c3b2a1".padEnd(200, "f"), "hex"), /tshark cannot read/],
  ["only bad events", '{"thread":"t","type":"JOIN"}', /holds no events: 1 line skipped, at .*:1: it has no "child"/],
  ["deep nesting", START + "[".repeat(100_000), /:1: this event nests deeper than the limit of 64/],
  ["a huge event", gzipSync(`${START}"${"x".repeat(20 << 20)}`), /:1: this entry is longer than the limit of 4 MiB/],
  ["a huge line", `2024-03-01 12:00:00 INFO a\n${"x".repeat(5 << 20)}`, /:2: this entry is longer than the limit/],
])("%s is refused with the cause", async (_, contents, message) => {
  expectRefusal(await friday(["order", write(scratch(), "input", contents)]), 2, message);
});

test("wrong usage is refused before any work", async () => {
  const path = tazFile(RACE);
  const huge = write(scratch(), "huge", "");
  truncateSync(huge, 3 * 2 ** 30);
  const cases = [
    [["order", huge], /larger than the limit of 2 GiB/],
    [["order", "missing.json"], /cannot read missing.json: no such file/],
    [["order", scratch()], /a folder, but no friday recording/],
    [["order", path, path], /named twice/],
    [["order", path, "-o", path], /would be overwritten/],
    [["order", path, "-o", "/nonexistent/out.json"], /cannot write/],
    [["order", path, "--goal", "best"], /Choices: "timestamps", "min"/],
    [["order", path, "--from", "1s"], /must be recordings/],
    [["order", write(scratch(), "a.log", "x\n"), "--pattern", "%d %q"], /does not know "%q"/],
    [["diagram", path, "-o", "out.png"], /must end in .html or .svg/],
    [["diagram", path, "-o", join(scratch(), "a.svg"), "--lanes", "d"], /no host or thread "d"/],
    [["diagram", path, "-o", join(scratch(), "a.svg"), "-x", "a.friday"], /needs exactly one recording/],
    [["diagram", tazFile(Array(20_001).fill(RACE[1])), "-o", join(scratch(), "a.svg")], /limit of 20,000 for .svg/],
  ];
  for (const [parameters, message] of cases) expectRefusal(await friday(parameters), 2, message);
});

test("the manual's driver works through friday/traces, beside a built-in one", async () => {
  const folder = scratch();
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(ROOT, join(folder, "node_modules/friday"));
  const [, example] = /```js\n([^]*?)```/.exec(readFileSync(join(ROOT, "docs/order.md"), "utf8"));
  write(folder, "queue.csv", "time,host,action,job\n5,worker,take,j1\nnonsense\n");
  write(folder, "web.json", jsonLines([{ ...send("web", "j1"), timestamp: 9 }]));
  const { stdout, stderr } = await run(process.execPath, [write(folder, "example.mjs", example)], { cwd: folder });
  expect(stderr).toBe("");
  expect(JSON.parse(stdout)).toMatchObject([
    { thread: "web", order: 0 },
    { thread: "worker", order: 1, dependency: "1" },
  ]);
});

test.skipIf(!process.env.FRIDAY_TRACES)("public traces give their known answers (needs FRIDAY_TRACES)", async () => {
  const { status, stdout } = await run(process.execPath, [join(ROOT, "dist/bench/main.js"), "known-answers"]);
  expect(status, stdout).toBe(0);
});
