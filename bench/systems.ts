/** Builds and records the programs that benchmarks replay. */
import { execFileSync } from "node:child_process";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { FRIDAY, scratchFile } from "./harness.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** `source` is a C file or a folder of them, from the project's root. */
export function buildProgram(name: string, source: string): string {
  const path = join(ROOT, source);
  const files = path.endsWith(".c")
    ? [path]
    : readdirSync(path).flatMap((file) => (file.endsWith(".c") ? join(path, file) : []));
  execFileSync("cc", ["-g", "-O0", "-o", scratchFile(name), ...files]);
  return scratchFile(name);
}

/** Gives the recording's folder. The nodes are n1, n2 and so on. */
export function recordSystem(name: string, commands: string[], duration: string): string {
  const [procfile, logs] = [scratchFile(`${name}.Procfile`), scratchFile(`${name}-logs`)];
  writeFileSync(procfile, commands.map((command, i) => `n${i + 1}: ${command}\n`).join(""));
  execFileSync(process.execPath, [FRIDAY, "record", "-o", logs, "--procfile", procfile, "--for", duration], {
    stdio: ["ignore", "ignore", "pipe"],
    maxBuffer: Infinity,
  });
  return logs;
}
