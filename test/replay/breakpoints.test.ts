import { beforeAll, describe, expect, test } from "vitest";
import { batch, check, compile, expectRefusal, lineOf, printed, record } from "../helpers/friday";

const SOURCE = "subjects/values.c";
const [ADDING, CALLING, PRINTING] = ["adding", "calling", "printing"].map((mark) => lineOf(SOURCE, `/* ${mark}`));
let logs;

/** Nodes 1 and 2 run the same program, one after the other, and node 3 runs another. */
beforeAll(async () => {
  const binary = compile(SOURCE);
  ({ logs } = await record([binary], { name: "a" }));
  await record([binary], { logs, name: "b" });
  await record([compile("subjects/containers.cpp")], { logs, name: "c" });
});

describe("a breakpoint", () => {
  test("is on all the nodes that have its location, or on those named", async () => {
    const script = `break add if shadowed >= 3 { print("add", __NODE__, @(shadowed)) }
      2 break values.c:${PRINTING} { print("total", __NODE__, @(total)) }
      break main { print("main", __NODE__) }
      tbreak add { print("once", __NODE__) }`;
    expect(await printed(logs, script)).toEqual([
      "main 1",
      "once 1",
      "add 1 3",
      "add 1 4",
      "main 2",
      "add 2 3",
      "add 2 4",
      "total 2 10",
      "main 3",
    ]);
  });

  test("is switched and deleted by its global id, on some nodes or on all", async () => {
    const commands = [
      "break main { print('main', __NODE__) }",
      "break add",
      "watch file_local",
      "2 disable 1",
      "3 delete 1",
      "disable 2",
      "delete 3",
    ];
    const { lines } = await batch(logs, [...commands, "continue", "info breakpoints"]);
    expect(lines.slice(3)).toEqual([
      "main 1",
      expect.stringMatching(/^End of the recording/),
      "Num  Type        Enabled   Nodes  Hits  What",
      "1    breakpoint  not on 2  1,2    1     main",
      "2    breakpoint  n         1,2    0     add",
    ]);
  });

  test("works in libc, also on a function that is chosen at load time", async () => {
    const script = `1 tbreak main
      continue
      1 break close { print("close", @((int)$rdi)) }
      1 break strchrnul { print(@((char *)$rdi)); }`;
    expect((await printed(logs, script)).slice(0, 2)).toEqual(["close -1", "%d\n"]);
  });

  test("takes a bare line number in the current file, and an address", async () => {
    const { stdout } = await batch(logs, [
      "1 tbreak main",
      "continue",
      `1 tbreak ${PRINTING}`,
      "continue",
      "info address add",
      "2 break *add",
      "continue",
    ]);
    expect(stdout).toContain(`values.c:${PRINTING}\n`);
    const [address] = /0x[\da-f]+/.exec(stdout);
    expect(await printed(logs, `2 tbreak *${address} { print(@($pc) === ${address}) }`)).toEqual(["true"]);
  });

  test("leaves the code looking untouched", async () => {
    const [before, after] = await printed(
      logs,
      "1 tbreak main\ncontinue\nts @(*(char(*)[1])add)\n1 break *add {}\nts @(*(char(*)[1])add)",
    );
    expect([before, after]).toEqual(["U", "U"]);
  });

  test.each([
    ["break ad", /no symbol "ad" on any node/],
    ["break nowhere.c:3", /No source file named nowhere.c/],
    ["break values.c:9999", /No (compiled code for )?line 9999/],
    ["break add if nothing > 1", /no symbol "nothing" on any node/],
    ["break add if nobody->flag", /The condition of breakpoint 1 failed: on node 1 \(a\): Cannot access memory/],
    ["break *8", /not in the code/],
    ["3 break add", /no symbol "add" on node 3 \(c\)/],
    ["4 break add", /there is no node 4/],
    ["delete 7", /No probe has the number 7/],
  ])("%j is refused", async (script, message) => {
    expectRefusal(await check(logs, script), 2, message);
  });
});

