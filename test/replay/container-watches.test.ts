/** Watches on the containers of the C++ library, which a program changes in several writes. */
import { beforeAll, describe, expect, test } from "vitest";
import { batch, check, compile, lineOf, printed, record } from "../helpers/friday";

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

describe.each(["-O0", "-O2"])("with callbacks at %s", (level) => {
  let logs;
  beforeAll(async () => {
    ({ logs } = await record([compile("subjects/container_callbacks.cpp", [level])]));
  });

  test("each call on the watched container is one hit, whichever container has called back", async () => {
    const lines = await printed(
      logs,
      `watch closed { print("closed", __NEW__.join("")) }
       watch live { print("live", [...__NEW__].join("")) }
       watch peers { print("peers", __NEW__.map((peer) => peer.name).join("")) }`,
    );
    const valuesOf = (name) => lines.filter((line) => line.startsWith(name)).map((line) => line.split(" ")[1] ?? "");
    expect(valuesOf("closed")).toEqual(["1", "12", "123", "1234", "12345", ""]);
    expect(valuesOf("live")).toEqual(["1", "12", "123", "23", "3", ""]);
    expect(valuesOf("peers")).toEqual(["a", "ab", "abc", ""]);
  });

  test.runIf(level === "-O0")("a checkpoint within an update does not change the hits when going back", async () => {
    // Going to a hit leaves a checkpoint just before it, which the second search comes upon.
    const back = ["goto end", ...Array(4).fill("reverse-continue")];
    const commands = ["watch peers", ...back, ...back];
    const { stdout, stderr } = await batch(logs, commands, { env: { FRIDAY_CHECKPOINT_MS: "0" } });
    expect(stderr).toBe("");
    const namesIn = (text) => [...text.matchAll(/"(.*?)"/g)].map(([, name]) => name || "?").join("");
    const hits = [...stdout.matchAll(/^Old value = (.*)\nNew value = (.*)$/gm)];
    const changes = hits.map(([, before, after]) => `${namesIn(before)},${namesIn(after)}`);
    const expected = ["abc,", "ab,abc", "a,ab", ",a"];
    expect(changes).toEqual([...expected, ...expected]);
  });
});

test.each(["-O0", "-O2"])("--all-orders sees only whole updates at %s", async (level) => {
  const { logs } = await record([compile("subjects/container_orders.cpp", [level])]);
  const script = `break constructed
    continue
    delete 1
    invariant "short" watch numbers { return __ALL__.every(n => @n(numbers.size()) <= 3) }
    invariant "in range" watch numbers { return __ALL__.every(n => @n(numbers).every(x => x >= 1 && x <= 3)) }
    invariant "few" watch members { return __ALL__.every(n => @n(members).length <= 3) }
    invariant "named" watch role { return __ALL__.every(n => /^(|leader|a follower with a long name)$/.test(@n(role))) }
    invariant "one leader" watch role { return __ALL__.filter(n => @n(role) === "leader").length <= 1 }`;
  const { stdout, stderr } = await check(logs, script, ["--all-orders", "--json"]);
  const results = JSON.parse(stdout).invariants.map(({ allOrders }) => allOrders);
  expect(
    results.map(({ verdict }) => verdict),
    stderr,
  ).toEqual(["holds", "holds", "holds", "holds", "violated"]);
  const atCut = await batch(logs, [`goto ${results[4].witness.position}`, "ts __ALL__.map(n => @n(role)).join()"]);
  expect(atCut.stderr).toBe("");
  expect(atCut.stdout).toContain("leader,leader");
});
