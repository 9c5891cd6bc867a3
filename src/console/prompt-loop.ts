/** Reads commands from the screen, a line at a time, and runs each as soon as it is whole. */
import { Unfinished } from "../script/source.js";
import { formatClock } from "../support/time.js";
import { findCommand } from "./commands/index.js";
import type { ScreenEvent } from "./protocol.js";
import type { Session } from "./session.js";
import type { Statement } from "./statement.js";

export type Ask = (more: boolean, status: string) => ScreenEvent;

const SOURCE_NAME = "input";

/** With `repeats`, an empty line runs the last motion again, as in GDB. */
export function promptLoop(session: Session, ask: Ask, repeats: boolean): void {
  const { replay } = session;
  let unfinished: Unfinished | undefined;
  let last: Statement | undefined;
  for (;;) {
    const status = `${session.current.label}, clock ${formatClock(replay.clock)} of ${formatClock(replay.recording.duration)}`;
    const event = ask(unfinished !== undefined, status);
    if (event.kind === "end") return unfinished && session.fail(unfinished);
    const earlier = unfinished ? `${unfinished.span.source.text}\n` : "";
    unfinished = undefined;
    if (event.kind === "cancel") continue;
    session.attempt(() => {
      const text = earlier + event.text;
      const again = repeats && text.trim() === "" && last && findCommand(last.name)?.repeats ? [last] : undefined;
      last = undefined;
      let statements: Statement[] = [];
      try {
        statements = again ?? session.parse({ name: SOURCE_NAME, text });
      } catch (error) {
        if (!(error instanceof Unfinished)) throw error;
        unfinished = error;
      }
      for (last of statements) session.execute(last);
    });
  }
}
