/** `friday check`: runs a script over the whole recording, and reports the verdict. */
import { writeFileSync } from "node:fs";
import { UserError, reason } from "../support/errors.js";
import { toJson } from "../support/text.js";
import { AllOrders } from "./all-orders/all-orders.js";
import type { CheckOptions, Requests, SessionConfig } from "./api/requests.js";
import type { Verdict } from "./api/verdict.js";
import { runToEnd } from "./commands/motion.js";
import { sayVerdict } from "./report/cases.js";
import { junit } from "./report/junit.js";
import { verdictOf } from "./report/verdict.js";
import { MAX_MARKS } from "./state/hit-log.js";
import { Quit, type Session, type Sink } from "./state/session.js";

/** `setUp` runs the script, if there is one. The results, its errors among them, are in the session's findings. */
export function runCheck(session: Session, setUp: (() => void) | undefined, allOrders?: AllOrders): void {
  session.checking = true;
  session.attempt(() => {
    try {
      setUp?.();
    } catch (error) {
      // A script written for --batch may end in "quit". The check still covers the whole recording.
      if (!(error instanceof Quit)) throw error;
    }
    if (setUp && !session.hasCommands)
      throw new UserError("The script has no command in it, so nothing would be checked.");
    runToEnd(session);
    allOrders?.checkAll();
  });
  session.checking = false;
}

export function reportCheck(
  session: Session,
  config: SessionConfig,
  { script, json, junit: junitPath, allOrdersBudget, withMarks = false }: CheckOptions,
): ReturnType<Requests["reportCheck"]> {
  const { sink, hitLog } = session;
  const output: string[] = [];
  // With --json, standard output holds the JSON alone.
  const besideJson: Sink = {
    print: (line) => output.push(line),
    say: (text, style) => sink.say(text, style === "error" ? style : "warning"),
  };
  const allOrders = allOrdersBudget === undefined ? undefined : new AllOrders(session, allOrdersBudget);
  const verdict = (): Verdict => verdictOf(session, { ...config, script }, output, allOrders);
  session.stopPreparingForTravel();
  hitLog.withValues = withMarks;

  session.redirect(json ? besideJson : sink, () => {
    runCheck(session, () => session.executeFile(script), allOrders);
    if (withMarks && hitLog.overflowed)
      sink.say(`Only the first ${MAX_MARKS} hits and violations are drawn.`, "warning");
    try {
      if (junitPath !== undefined) writeFileSync(junitPath, junit(verdict(), script));
    } catch (error) {
      session.fail(new UserError(`cannot write ${junitPath}: ${reason(error)}`));
    }
  });
  if (json) sink.say(toJson(verdict()));
  else sayVerdict(verdict(), sink.say);
  return { kind: "exit", status: session.findings.status, marks: withMarks ? hitLog.marks : undefined };
}
