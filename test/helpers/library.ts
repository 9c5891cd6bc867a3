import { onTestFinished, vi } from "vitest";
import { openReplay } from "../../dist/src/index.js";

/** A replay that is closed when the test ends. `env` is for its process. */
export async function open(logs, env = {}, options = {}) {
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  const opening = openReplay(logs, options);
  vi.unstubAllEnvs();
  const replay = await opening;
  onTestFinished(() => replay.close());
  return replay;
}
