/** Checks an invariant at each hit, and keeps account of the time for which it is false. */
import type { Hit, Reaction } from "../../replay/probes/probe.js";
import type { Alarm } from "../../replay/replay.js";
import type { Code } from "../script/compiler.js";
import { ScriptError } from "../script/source.js";
import type { Reading } from "../script/view.js";
import { formatClock } from "../../support/time.js";
import { falseTimeOf, type InvariantRecord } from "../state/findings.js";
import { withValuesKept, occurrence, runBody, stopForViolation } from "./handlers.js";
import type { Session } from "../state/session.js";

export function invariantReaction(session: Session, record: InvariantRecord, body: Code): Reaction {
  const { replay, stopPrinter, findings } = session;
  const heading = `Invariant "${record.name}" violated`;

  function endFalseInterval(): void {
    if (record.falseSince === undefined) return;
    const { falseTime, longestFalse } = falseTimeOf(record, replay.clock);
    if (record.alarm) replay.alarms.delete(record.alarm);
    Object.assign(record, { falseTime, longestFalse, falseSince: undefined, alarm: undefined });
  }

  /** For `within`: reports a violation when the tolerance is over, unless the alarm has been deleted by then. */
  function startAlarm(hit: Hit, readings: Reading[] | undefined): Alarm {
    const cause = { ...occurrence(session, hit.node, hit), readings };
    const printStop = (): void => {
      const since = `it has been false since a hit ${stopPrinter.where(hit.node, cause.clock)}`;
      session.say(`${heading} at clock ${formatClock(replay.clock)}: ${since}`, "bad");
      stopPrinter.location(hit.node, cause);
    };
    const fire = (): boolean => {
      record.firstViolation ??= { ...cause, clock: replay.clock };
      session.hitLog.violation(
        hit.node,
        `${heading}: false from ${formatClock(cause.clock)} to ${formatClock(replay.clock)}`,
      );
      return stopForViolation(session, hit.node, record.violations++ === 0, printStop);
    };
    const alarm = { clock: cause.clock + record.tolerance!, fire };
    replay.alarms.add(alarm);
    return alarm;
  }

  function violate(hit: Hit, readings: Reading[] | undefined): boolean {
    const kept = withValuesKept(session, hit);
    session.hitLog.violation(hit.node, heading);
    record.firstViolation ??= { ...occurrence(session, hit.node, hit), readings };
    return stopForViolation(session, hit.node, record.violations++ === 0, () => stopPrinter.hit(kept, heading, "bad"));
  }

  function handler(hit: Hit): boolean {
    const readings = record.firstViolation ? undefined : [];
    const { value, stop, assertion } = runBody(session, body, hit, readings);
    if (readings) session.invariantObserver?.noteReadings(record, readings);
    if (assertion) return stop;
    record.evaluations++;
    record.firstEvaluatedAt ??= replay.clock;
    if (!replay.timeline.isSilent) findings.evaluated.add(record);
    if (value === undefined)
      throw new ScriptError(
        `the invariant "${record.name}" returned nothing. End its body with "return" and a condition.`,
        { ...body.span, start: body.span.start - 1, end: body.span.start },
      );
    if (value) {
      endFalseInterval();
      return stop;
    }
    // It may have switched itself off, and then nothing would end the interval.
    const isOn = hit.probe.nodes.size > hit.probe.disabled.size;
    if (isOn) record.falseSince ??= replay.clock;
    if (record.tolerance === undefined) return violate(hit, readings) || stop;
    if (isOn) record.alarm ??= startAlarm(hit, readings);
    return stop;
  }

  function onSwitchedOff(): void {
    endFalseInterval();
    session.invariantObserver?.noteDisabled(record);
  }

  return { handler, invariant: record.name, onSwitchedOff };
}
