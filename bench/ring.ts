/** Records a large Chord ring, in which some nodes are restarted. */
import { spawn } from "node:child_process";
import { writeFileSync } from "node:fs";
import { FRIDAY, scratchFile } from "./harness.js";
import { buildProgram } from "./systems.js";

const FIRST_PORT = 17_400;
const RESTARTED = 3;
const MINUTE = 60;

export const chordProgram = (): string => buildProgram("chord", "examples/chord");

function recordFor(logs: string, lines: string[], seconds: number): Promise<void> {
  const procfile = `${logs}-${lines[0]!.split(":")[0]}.Procfile`;
  writeFileSync(procfile, lines.join("\n"));
  const parameters = [FRIDAY, "record", "-o", logs, "--procfile", procfile, "--for", `${seconds}s`];
  return new Promise((resolve, reject) =>
    spawn(process.execPath, parameters, { stdio: "ignore" }).on("close", (status) =>
      status === 0 ? resolve() : reject(new Error(`recording ${procfile} has ended with status ${status}`)),
    ),
  );
}

/** Each node stabilises once a second. Every minute three are stopped and started again. Gives the folder. */
export async function recordRing(nodes: number, seconds: number): Promise<string> {
  const chord = chordProgram();
  const logs = scratchFile(`ring-${nodes}-${seconds}`);
  const lines = Array.from({ length: nodes }, (_, i) => {
    const role = i === 0 ? "" : `--join ${FIRST_PORT} --delay ${Math.floor((10_000 * i) / nodes)}`;
    return `n${i + 1}: ${chord} --port ${FIRST_PORT + i} --period 1000 ${role}`;
  });
  const restart = async (): Promise<void> => {
    for (let left = seconds; left > 0; left -= MINUTE)
      await recordFor(logs, lines.slice(-RESTARTED), Math.min(left, MINUTE));
  };
  await Promise.all([recordFor(logs, lines.slice(0, -RESTARTED), seconds), restart()]);
  return logs;
}