describe("GDB", () => {
  test("steps, finishes, lists and prints on any node", async () => {
    const commands = [
      `2 tbreak values.c:${CALLING} if i == 2`,
      "continue",
      "step",
      "next",
      "backtrace",
      "print local",
      "finish",
      "next 2",
      "list",
      "1 print file_local",
    ];
    const { stdout, status } = await batch(logs, [...commands, "print (int) errno", "print per_thread"]);
    expect(stdout).toMatch(/add \(left=1, shadowed=2\) at /);
    expect(stdout).toContain(`${ADDING}\t  int sum`);
    expect(stdout).toMatch(new RegExp(`#1 .* in main \\(\\) at .*values.c:${CALLING}\n\\$1 = \\{x = 1, y = 2\\}`));
    expect(stdout).toContain("Value returned is $2 = 3");
    expect(stdout).toMatch(/\$1 = -2\n\$3 = 0\n\$4 = 12\n$/);
    expect(status).toBe(0);
  });

  test("a step ends at a probe that stops, and runs the bodies of those that do not", async () => {
    const commands = [
      `1 tbreak values.c:${CALLING}`,
      "continue",
      "break add { print('sum', @(left + shadowed)) }",
      "next",
      "watch file_local",
      "next 10",
      "backtrace",
    ];
    const { stdout, status } = await batch(logs, commands);
    expect(stdout).toContain(`sum 0\n${CALLING + 1}\t    file_local++;`);
    expect(stdout).toMatch(/Old value = -7\nNew value = -6\n.*\n.*\n#0 +main/);
    expect(status).toBe(0);
  });

  test("stepping off the end of a node says so", async () => {
    const result = await batch(logs, [`1 tbreak values.c:${PRINTING}`, "continue", "next 20", "gdb continue", "next"]);
    expect(result.stdout + result.stderr).toContain("Cannot find bounds of current function");
    expect(result.stdout).toMatch(/node 1 \(a\) has ended: exited with status 0/);
    expectRefusal(result, 2, /node 1 \(a\) has ended. Choose another/);
  });

  test("has pretty-printers, and @ follows them", async () => {
    const commands = [
      `break containers.cpp:${lineOf("subjects/containers.cpp", "electing")}`,
      "continue",
      "print votes",
      "print ages",
    ];
    const { lines } = await batch(logs, [
      ...commands,
      "ts print(@(votes), @(ages), @(*this), @(id), @(cluster::peer.name))",
    ]);
    expect(lines.slice(-3)).toEqual([
      "$1 = std::vector of length 3, capacity 3 = {7, 8, 9}",
      '$2 = std::map with 2 elements = {["ann"] = 3, ["bo"] = 5}',
      "[ 7, 8, 9 ] Map(2) { 'ann' => 3, 'bo' => 5 } { id: 4, name: 'alpha', term: 0 } 4 alpha",
    ]);
  });

  test("reads the library's wrappers as what they hold, and knows the containers' methods", async () => {
    const script = `break elect { print(@(both), @(some), @(none), @(owned) > 0, @(owned->id), @(votes[1]), @(votes.size())) }
      watch healthy { print(typeof __NEW__, __OLD__, __NEW__) }`;
    expect(await printed(logs, script)).toEqual(["[ 1, 2 ] 4 null true 4 8 3", "boolean true false"]);
    expect(await batch(logs, ["watch ages"])).toMatchObject({ status: 0, stderr: "" });
  });

  test("keeps its commands when a node has the same name", async () => {
    const named = (await record([compile(SOURCE)], { name: "p" })).logs;
    await record(["true"], { logs: named, name: "1" });
    const { lines } = await batch(named, [
      "continue",
      "node p",
      "p index_one",
      "p: p 2",
      "ts @'p'(index_one) + __NODES__.length",
    ]);
    expect(lines.slice(-3)).toEqual(["$1 = 1", "$2 = 2", "3"]);
  });

  test("labels the answers of several nodes, and one failure does not hide the rest", async () => {
    const result = await batch(logs, ["continue", "all print index_one", "a,b backtrace 1"]);
    expect(result.stdout).toMatch(
      /node 1 \(a\): \$1 = 1\nnode 2 \(b\): \$1 = 1\nnode 1 \(a\):\n#0 .*libc[^]*node 2 \(b\):\n#0/,
    );
    expect(result.stdout).not.toContain("friday-");
    expectRefusal(result, 2, /node 3 \(c\): No symbol "index_one"/);
  });

  test("takes a command longer than a terminal's line, and text of any kind", async () => {
    const text = `é"\\${"x".repeat(9000)}`;
    expect((await batch(logs, [`gdb printf ${JSON.stringify(`${text}\n`)}`, "shell printf unfinished"])).stdout).toBe(
      `${text}\nunfinished\n`,
    );
  });

  test("cannot be used to change the flow, or to set a probe behind friday's back", async () => {
    const commands = ["gdb break add", "run", "kill", "define foo", "python", "ts gdb('next')"];
    const { stderr, lines } = await batch(logs, [
      "1 tbreak main",
      "continue",
      ...commands,
      "print index_one",
      "continue",
    ]);
    for (const message of [
      /would not stop the replay/,
      /"run" is not/,
      /"kill" is not/,
      /"define" is not/,
      /on the same line/,
      /would move the replay/,
    ])
      expect(stderr).toMatch(message);
    expect(lines.slice(-2)).toEqual(["$1 = 1", expect.stringMatching(/^End of the recording/)]);
  });
});
