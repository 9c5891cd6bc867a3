/** Builds programs with `friday cc`, records their paths, and solves those. */
import { execFileSync } from "node:child_process";
import { basename, join, resolve } from "node:path";
import { expect } from "vitest";
import { FRIDAY, PROGRAMS, scratch } from "./friday";
import { reconstruct, recordParallel } from "./parallel";

export const race = (name) => `../../examples/races/${name}.c`;

/** `source` is relative to test/programs, and so are any further sources among the flags. */
export function compileWithPaths(source, flags = [], env = {}) {
  const binary = join(scratch(), basename(source).replace(/\..*/, ""));
  const parameters = ["-g", "-Wall", "-Werror", "-pthread", "-o", binary, resolve(PROGRAMS, source), ...flags];
  execFileSync(process.execPath, [FRIDAY, "cc", ...parameters], { cwd: PROGRAMS, env: { ...process.env, ...env } });
  return binary;
}

export const recordPaths = (command, { flags = [], source = "software", ...options } = {}) =>
  recordParallel(command, { flags: ["--paths", source, ...flags], ...options });

export async function recordFailingPaths(command, options = {}) {
  const recorded = await recordPaths(command, { flags: ["--until-failure", "5000"], ...options });
  expect(recorded.stderr).toContain("Its recording is kept.");
  return recorded;
}

export async function recordPassingPaths(command) {
  for (let tries = 0; tries < 100; tries++) {
    const recorded = await recordPaths(command);
    if (recorded.signal !== "SIGABRT") {
      expect(recorded.status).toBe(0);
      return recorded;
    }
  }
  throw new Error(`${command.join(" ")} always fails`);
}

/** Solves a recording, expects this exit status, and returns the JSON report on the last node. */
export async function solve(logs, flags, status, options = {}) {
  const result = await reconstruct(
    logs,
    ["--method", "solve", "--budget", process.env.FRIDAY_TEST_BUDGET ?? "150s", ...flags],
    options,
  );
  expect(result, result.stdout + result.stderr).toMatchObject({ status });
  return result.nodes.at(-1);
}
