/** `friday check`: runs a script over the whole recording. */
import { Quit } from "./commands/command.js";
import { runToEnd } from "./commands/motion.js";
import type { Session } from "./state/session.js";

export function runCheck(session: Session, setUp: () => void): void {
  session.attempt(() => {
    try {
      setUp();
    } catch (error) {
      // A script written for --batch may end in "quit". The check still covers the whole recording.
      if (!(error instanceof Quit)) throw error;
    }
    runToEnd(session);
    session.allOrders?.judgeAll();
  });
}
