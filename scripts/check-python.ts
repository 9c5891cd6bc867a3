/**
 * `check-python.js ruff|mypy` checks the Python files below the current folder. ruff lints all of them and checks
 * their layout, and mypy checks the types of those outside test/. The ruff is its makers' WebAssembly build, which
 * npm installs: Debian 12 has none.
 */
import { spawnSync } from "node:child_process";
import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { PositionEncoding, Workspace, type Diagnostic } from "@astral-sh/ruff-wasm-nodejs";

/** These are older than the checks, and stay as they are. Add no file here. */
const UNCHECKED = new Set([
  "gdb-bridge/python/common.py",
  "gdb-bridge/python/frames.py",
  "gdb-bridge/python/outline.py",
  "gdb-bridge/python/symbols.py",
  "gdb-bridge/python/values.py",
  "test/helpers/digest.py",
]);

const RUFF_SETTINGS = {
  "line-length": 120,
  "target-version": "py39",
  lint: { select: ["E", "F", "W", "I", "B", "UP"] },
};
const MYPY_SETTINGS = fileURLToPath(new URL("../../mypy.ini", import.meta.url));

function pythonFiles(folder = "."): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return /^(\.|node_modules$|dist$)/.test(entry.name) ? [] : pythonFiles(path);
    return path.endsWith(".py") && !UNCHECKED.has(path) ? [path] : [];
  });
}

function ruff(files: string[]): boolean {
  const workspace = new Workspace(RUFF_SETTINGS, PositionEncoding.Utf32);
  const complaints = files.flatMap((file) => {
    const text = readFileSync(file, "utf8");
    const diagnostics = workspace.check(text) as Diagnostic[];
    if (diagnostics.length > 0)
      return diagnostics.map(
        ({ start_location: at, code, message }) => `${file}:${at.row}:${at.column}: ${code} ${message}`,
      );
    return workspace.format(text) === text ? [] : [`${file}: differs from what "ruff format --line-length 120" gives`];
  });
  for (const complaint of complaints) console.error(complaint);
  return complaints.length === 0;
}

function mypy(files: string[]): boolean {
  const sources = files.filter((file) => !file.startsWith("test/"));
  if (sources.length === 0) return true;
  const { status, error } = spawnSync("mypy", ["--config-file", MYPY_SETTINGS, ...sources], { stdio: "inherit" });
  if (error) console.error(`Cannot run mypy, which scripts/test-packages.sh installs: ${error.message}`);
  return status === 0;
}

const check = { ruff, mypy }[process.argv[2] ?? ""];
if (!check) throw new Error("Usage: check-python.js ruff|mypy");
process.exitCode = check(pythonFiles()) ? 0 : 1;
