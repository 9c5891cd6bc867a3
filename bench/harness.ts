/** What all benchmarks share: scratch files, timing, and the printing of results. */
import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { writePieces } from "../src/traces/output/write.js";
import { generate, type Workload } from "./workload.js";

export interface Benchmark {
  name: string;
  /** Prints what it measures, and says whether that meets its targets. */
  run(): Promise<boolean>;
}

export const FRIDAY = fileURLToPath(new URL("../../bin/friday.js", import.meta.url));

let folder: string | undefined;

export function scratchFile(name: string): string {
  if (!folder) {
    folder = mkdtempSync(join(tmpdir(), "friday-bench-"));
    process.on("exit", () => rmSync(folder!, { recursive: true, force: true }));
  }
  return join(folder, name);
}

/** A scratch path at which nothing exists. */
export function freshPath(name: string): string {
  rmSync(scratchFile(name), { recursive: true, force: true });
  return scratchFile(name);
}

export function secondsOf([command, ...parameters]: string[], env: NodeJS.ProcessEnv = {}): number {
  const start = performance.now();
  execFileSync(command!, parameters, { env: { ...process.env, ...env }, stdio: ["ignore", "ignore", "inherit"] });
  return (performance.now() - start) / 1000;
}

export function writeWorkload(workload: Workload): string {
  const path = scratchFile(`${Object.values(workload).join("-")}.json`);
  writePieces(path, generate(workload));
  return path;
}

export async function timed<T>(work: () => Promise<T>): Promise<[result: T, seconds: number]> {
  const start = performance.now();
  return [await work(), (performance.now() - start) / 1000];
}

/**
 * Takes each measurement in turn, `rounds` times over, so that drift in the speed of the machine affects all alike.
 * Returns the medians.
 */
export async function interleaved<Name extends string | number>(
  rounds: number,
  measurements: Record<Name, () => number | Promise<number>>,
): Promise<Record<Name, number>> {
  const all = (Object.keys(measurements) as Name[]).map((name) => ({ name, results: [] as number[] }));
  for (let round = 0; round < rounds; round++)
    for (const { name, results } of all) results.push(await measurements[name]());
  const medians = all.map(({ name, results }) => [name, results.sort((a, b) => a - b)[rounds >> 1]]);
  return Object.fromEntries(medians) as Record<Name, number>;
}

const REPORT_PEAK = `import { writeSync } from "node:fs"; process.on("exit", () => writeSync(3, String(process.resourceUsage().maxRSS)));`;

/** Runs Node to its end. `megabytes` is its peak resident size. */
export function measureNode(parameters: string[]): { seconds: number; megabytes: number; stderr: string } {
  const start = performance.now();
  const hook = `data:text/javascript,${encodeURIComponent(REPORT_PEAK)}`;
  const { status, output } = spawnSync(process.execPath, ["--import", hook, ...parameters], {
    encoding: "utf8",
    stdio: ["ignore", "ignore", "pipe", "pipe"],
  });
  if (status !== 0) throw new Error(`node ${parameters.join(" ")} failed:\n${output[2]}`);
  return {
    seconds: (performance.now() - start) / 1000,
    megabytes: (Number(output[3]) * 1024) / 1e6,
    stderr: output[2]!,
  };
}

export function report(what: string, figure: string): void {
  console.log(`         ${what}: ${figure}`);
}

export function verdict(met: boolean, text: string): boolean {
  console.log(`  ${met ? "ok    " : "MISSED"} ${text}`);
  return met;
}
