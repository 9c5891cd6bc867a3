/** What the engine does only for a person at a terminal. */
import { Interrupted } from "../support/errors.js";
import type { ScreenCommand } from "./api/protocol.js";
import type { Session } from "./state/session.js";

const CONTEXT_LINES = 2;
const PROGRESS_MILLISECONDS = 100;

export interface TerminalLink {
  /** Called before each of many nodes is asked something. Throws if the user has pressed Ctrl-C. */
  asking(done: number, total: number): void;
}

export function attachTerminal(
  session: Session,
  send: (command: ScreenCommand) => void,
  interrupted: () => boolean,
): void {
  const { replay } = session;
  session.stopPrinter.context = CONTEXT_LINES;
  session.output.setShown(replay.nodes, true);
  session.terminal = {
    asking(done, total) {
      if (interrupted()) throw new Interrupted(`Interrupted after ${done} of ${total} nodes.`);
      send({ kind: "progress", progress: { kind: "nodes", done, total } });
    },
  };
  let reportedAt = 0;
  replay.onProgress = (): void => {
    const now = performance.now();
    if (now - reportedAt < PROGRESS_MILLISECONDS) return;
    reportedAt = now;
    send({ kind: "progress", progress: { kind: "clock", clock: replay.clock, duration: replay.recording.duration } });
  };
}
