/** What happens at a hit: a plain stop, or a body. */
import type { ReplayNode } from "../../replay/node/node.js";
import { formatPosition } from "../../replay/node/position.js";
import { frameOf, type Hit, type Reaction } from "../../replay/probes/probe.js";
import type { Body, Result } from "../script/sandbox.js";
import { ScriptError, formatPosition as formatScriptPosition } from "../script/source.js";
import type { Reading, ScriptContext } from "../script/view.js";
import { memo } from "../../support/collections.js";
import { Interrupted } from "../../support/errors.js";
import type { Occurrence } from "../state/findings.js";
import { probeTitle } from "../state/stop-printer.js";
import type { Session } from "../state/session.js";

export const occurrence = ({ replay }: Session, node: ReplayNode, hit: Hit | undefined): Occurrence => ({
  node: node.id,
  nodeName: node.name,
  clock: replay.clock,
  position: formatPosition(replay.position),
  ...(hit && replay.locate(hit.writer, hit.pc)),
});

/**
 * A reverse search prints a hit only after it has travelled back there, when the old value can no longer be read. So
 * during one, this returns a copy of the hit whose values are formatted already.
 */
export function withValuesKept({ replay }: Session, hit: Hit): Hit {
  const description = replay.timeline.isSearching ? hit.change?.describe() : undefined;
  return description ? { ...hit, change: { ...hit.change!, describe: () => description } } : hit;
}

/**
 * Makes the node the current one, and has `printStop` say why the replay stops. During time travel nothing stops, and
 * the timeline is only told that a stop lies here. Returns whether the replay stops.
 */
function stopOn(session: Session, node: ReplayNode, printStop: () => void): boolean {
  const { timeline } = session.replay;
  const announce = (): void => {
    session.current = node;
    printStop();
  };
  if (timeline.isTravelling) timeline.noteStop(announce);
  else announce();
  return !timeline.isTravelling;
}

/** A check, and a `goto` over time not replayed before, show only the first violation of each kind, and go on. */
export function stopForViolation(session: Session, node: ReplayNode, isFirst: boolean, printStop: () => void): boolean {
  const { timeline } = session.replay;
  if (!timeline.isSilent) session.findings.sawViolation = true;
  if (timeline.isSilent || !(session.checking || timeline.isTravelling)) return stopOn(session, node, printStop);
  session.current = node;
  if (isFirst) printStop();
  return false;
}

/** Notes a failed `assert`, if the run had one, and says whether the replay should stop for it. */
export function noteFailedAssertion(session: Session, { assertion }: Result, { node, hit }: ScriptContext): boolean {
  if (!assertion) return false;
  const position = formatScriptPosition(assertion.span);
  const record = memo(session.findings.assertions, position, () => ({
    position,
    message: assertion.message,
    failures: 0,
    firstFailure: occurrence(session, node, hit),
  }));
  const kept = hit && withValuesKept(session, hit);
  const failure = `${position}: assertion failed${assertion.message && `: ${assertion.message}`}`;
  session.hitLog.violation(node, failure);
  return stopForViolation(session, node, record.failures++ === 0, () => {
    session.say(failure, "bad");
    if (kept) session.stopPrinter.hit(kept);
  });
}

/** Runs a body for a hit. `stop` says that the body, or a failed assertion in it, wants the replay stopped. */
export function runBody(
  session: Session,
  body: Body,
  hit: Hit,
  readings?: Reading[],
): Omit<Result, "stopRequested"> & { stop: boolean } {
  const { trigger } = hit.probe;
  const scope = trigger.kind === "watch" ? (trigger.binding ?? "global") : "frame";
  const context: ScriptContext = { node: hit.node, scope, hit, readings };
  let result: Result;
  try {
    result = session.sandbox.call(body, context);
  } catch (error) {
    if (!session.replay.timeline.isSilent) session.current = hit.node;
    const during = `the body of ${probeTitle(hit.probe).toLowerCase()} ${session.stopPrinter.where(hit.node)}`;
    if (error instanceof Interrupted) session.say(`Abandoned ${during}.`, "warning");
    else if (error instanceof ScriptError) error.message += `\n  in ${during}`;
    throw error;
  }
  const { value, assertion, stopRequested } = result;
  const stop = assertion
    ? noteFailedAssertion(session, result, context) || stopRequested
    : stopRequested && stopAt(session, hit);
  return { value, assertion, stop };
}

function stopAt(session: Session, hit: Hit): boolean {
  const { probe } = hit;
  const kept = withValuesKept(session, hit);
  return stopOn(session, hit.node, () => {
    if (probe.category && probe.trigger.kind === "break" && probe.trigger.temporary)
      session.replay.probes.delete(probe, [...probe.nodes]);
    session.stopPrinter.hit(kept);
  });
}

/** A probe without a body stops at each hit and, as in GDB, when the frame of the locals that it watches is gone. */
export const probeReaction = (session: Session, body: Body | undefined): Reaction => ({
  handler: (hit) => (body ? runBody(session, body, hit).stop : stopAt(session, hit)),
  onFrameGone: (probe, node) =>
    !body &&
    stopOn(session, node, () => {
      const why = `the frame of ${frameOf(probe)!.function} is gone`;
      session.replay.probes.delete(probe, [node]);
      session.say(`${probeTitle(probe)} deleted ${session.stopPrinter.where(node)}, as ${why}.`, "heading");
      session.stopPrinter.position(node);
    }),
});
