/** Reads commands from the screen, a line at a time, and runs each as soon as it is whole. */
import { Unfinished } from "./script/source.js";
import { findCommand } from "./commands/index.js";
import { complete } from "./completion.js";
import type { Prompt, ScreenEvent } from "./api/protocol.js";
import type { Session } from "./state/session.js";
import type { Statement } from "./state/statement.js";

export type Ask = (prompt: Prompt) => ScreenEvent;

const SOURCE_NAME = "input";

/** With `repeats`, an empty line runs the last motion again, as in GDB. */
export function promptLoop(session: Session, ask: Ask, repeats: boolean): void {
  const { replay } = session;
  let unfinished: Unfinished | undefined;
  let last: Statement | undefined;
  for (;;) {
    const { id, label } = session.current;
    const standing = { node: { id, label }, clock: replay.clock, duration: replay.recording.duration };
    const prompt = { more: unfinished !== undefined, standing };
    const earlier = unfinished ? `${unfinished.span.source.text}\n` : "";
    let event = ask(prompt);
    while (event.kind === "complete") event = ask({ ...prompt, completion: complete(session, earlier + event.text) });
    if (event.kind === "end") return unfinished && session.fail(unfinished);
    unfinished = undefined;
    if (event.kind === "cancel") continue;
    const text = earlier + event.text;
    session.attempt(() => {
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
