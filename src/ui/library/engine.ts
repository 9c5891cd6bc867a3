/**
 * The process behind an open replay, which passes requests on to a session. Being a process of its own, it leaves
 * the signals and threads of the user's program alone.
 */
import type { Request, SessionConfig } from "../../session/api/requests.js";
import { END_SIGNALS, SessionClient } from "../../session/client.js";
import { statusAfter } from "../../support/signals.js";

let isStopping = false;

async function stop(signal: NodeJS.Signals): Promise<void> {
  isStopping = true;
  await session.close();
  process.exit(statusAfter(signal));
}

for (const signal of END_SIGNALS) process.on(signal, stop);
process.on("disconnect", () => stop("SIGTERM"));

// The replies hold all that the library shows.
const session = new SessionClient(JSON.parse(process.argv[2]!) as SessionConfig, { show() {} });
process.on("message", async (request: Request) => {
  const reply = await session.forward(request);
  // After a signal, the user's side tells from the end of this process why its request has failed.
  if (!isStopping) process.send!(reply, () => {});
});
process.send!("ready", () => {});
