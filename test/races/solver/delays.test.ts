import { expect, test } from "vitest";
import { withoutNeedlessDelays } from "../../../src/races/solver/concrete/dependence";

const access = (name, writes) => ({ address: 8 * name.charCodeAt(0), size: 4, writes });

/** Each line is a thread, `reads`, `writes`, `delays` or `commits`, and a variable. */
function simplified(lines, afterwards = []) {
  const stores = new Map();
  const entries = lines.map((line) => {
    const [trace, verb, name] = line.split(" ");
    const step = verb === "commits" ? stores.get(trace + name) : { trace };
    if (verb === "delays") stores.set(trace + name, step);
    const kind = { delays: "delayed", commits: "commit" }[verb] ?? "step";
    return { line, step, kind, accesses: [access(name, verb !== "reads")] };
  });
  return withoutNeedlessDelays(entries, afterwards).map(({ line, kind }) =>
    kind === "step" ? line.replace("delays", "writes") : line,
  );
}

test("a store is not delayed if no other thread accesses it before its commit", () => {
  expect(simplified(["1 delays x", "1 reads x", "2 reads y", "1 commits x", "2 reads x", "2 delays y"])).toEqual([
    "1 writes x",
    "1 reads x",
    "2 reads y",
    "2 reads x",
    "2 writes y",
  ]);
});

test.each([
  ["another thread reads the old value", ["1 delays x", "2 reads x", "1 commits x"]],
  ["another thread's store overtakes it", ["1 delays x", "2 writes x", "1 commits x"]],
  ["it waits for an earlier one", ["1 delays x", "1 delays y", "2 reads x", "1 commits x", "1 commits y"]],
])("a store stays delayed if %s", (_, lines) => {
  expect(simplified(lines)).toEqual(lines);
});

test("a store stays delayed if the crash reads the old value", () => {
  expect(simplified(["1 delays x"], [access("x", false)])).toEqual(["1 delays x"]);
});
