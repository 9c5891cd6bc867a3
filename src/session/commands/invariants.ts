/** Checks an invariant at each hit, and keeps account of the time for which it is false. */
import type { Hit, Reaction } from "../../replay/probes/probe.js";
import type { Alarm } from "../../replay/replay.js";
import type { Code } from "../script/compiler.js";
import { ScriptError } from "../script/source.js";
import type { Reading } from "../script/view.js";
import { formatClock } from "../../support/time.js";
import type { InvariantRecord, InvariantState } from "../state/findings.js";
import { lasting, occurrence, runBody, stopForViolation } from "./handlers.js";
import type { Session } from "../state/session.js";

export interface FalseTime {
  falseTime: number;
  longestFalse: number;
  /** Of the time since it was first evaluated. */
  falseShare: number;
}

/** Up to `clock`. A value holds from one evaluation to the next. */
export function falseTimeOf(state: InvariantState, clock: number): FalseTime {
  const open = clock - (state.falseSince ?? clock);
  const falseTime = state.falseTime + open;
  const span = clock - (state.firstEvaluatedAt ?? clock);
  return { falseTime, longestFalse: Math.max(state.longestFalse, open), falseShare: span > 0 ? falseTime / span : 0 };
}

export function invariantReaction(session: Session, record: InvariantRecord, body: Code): Reaction {
  const { replay, stopPrinter, findings } = session;
  const heading = `Invariant "${record.name}" violated`;

  function endStretch(): void {
    if (record.falseSince === undefined) return;
    const { falseTime, longestFalse } = falseTimeOf(record, replay.clock);
    if (record.alarm) replay.alarms.delete(record.alarm);
    Object.assign(record, { falseTime, longestFalse, falseSince: undefined, alarm: undefined });
  }

  function startAlarm(hit: Hit, readings: Reading[] | undefined): Alarm {
    const cause = { ...occurrence(session, hit.node, hit), readings };
    const tell = (): void => {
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
      return stopForViolation(session, hit.node, record.violations++ === 0, tell);
    };
    const alarm = { clock: cause.clock + record.tolerance!, fire };
    replay.alarms.add(alarm);
    return alarm;
  }

  function violate(hit: Hit, readings: Reading[] | undefined): boolean {
    const kept = lasting(session, hit);
    session.hitLog.violation(hit.node, heading);
    record.firstViolation ??= { ...occurrence(session, hit.node, hit), readings };
    return stopForViolation(session, hit.node, record.violations++ === 0, () => stopPrinter.hit(kept, heading, "bad"));
  }

  function handler(hit: Hit): boolean {
    const readings = record.firstViolation ? undefined : [];
    const { value, stop, assertion } = runBody(session, body, hit, readings);
    if (readings) session.allOrders?.noteReadings(record, readings);
    if (assertion) return stop;
    record.evaluations++;
    record.firstEvaluatedAt ??= replay.clock;
    if (!replay.timeline.isSilent) findings.evaluated.add(record);
    if (value === undefined)
      throw new ScriptError(
        `the invariant "${record.name}" returned nothing. End its body with "return" and a condition.`,
        { ...body.span, start: body.span.start - 1, end: body.span.start },
      );
    if (value) endStretch();
    if (value) return stop;
    // It may have switched itself off, and then nothing would end the stretch.
    const isOn = hit.probe.nodes.size > hit.probe.disabled.size;
    if (isOn) record.falseSince ??= replay.clock;
    if (record.tolerance === undefined) return violate(hit, readings) || stop;
    if (isOn) record.alarm ??= startAlarm(hit, readings);
    return stop;
  }

  function silenced(): void {
    endStretch();
    session.allOrders?.noteSilence(record);
  }

  return { handler, invariant: record.name, silenced };
}
