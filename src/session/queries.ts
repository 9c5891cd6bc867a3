/** The requests that programs make. What the session says meanwhile is returned, and not shown. */
import { formatPosition } from "../replay/node/position.js";
import { Status, UserError } from "../support/errors.js";
import type { Requests, SessionConfig } from "./api/requests.js";
import type { Outcome } from "./api/results.js";
import type { Verdict } from "./api/verdict.js";
import { runCheck } from "./check.js";
import { noteFailedAssertion } from "./commands/handlers.js";
import { verdictOf, type Subject } from "./report/verdict.js";
import { toCloneable } from "./script/transport.js";
import { ReplayView, type ScriptContext } from "./script/view.js";
import type { Session } from "./state/session.js";

interface Transcript {
  /** All that the console would have shown. */
  lines: string[];
  /** Of that, what scripts printed. */
  output: string[];
}

function withTranscript<T>(session: Session, work: (transcript: Transcript) => T): T {
  const lines: string[] = [];
  const output: string[] = [];
  const say = (text: string): void => void lines.push(text);
  const print = (line: string): void => {
    lines.push(line);
    output.push(line);
  };
  return session.redirect({ say, print }, () => work({ lines, output }));
}

const inCurrentFrame = ({ current }: Session): ScriptContext => ({ node: current, scope: "frame" });

export function describe({ replay, findings }: Session): ReturnType<Requests["describe"]> {
  return {
    nodes: new ReplayView(replay).describeNodes(),
    duration: replay.recording.duration,
    warnings: [...replay.recording.warnings, ...findings.problems],
  };
}

export function run(session: Session, commands: string): Outcome {
  const { replay, findings } = session;
  return withTranscript(session, ({ lines, output }) => {
    const knownProblems = findings.problems.size;
    session.executeSource({ name: "commands", text: commands });
    if (findings.problems.size > knownProblems) throw new UserError([...findings.problems].at(-1)!, Status.damaged);
    const { clock, position, finished } = replay;
    const node = session.current.id;
    return { output, text: lines.join("\n"), clock, position: formatPosition(position), node, finished };
  });
}

export function read(session: Session, node: number | string, expression: string): unknown {
  if (expression.includes("\0")) throw new UserError("An expression cannot hold a NUL.");
  const view = new ReplayView(session.replay);
  return toCloneable(view.read(inCurrentFrame(session), view.node(node), expression, []));
}

export function evaluate(session: Session, code: string): unknown {
  const context = inCurrentFrame(session);
  return withTranscript(session, ({ lines }) => {
    const result = session.sandbox.evaluate(session.compile({ name: "code", text: code }), context);
    noteFailedAssertion(session, result, context);
    if (result.assertion) throw new UserError(lines.join("\n"), Status.violated);
    return result.value;
  });
}

function checkQuietly(session: Session, subject: Subject, setUp?: () => void): Verdict {
  return withTranscript(session, ({ output }) => {
    runCheck(session, setUp);
    return verdictOf(session, subject, output);
  });
}

export const check = (session: Session, config: SessionConfig, text?: string): Verdict =>
  checkQuietly(
    session,
    config,
    text === undefined ? undefined : () => session.executeSource({ name: "commands", text }),
  );

export const checkFile = (session: Session, config: SessionConfig, path: string): Verdict =>
  checkQuietly(session, { ...config, script: path }, () => session.executeFile(path));
