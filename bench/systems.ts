/** Builds and records the programs that benchmarks replay. */
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { eventsFile, nodesFolder } from "../src/recording/folder.js";
import { FRIDAY, scratchFile } from "./harness.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** `source` is a C file or a folder of them, from the project's root. */
export function buildProgram(
  name: string,
  source: string,
  flags = ["-O0"],
  [compiler, ...own]: string[] = ["cc"],
): string {
  const path = join(ROOT, source);
  const files = path.endsWith(".c")
    ? [path]
    : readdirSync(path).flatMap((file) => (file.endsWith(".c") ? join(path, file) : []));
  execFileSync(compiler!, [...own, "-g", ...flags, "-o", scratchFile(name), ...files]);
  return scratchFile(name);
}

/**
 * Records the commands as the nodes n1, n2 and so on, or from the number `firstNode`. Returns the recording's folder.
 * Calls with the same `name` add to the same recording, and may overlap if their nodes differ.
 */
export async function recordSystem(
  name: string,
  commands: string[],
  { duration, firstNode = 1 }: { duration?: string; firstNode?: number } = {},
): Promise<string> {
  const procfile = scratchFile(`${name}-${firstNode}.Procfile`);
  const logs = scratchFile(`${name}-logs`);
  writeFileSync(procfile, commands.map((command, i) => `n${firstNode + i}: ${command}\n`).join(""));
  const limit = duration ? ["--for", duration] : [];
  const child = spawn(process.execPath, [FRIDAY, "record", "-o", logs, "--procfile", procfile, ...limit], {
    stdio: ["ignore", "ignore", "pipe"],
  });
  const [stderr, [status]] = await Promise.all([text(child.stderr), once(child, "close")]);
  if (status !== 0) throw new Error(`recording ${procfile} has ended with status ${status}:\n${stderr}`);
  return logs;
}

/** What to put before a command to record it. */
export const recorder = (logs: string, flags: string[] = []): string[] => [
  process.execPath,
  FRIDAY,
  "record",
  "-o",
  logs,
  ...flags,
  "--",
];

/** The size of the nodes' event logs, without the files that the recording stores. */
export const logBytes = (logs: string): number =>
  readdirSync(nodesFolder(logs)).reduce((sum, id) => sum + statSync(eventsFile(join(nodesFolder(logs), id))).size, 0);

export function sizeOf(logs: string): { bytes: number; events: number; seconds: number } {
  const { duration, nodes } = JSON.parse(String(execFileSync(process.execPath, [FRIDAY, "info", logs, "--json"]))) as {
    duration: number;
    nodes: { events: number }[];
  };
  return { bytes: logBytes(logs), events: nodes.reduce((sum, { events }) => sum + events, 0), seconds: duration / 1e6 };
}
