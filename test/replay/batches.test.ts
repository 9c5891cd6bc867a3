import { beforeAll, describe, expect, test } from "vitest";
import { openRecording } from "../../dist/src/recording/recording.js";
import { FRIDAY, batch, check, compile, expectRefusal, printed, record, run, scratch, write } from "../helpers/friday";

const SOURCE = "subjects/busy-page.c";
const SLOW = { env: { FRIDAY_FAST: "0" } };
const SCRIPT = `
  watch page.watched { print(@(me), @(turn), __NEW__, "|", __LOGICALCLOCK__, @1(turn), @2(turn), @3(turn), @1(page.neighbour)) }
  break rarely { print("rarely", __NODE__, __LOGICALCLOCK__, @1(turn), @2(turn), @3(turn)) }
`;

describe("three nodes that keep writing next to a watched value", () => {
  let recorded;
  let slowly;
  beforeAll(async () => {
    recorded = await record([compile(SOURCE, ["-O2"])]);
    expect(recorded).toMatchObject({ status: 0, stderr: "" });
    slowly = await printed(recorded.logs, SCRIPT, [], SLOW);
  });

  test("slice by slice, the hits are the changes that the program knows of", () => {
    const changes = slowly.filter((line) => line.includes("|")).map((line) => line.split(" |")[0]);
    expect(changes).toEqual(recorded.lines.filter((line) => !line.includes("ends")));
    expect([changes.length, slowly.length]).toEqual([27, 30]);
  });

  test.each([
    ["all fast paths", {}],
    ["no trampolines, and the index in a file", { FRIDAY_DETOUR: "0", FRIDAY_INDEX_MIB: "0" }],
  ])("with %s, each hit finds all nodes in the same state", async (_, env) => {
    expect(await printed(recorded.logs, SCRIPT, [], { env })).toEqual(slowly);
  });

  test("a probe that a body sets on another node is not run past", async () => {
    const script = `
      1 tbreak rarely { watchpoint("turn", () => { print(__NEW__, @1(turn)); if (__NEW__ === 1700) __PROBE__.delete() }, { nodes: [3] }) }
      watch page.watched { }
    `;
    const lines = await printed(recorded.logs, script);
    expect(lines.length).toBeGreaterThan(50);
    expect(lines).toEqual(await printed(recorded.logs, script, [], SLOW));
  });

  test("the nodes' output comes in the same order", async () => {
    const commands = ["output on", "continue"];
    const quick = await batch(recorded.logs, commands);
    const slow = await batch(recorded.logs, commands, SLOW);
    expect(quick.stdout).toContain(recorded.lines[5]);
    expect(quick.stdout).toBe(slow.stdout);
  });
});

test("a divergence within a batch is reported, with probes and without", async () => {
  const { logs } = await record([compile(SOURCE), "diverge"]);
  for (const script of ["continue", "watch page.watched { }"])
    expectRefusal(await check(logs, script), 3, /node 2 .* diverged .* the log has lseek/);
});

test("a slice that moves much data does not count as quick, so Ctrl-C need not wait for many of them", async () => {
  const { logs } = await record(["dd", "if=/dev/zero", "of=/dev/null", "bs=2M", "count=30"]);
  const [{ clocks, replayCost }] = openRecording(logs).nodes;
  expect(replayCost.quickUntil(clocks.length - 65)).toBeLessThan(clocks.length - 20);
});

test("where descriptors are scarce, lookaheads and polling leave them to the nodes", async () => {
  const { logs } = await record([compile(SOURCE, ["-DPROCESSES=30", "-DTURNS=300"])]);
  const script = write(scratch(), "test.friday", "watch page.watched { }\nbreak tell { }");
  const result = await run("prlimit", ["--nofile=170", process.execPath, FRIDAY, "check", logs, script]);
  expect(result).toMatchObject({ status: 0, stderr: "" });
});
