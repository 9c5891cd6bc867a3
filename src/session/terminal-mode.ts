/** What a session does only for a person at a terminal. */
import { Interrupted } from "../support/errors.js";
import type { Progress } from "./api/output.js";
import type { Session } from "./state/session.js";

const CONTEXT_LINES = 2;
const PROGRESS_MILLISECONDS = 100;

export function enterTerminalMode(session: Session, showProgress: (progress: Progress) => void): void {
  const { replay } = session;
  session.stopPrinter.context = CONTEXT_LINES;
  session.output.turn("on", replay.nodes);
  session.terminal = {
    beforeNode(done, total) {
      if (session.interrupted()) throw new Interrupted(`Interrupted after ${done} of ${total} nodes.`);
      showProgress({ kind: "nodes", done, total });
    },
  };
  let reportedAt = 0;
  replay.onProgress = (): void => {
    const now = performance.now();
    if (now - reportedAt < PROGRESS_MILLISECONDS) return;
    reportedAt = now;
    showProgress({ kind: "clock", clock: replay.clock, duration: replay.recording.duration });
  };
}
