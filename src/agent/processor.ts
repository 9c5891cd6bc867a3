/** The extensions of the instruction set that this processor has. /proc/cpuinfo would leave out the newer ones. */
import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { CpuidWords, FEATURE_BITS, type CpuidWord } from "./abi/cpu-features.js";

const LAUNCHER_PATH = fileURLToPath(new URL("../../bin/friday", import.meta.url));

let features: string[] | undefined;

/** Undefined if they cannot be learnt, as when no process can be started. */
export function processorFeatures(): string[] | undefined {
  if (features) return features;
  const { stdout } = spawnSync(LAUNCHER_PATH, { argv0: "friday-cpuid", env: {}, stdio: ["ignore", "pipe", "ignore"] });
  if (stdout?.length !== CpuidWords.size) return undefined;
  const words = CpuidWords.read(stdout);
  return (features = Object.entries(FEATURE_BITS).flatMap(([word, bits]) =>
    Object.keys(bits).filter((feature) => (words[word as CpuidWord] >>> bits[feature]!) & 1),
  ));
}
