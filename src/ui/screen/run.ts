/** Runs a session on a screen, until its work is done or a signal ends it. */
import type { Exit, SessionConfig, StartupCommand } from "../../session/api/requests.js";
import { END_SIGNALS, SessionClient } from "../../session/client.js";
import { Status, UserError, errorCode } from "../../support/errors.js";
import { statusAfter } from "../../support/signals.js";
import { PlainScreen } from "./plain-screen.js";
import type { Screen, ScreenActions } from "./screen.js";

export interface RunOptions {
  /** By default, the plain screen. */
  openScreen?: (actions: ScreenActions) => Screen;
  /** Whether SIGINT, at this moment, only stops the command in hand. By default it ends friday. */
  returnsToPrompt?: (session: SessionClient) => boolean;
}

/** Returns the exit status. */
export async function runOnScreen(
  config: SessionConfig,
  work: (session: SessionClient, screen: Screen) => Promise<Exit>,
  { openScreen = (): Screen => new PlainScreen(), returnsToPrompt }: RunOptions = {},
): Promise<number> {
  let abort!: (status: number) => void;
  const aborted = new Promise<Exit>((resolve) => (abort = (status): void => resolve({ kind: "exit", status })));
  const onSignal = (signal: NodeJS.Signals): void => {
    if (signal === "SIGINT" && returnsToPrompt?.(session)) session.interrupt();
    else abort(statusAfter(signal));
  };
  for (const signal of END_SIGNALS) process.on(signal, onSignal);
  for (const stream of [process.stdout, process.stderr])
    stream.on("error", (error) => abort(errorCode(error) === "EPIPE" ? statusAfter("SIGPIPE") : Status.usage));

  const screen = openScreen({ interrupt: () => session.interrupt(), abort: () => abort(statusAfter("SIGINT")) });
  const session: SessionClient = new SessionClient(config, screen);
  try {
    return (await Promise.race([work(session, screen), aborted])).status;
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    screen.show(`friday: ${error.message}`, "error");
    return error.status;
  } finally {
    await session.close();
    await screen.close().catch(() => {}); // The terminal may be gone.
    for (const signal of END_SIGNALS) process.off(signal, onSignal);
  }
}

/** Passes what the user types to the session, up to `quit` or the end of the input. */
export async function promptLoop(session: SessionClient, screen: Screen, startup: StartupCommand[]): Promise<Exit> {
  let state = await session.request("startConsole", startup);
  while (state.kind === "prompt") {
    let event = await screen.ask(state);
    while (event.kind === "complete") event = await screen.ask(state, await session.request("complete", event.text));
    if (event.kind === "line") state = await session.request("enterLine", event.text);
    else state = await session.request(event.kind === "cancel" ? "cancelCommand" : "endInput");
  }
  return state;
}
