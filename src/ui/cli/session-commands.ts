/** The commands that open a session: `replay`, `check` and `verify`. Each returns the exit status. */
import type { CheckOptions, SessionConfig, StartupCommand } from "../../session/api/requests.js";
import { promptLoop, runOnScreen } from "../screen/run.js";

export const verify = (config: SessionConfig): Promise<number> =>
  runOnScreen(config, (session) => session.request("verify"));

export const check = (config: SessionConfig, options: CheckOptions): Promise<number> =>
  runOnScreen(config, (session) => session.request("reportCheck", options));

export const replayBatch = (config: SessionConfig, startup: StartupCommand[]): Promise<number> =>
  runOnScreen(config, (session) => session.request("runBatch", startup));

export async function replay(config: SessionConfig, startup: StartupCommand[]): Promise<number> {
  if (!process.stdin.isTTY || !process.stdout.isTTY)
    return runOnScreen(config, (session, screen) => promptLoop(session, screen, startup), {
      returnsToPrompt: (session) => session.isBusy,
    });
  process.env.NODE_ENV ??= "production";
  const { TerminalScreen } = await import("../terminal/terminal-screen.js");
  return runOnScreen({ ...config, atTerminal: true }, (session, screen) => promptLoop(session, screen, startup), {
    openScreen: (actions) => new TerminalScreen(actions),
    returnsToPrompt: () => true,
  });
}
