import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  descendants,
  expectRefusal,
  expectVerified,
  friday,
  info,
  isAlive,
  scratch,
  startFriday,
  write,
} from "../helpers/friday";

async function recordLines(contents, flags = [], folder = scratch()) {
  const logs = join(folder, "my lögs");
  return {
    logs,
    folder,
    ...(await friday(["record", "-o", logs, "--procfile", write(folder, "Procfile", contents), ...flags])),
  };
}

test("each node is its line's program, numbered in natural order", async () => {
  const { logs, folder, status } = await recordLines(`# a comment
n10: GREETING="a b" printenv GREETING > ten.txt 2>&1

n2: cd / && sleep 0.1; exec echo "$((1 + 1))" 'x;y' # why not
n2: true
`);
  expect(status).toBe(0);
  expect(readFileSync(join(folder, "ten.txt"), "utf8")).toBe("a b\n");
  expect((await info(logs)).nodes.map(({ id, name, command }) => [id, name, command])).toEqual([
    [1, "n2.1", expect.any(Array)],
    [2, "n2.2", expect.any(Array)],
    [3, "n10", ["printenv", "GREETING"]],
  ]);
  expect((await info(logs)).nodes.map(({ command }) => command)).toContainEqual(["echo", "2", "x;y"]);
  await expectVerified(logs);
});

test.each([
  ["a byte-order mark and CRLF", (text) => `\ufeff${text.replaceAll("\n", "\r\n")}`],
  ["UTF-16", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
  ["big-endian UTF-16 with no mark", (text) => Buffer.from(text, "utf16le").swap16()],
])("a Procfile with %s, in a folder with spaces and accents, works", async (_, encode) => {
  const folder = join(scratch(), "mon été");
  mkdirSync(folder);
  const { logs, stdout } = await recordLines(encode("café: echo crème\n"), [], folder);
  expect(stdout).toBe("crème\n");
  expect((await info(logs)).nodes[0].name).toBe("café");
});

test("--for stops all nodes, even one that ignores SIGTERM", async () => {
  const { logs, status } = await recordLines(`a: sleep 1000\nb: trap '' TERM; sleep 1000\n`, ["--for", "1500ms"]);
  expect(status).toBe(0);
  expect((await info(logs)).nodes.map(({ ending }) => ending.signal)).toEqual(["SIGTERM", "SIGKILL"]);
  await expectVerified(logs);
});

test("Ctrl-C stops all nodes, and keeps the recording", async () => {
  const folder = scratch();
  const procfile = write(folder, "Procfile", "a: tail -f Procfile\n");
  const { child, done, sees } = startFriday(["record", "-o", folder, "--procfile", procfile]);
  await sees("a: tail");
  const children = descendants(child.pid);
  child.kill("SIGINT");
  expect(await done).toMatchObject({ status: 0, stderr: `friday: recorded 1 node into ${folder}\n` });
  expect(children.map(({ pid }) => isAlive(pid))).toEqual([false]);
  await expectVerified(folder);
});

test.each([
  ["", /has no "name: command" line/],
  ["a: true\njust words\n", /Procfile:2: expected "name: command"/],
  ["a:\n", /Procfile:1: there is no program/],
  ["a: echo 'open\n", /Procfile:1: ' is not closed/],
  ["a: ls | wc\n", /Procfile:1: a node is one program/],
  ["a: sleep 1000\nb: no-such-program\n", /Procfile:2: cannot run no-such-program: command not found/],
  ["a: false && true\n", /Procfile:1: the shell exited with status 1 before it ran the program/],
  [Buffer.from("a: true\ncaf\xe9: true\n", "latin1"), /Procfile:2: this line is neither UTF-8 nor UTF-16/],
])("the Procfile %j is refused", async (contents, message) => {
  expectRefusal(await recordLines(contents), 2, message);
});
