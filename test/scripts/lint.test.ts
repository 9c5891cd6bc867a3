/** The project's own checks, on small trees with one fault each. */
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { ROOT, run } from "../helpers/friday";
import { tree } from "../helpers/traces";

describe("the direction of imports", () => {
  /** Lints a tree in which the file `from` has this statement about the file `to`. */
  function lintImport(from, to, statement = "import { thing } from PATH;\nconsole.log(thing);", rest = "") {
    const path = `${"../".repeat(from.split("/").length - 1)}${to}.js`;
    const cwd = tree({
      [`${from}.ts`]: statement.replace("PATH", JSON.stringify(path)),
      [`${to}.ts`]: `${rest}export const thing = 1;\nexport type Thing = number;`,
    });
    const config = join(ROOT, ".dependency-cruiser.js");
    return run(join(ROOT, "node_modules/.bin/depcruise"), ["--config", config, "."], { cwd });
  }

  test("one that points down passes", async () => {
    const { status, stdout } = await lintImport("src/replay/a", "src/recording/b");
    expect(stdout).toContain("2 modules, 1 dependencies");
    expect(status).toBe(0);
  });

  test.each([
    ["up", "src/agent/a", "src/recording/b", undefined, "imports-point-down-in-src:"],
    [
      "up, of a type",
      "src/agent/a",
      "src/recording/b",
      "import type { Thing } from PATH;",
      "imports-point-down-in-src:",
    ],
    ["up, at run time", "src/session/a", "src/ui/cli/b", "await import(PATH);", "imports-point-down-in-src:"],
    ["up, from the GDB bridge", "gdb-bridge/a", "src/replay/b", undefined, "imports-point-down-in-src:"],
    ["sideways", "src/races/a", "src/traces/b", undefined, "imports-point-down-in-src:"],
    ["up within a part", "src/replay/node/a", "src/replay/time/b", undefined, "imports-point-down-in-src/replay:"],
    ["past the session", "src/ui/terminal/a", "src/replay/b", undefined, "front-ends-use-the-session-interface"],
    ["to a folder with no layer", "src/ui/cli/a", "src/other/b", undefined, "every-folder-has-a-layer"],
  ])("one that points %s fails", async (_, from, to, statement, rule) => {
    const { status, stdout } = await lintImport(from, to, statement);
    expect(stdout).toContain(rule);
    expect(status).not.toBe(0);
  });

  test("a cycle of types between two files fails", async () => {
    const back = 'import type { A } from "./a.js";\n';
    const { status, stdout } = await lintImport(
      "src/support/a",
      "src/support/b",
      "import type { Thing } from PATH;",
      back,
    );
    expect(stdout).toContain("no-cycle-of-files");
    expect(status).not.toBe(0);
  });
});

describe("new Python files", () => {
  const check = (tool, files) =>
    run(process.execPath, [join(ROOT, "dist/scripts/check-python.js"), tool], { cwd: tree(files) });
  const TYPED = "import gdb\n\n\ndef pc() -> int:\n    return int(gdb.selected_frame().pc())\n";
  const UNTYPED = "def twice(x):\n    return 2 * x\n";

  test.each(["ruff", "mypy"])("%s passes a sound one, and does not look at the old ones", async (tool) => {
    const files = { "gdb-bridge/python/new.py": TYPED, "gdb-bridge/python/common.py": "import os\ndef f( x ): pass" };
    expect(await check(tool, files)).toMatchObject({ status: 0, stderr: "" });
  });

  test("ruff finds faults and odd layout, in tests too", async () => {
    const { status, stderr } = await check("ruff", { "test/a.py": "import os\n", "src/b.py": "x = [ 1 ]\n" });
    expect(stderr).toMatch(/^test\/a.py:1:8: F401 /m);
    expect(stderr).toMatch(/^src\/b.py: differs/m);
    expect(status).toBe(1);
  });

  test("mypy wants types in the source, and not in tests", async () => {
    expect(await check("mypy", { "test/a.py": UNTYPED })).toMatchObject({ status: 0 });
    expect(await check("mypy", { "src/a.py": UNTYPED })).toMatchObject({
      status: 1,
      stdout: expect.stringContaining("no-untyped-def"),
    });
  });
});
