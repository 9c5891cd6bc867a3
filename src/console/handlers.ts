/** What happens at a hit: a plain stop, a body, or the check of an invariant. */
import type { ReplayNode } from "../replay/node.js";
import { frameOf, type Handler, type Hit, type Reaction } from "../replay/probes/probe.js";
import type { Alarm, Location } from "../replay/replay.js";
import type { Code } from "../script/compiler.js";
import type { Body, Result } from "../script/sandbox.js";
import { ScriptError, formatPosition } from "../script/source.js";
import type { Reading, Situation } from "../script/view.js";
import { memo } from "../support/collections.js";
import { Interrupted } from "../support/errors.js";
import { formatClock } from "../support/time.js";
import type { InvariantRecord, Occurrence } from "./findings.js";
import { probeTitle } from "./narrator.js";
import type { Session } from "./session.js";

const occurrence = (node: ReplayNode, clock: number, location?: Location): Occurrence => ({
  node: node.id,
  nodeName: node.name,
  clock,
  ...location,
});

/** Notes a failed `assert`, if the run had one, and says whether the replay should stop for it. */
export function judgeAssertion(session: Session, { assertion }: Result, { node, hit }: Situation): boolean {
  if (!assertion) return false;
  const { replay, findings, narrator } = session;
  const position = formatPosition(assertion.span);
  const record = memo(findings.assertions, position, () => ({
    position,
    message: assertion.message,
    failures: 0,
    firstFailure: occurrence(node, replay.clock, hit && replay.locate(hit.writer, hit.pc)),
  }));
  if (record.failures++ > 0 && session.checking) return false;
  session.say(`${position}: assertion failed${assertion.message && `: ${assertion.message}`}`, "bad");
  if (hit) narrator.hit(hit);
  session.current = node;
  return !session.checking;
}

/** Runs a body for a hit. `stop` says that the body, or a failed assertion in it, wants the replay stopped. */
function runBody(session: Session, body: Body, hit: Hit, readings?: Reading[]): Result & { stop: boolean } {
  const { trigger } = hit.probe;
  const scope = trigger.kind === "watch" ? (trigger.binding ?? "global") : "frame";
  const situation: Situation = { node: hit.node, scope, hit, readings };
  let result: Result;
  try {
    result = session.sandbox.call(body, situation);
  } catch (error) {
    session.current = hit.node;
    const during = `the body of ${probeTitle(hit.probe).toLowerCase()} ${session.narrator.where(hit.node)}`;
    if (error instanceof Interrupted) session.say(`Abandoned ${during}.`, "warning");
    else if (error instanceof ScriptError) error.message += `\n  in ${during}`;
    throw error;
  }
  if (result.stopRequested && !result.assertion) stopAt(session, hit);
  return { ...result, stop: judgeAssertion(session, result, situation) || result.stopRequested };
}

function stopAt(session: Session, hit: Hit): true {
  session.current = hit.node;
  session.narrator.hit(hit);
  return true;
}

/** Without a body, it stops: also when the frame of its locals is gone, as in GDB. */
export const probeReaction = (session: Session, body: Body | undefined): Reaction => ({
  handler: (hit) => (body ? runBody(session, body, hit).stop : stopAt(session, hit)),
  outlived(probe, node) {
    if (body) return false;
    session.current = node;
    const where = session.narrator.where(node);
    session.say(
      `${probeTitle(probe)} deleted ${where}, as the frame of ${frameOf(probe)!.function} is gone.`,
      "heading",
    );
    session.narrator.position(node);
    return true;
  },
});

/** With `tolerance`, the invariant may be false for that long. */
export function invariantHandler(
  session: Session,
  record: InvariantRecord,
  body: Code,
  tolerance: number | undefined,
): Handler {
  const { replay, narrator } = session;
  const heading = `Invariant "${record.name}" violated`;
  /** Set from the hit that makes it false to the one that makes it true again. */
  let alarm: Alarm | undefined;

  /** A check shows only the first violation, and goes on. */
  function violated(node: ReplayNode, locate: () => Location, show: () => void): boolean {
    record.firstViolation ??= occurrence(node, replay.clock, locate());
    if (record.violations++ === 0 || !session.checking) show();
    session.current = node;
    return !session.checking;
  }

  function startAlarm({ node, writer, pc, probe }: Hit, duration: number): Alarm {
    const [since, location] = [replay.clock, replay.locate(writer, pc)];
    const show = (): void => {
      session.say(
        `${heading} at clock ${formatClock(replay.clock)}: it has been false since a hit ${narrator.where(node, since)}`,
        "bad",
      );
      narrator.location(node, location);
    };
    const isActive = (): boolean => probe.nodes.size > probe.disabled.size;
    const started = { clock: since + duration, fire: () => isActive() && violated(node, () => location, show) };
    replay.alarms.add(started);
    return started;
  }

  return (hit) => {
    const { value, stop, assertion } = runBody(session, body, hit);
    if (assertion) return stop;
    record.evaluations++;
    if (value === undefined)
      throw new ScriptError(
        `the invariant "${record.name}" returned nothing. End its body with "return" and a condition.`,
        { ...body.span, start: body.span.start - 1, end: body.span.start },
      );
    if (value) {
      if (alarm) replay.alarms.delete(alarm);
      alarm = record.falseSince = undefined;
    } else if (tolerance !== undefined) {
      record.falseSince ??= replay.clock;
      alarm ??= startAlarm(hit, tolerance);
    } else {
      return (
        violated(
          hit.node,
          () => replay.locate(hit.writer, hit.pc),
          () => narrator.hit(hit, heading, "bad"),
        ) || stop
      );
    }
    return stop;
  };
}
