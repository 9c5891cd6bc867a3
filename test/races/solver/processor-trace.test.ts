import { chmodSync, existsSync, readFileSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { PathBuilder } from "../../../src/recording/paths/pt/follow";
import { ScriptReader } from "../../../src/recording/paths/pt/script";
import { ROOT, batch, compile, expectRefusal, lineOf, scratch, write } from "../../helpers/friday";
import { holds } from "../../helpers/properties";
import { compileWithPaths, recordFailingPaths, recordPaths, solve } from "../../helpers/solve";

// Some recordings of the race take minutes to solve on a slow VM.
vi.setConfig({ testTimeout: 600_000 });
vi.stubEnv("FRIDAY_TEST_BUDGET", process.env.FRIDAY_TEST_BUDGET ?? "500s");

function readAll(text) {
  const reader = new ScriptReader();
  return text.split("\n").flatMap((line) => reader.read(line) ?? []);
}

/** From janestreet/magic-trace, if they are at hand. */
const TRACES = join(process.env.FRIDAY_TRACES ?? join(ROOT, "../shared/traces"), "intel-pt");

describe.runIf(existsSync(TRACES))("traces from real hardware", () => {
  const read = (name) => readAll(readFileSync(join(TRACES, name), "utf8"));

  test("every branch is read, and each begins after the one before has ended", () => {
    const branches = read("hello_world_userspace.perf");
    const counts = {};
    for (const [how] of branches.map(({ how }) => /^(tr )?\w+/.exec(how))) counts[how] = (counts[how] ?? 0) + 1;
    expect(counts).toEqual({ jcc: 6535, call: 717, return: 713, jmp: 594, "tr strt": 141, "tr end": 141 });
    expect(
      branches.filter(
        ({ from }, i) => from > 0 && !(from - branches[i - 1].to >= 0 && from - branches[i - 1].to < 4096),
      ),
    ).toEqual([]);
  });

  test("an overflow is reported as a loss", () => {
    const builder = new PathBuilder([], 0);
    for (const item of read("memmove_decode_error.perf")) builder.take(item);
    const parts = builder.paths();
    parts.next();
    expect(parts.next()).toEqual({
      done: true,
      value: "the trace has 1 gap; the first: Overflow packet in thread 293415",
    });
  });
});

test("a branch is read with any of perf's fields, and whatever its symbols are called", () => {
  const address = fc.integer({ min: 0, max: 2 ** 47 });
  const how = fc.constantFrom("jcc", "call", "tr strt", "tr end  syscall", "hw int", "jcc   (x)");
  const symbol = fc.constantFrom("", " f+0x0 (/a b/lib.so)", " operator<=> (int) (x.so)", " add 12 (deleted)");
  holds(address, address, how, symbol, fc.boolean(), fc.nat(255), (from, to, kind, name, isLong, core) => {
    const head = isLong ? "7/8 1.5:   1  branches:uH:" : `  7/8  [${core}]  1.500000000:`;
    const [branch] = readAll(`${head}   ${kind}   ${from.toString(16)}${name} =>  ${to.toString(16)}${name}\r`);
    expect(branch).toMatchObject({
      thread: 8,
      core: isLong ? undefined : core,
      time: 1_500_000_000n,
      how: kind,
      from,
      to,
    });
  });
});

test("context switches say whose a branch is, and what cannot be told or read is not guessed", () => {
  const lines = [
    " 1/2  [000] 1.000000000: PERF_RECORD_SWITCH IN         ",
    "1/3 [1] 1.0: PERF_RECORD_SWITCH_CPU_WIDE IN prev pid/tid: 0/0",
  ];
  const branches = [0, 1].map((core) => `-1/-1 [${core}] 1.1: jmp 1 => 2`);
  const items = readAll([...lines, ...branches, "1/2 [0] 1.2: PERF_RECORD_SWITCH OUT", ...branches].join("\n"));
  expect(items.map(({ kind, thread }) => (kind === "loss" ? kind : thread))).toEqual([2, 3, "loss", 3]);
  expect(() => readAll(`${lines[0]}\n1/2 [0] 1.0: cycles`)).toThrow(
    "line 2 of the output of perf script: it is not a branch",
  );
});

test("without Intel PT, recording is refused before anything runs", async () => {
  const folder = scratch();
  const options = { source: "pt", env: { PATH: folder } };
  expectRefusal(await recordPaths(["/bin/true"], options), 2, /needs perf, which is not installed.*--paths software/);
  chmodSync(write(folder, "perf", "#!/bin/sh\necho msr/tsc/\n"), 0o755);
  const refused = await recordPaths(["/bin/true"], options);
  expectRefusal(refused, 2, /needs Intel PT, and perf finds none on this machine/);
  expect(readdirSync(dirname(refused.logs))).toEqual([]);
});

describe("with branches from single-stepping in place of perf's", () => {
  const options = (more = {}) => ({
    source: "pt",
    input: "x".repeat(100),
    env: { PATH: `${dirname(compile("solve/perf.c", ["-O2"]))}:${process.env.PATH}`, ...more },
  });

  test("a race is recorded, solved and replayed", async () => {
    const { logs } = await recordFailingPaths([compileWithPaths("solve/small-race.c")], options());
    const node = await solve(logs, [], 0);
    const line = lineOf("solve/small-race.c", "assert(total");
    expect(node.end).toMatchObject([{ thread: 1, line }]);
    expect((await batch(logs, ["continue", "ts @(total) < 240 && @(input)"])).lines.at(-1)).toMatch(/^"?x"?$/);
  });

  test("a trace with a gap is not solved", async () => {
    const { logs, stderr } = await recordPaths(
      [compileWithPaths("../../examples/races/publish.c")],
      options({ LOSE: "1" }),
    );
    expect(stderr).toMatch(/its paths are not whole: the trace has 1 gap; the first: Overflow packet/);
    expect((await solve(logs, [], 3)).why).toContain("Overflow packet");
  });
});
