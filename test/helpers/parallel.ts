/** Records threads in parallel, and reconstructs them. */
import { cpSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { compile, friday, scratch } from "./friday";

export const compileRace = (name, flags = []) => compile(`../../examples/races/${name}.c`, flags);

export async function recordParallel(command, { flags = [], logs = join(scratch(), "logs"), ...options } = {}) {
  return {
    logs,
    ...(await friday(["record", "-o", logs, "--threads", "parallel", ...flags, "--", ...command], options)),
  };
}

/** `limit` is for a program that fails by hanging. */
export async function recordFailure(command, limit = "60s") {
  const recorded = await recordParallel(command, { flags: ["--until-failure", "2000", "--for", limit] });
  expect(recorded.stderr).toContain("Its recording is kept.");
  return recorded;
}

export async function reconstruct(logs, flags = [], options = {}) {
  const result = await friday(["reconstruct", logs, "--json", ...flags], options);
  return { ...result, nodes: JSON.parse(result.stdout).nodes };
}

/** Gives what it says of the first node that needed a schedule. */
export async function expectReconstructed(logs, flags = [], options = {}) {
  const result = await reconstruct(logs, flags, options);
  expect(result, result.stdout + result.stderr).toMatchObject({ status: 0 });
  expect(result.nodes.map((node) => node.result)).toEqual(result.nodes.map(() => "found"));
  return result.nodes[0];
}

export function copyOf(logs) {
  const copy = join(scratch(), "logs");
  cpSync(logs, copy, { recursive: true });
  return copy;
}
