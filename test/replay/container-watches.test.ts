/** Watches on the containers of the C++ library, which a program changes in several writes. */
import { beforeAll, describe, expect, test } from "vitest";
import { batch, compile, lineOf, printed, record } from "../helpers/friday";

const SOURCE = "subjects/container_updates.cpp";

const CHANGES = {
  numbers: "[1] [1,2] [1,2,3] [2,3]",
  "numbers.size()": "1 2 3 2",
  text: '"aaaaaaa" "aaaaaaabbbbbbb" "aaaaaaabbbbbbbccccccc" "ccccccc"',
  tree: "[[1,10]] [[1,10],[2,20]] [[1,10],[2,20],[3,30]] [[1,10],[3,30]]",
  table: "[[1,10]] [[1,10],[2,20]] [[1,10],[2,20],[3,30]] [[1,10],[3,30]]",
  // It is unreadable until it is constructed, and `damage` gives it a cycle for a while.
  chain: "[] [1] [1,2] [1,2,3] [2,3] undefined [2,3]",
  queue: "[1] [2,1] [3,2,1] [3,2]",
  names: '["x"] ["x","xx"] ["x","xx","xxx"] ["x","xx"]',
};

describe.each(["-O0", "-O2"])("at %s", (level) => {
  let logs;
  beforeAll(async () => {
    ({ logs } = await record([compile(SOURCE, [level])]));
  });

  test("each update is one hit, and destruction is none", async () => {
    const show = "ts const show = (value) => JSON.stringify(value instanceof Map ? [...value].sort() : value)";
    const watches = Object.keys(CHANGES).map((text) => `watch ${text} { print("${text}", show(__NEW__)) }`);
    const lines = await printed(logs, [show, ...watches].join("\n"));
    const valuesOf = (text) => lines.flatMap((line) => (line.startsWith(`${text} `) ? line.split(" ")[1] : []));
    expect(Object.fromEntries(Object.keys(CHANGES).map((text) => [text, valuesOf(text).join(" ")]))).toEqual(CHANGES);
  });

  test("going back finds the same hits, and a list with a cycle is shown as such", async () => {
    const commands = ["watch numbers", "continue", "continue", "continue", "reverse-continue", "ts @(numbers)"];
    commands.push("delete", `break container_updates.cpp:${lineOf(SOURCE, "// damaged")}`, "continue", "print chain");
    const { stdout, stderr } = await batch(logs, commands);
    expect(stderr).toBe("");
    const values = [...stdout.matchAll(/^New value = .*(\{.*\})$/gm)].map((match) => match[1]);
    expect(values).toEqual(["{1}", "{1, 2}", "{1, 2, 3}", "{1, 2}"]);
    expect(stdout).toMatch(/^\[ 1, 2 \]$[^]*= <inconsistent std::list: its links do not agree>$/m);
    if (level === "-O0") expect(stdout).toContain(`container_updates.cpp:${lineOf(SOURCE, "// pushed")}\n`);
  });
});
