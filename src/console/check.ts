/** `friday check`: runs a script over the whole recording. */
import { Quit } from "./commands/command.js";
import { runToEnd } from "./commands/motion.js";
import type { Session } from "./session.js";

export function runCheck(session: Session, script: string): void {
  session.attempt(() => {
    try {
      session.executeFile(script);
    } catch (error) {
      // A script written for --batch may end in "quit". The check still covers the whole recording.
      if (!(error instanceof Quit)) throw error;
    }
    runToEnd(session);
  });
}
