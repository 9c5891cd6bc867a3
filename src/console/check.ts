/** `friday check`: runs a script over the whole recording, and gives the verdict as text, JSON or JUnit. */
import { writeFileSync } from "node:fs";
import { Status, UserError, reason } from "../support/errors.js";
import { plural, printable, toJson } from "../support/text.js";
import { formatClock } from "../support/time.js";
import { Quit } from "./commands/command.js";
import { runToEnd } from "./commands/motion.js";
import type { Findings, InvariantRecord, Occurrence } from "./findings.js";
import { formatLocation } from "./narrator.js";
import type { Say } from "./protocol.js";
import type { Session } from "./session.js";

const VERDICTS: Record<number, string> = {
  [Status.fine]: "passed",
  [Status.violated]: "violated",
  [Status.usage]: "error",
  [Status.damaged]: "incomplete",
  [Status.undecided]: "undecided",
};

interface Case {
  name: string;
  outcome: "passed" | "failure" | "error";
  detail: string;
}

const describeFirst = (first: Occurrence): string =>
  `first on node ${first.node} (${first.nodeName}) at clock ${formatClock(first.clock)} ${formatLocation(first)}`.trimEnd();

function invariantCase({ name, evaluations, violations, firstViolation, falseSince }: InvariantRecord): Case {
  const title = `invariant "${name}"`;
  const count = plural(evaluations, "evaluation");
  if (firstViolation)
    return {
      name: title,
      outcome: "failure",
      detail: `${plural(violations, "violation")} in ${count}, ${describeFirst(firstViolation)}`,
    };
  if (falseSince !== undefined)
    return {
      name: title,
      outcome: "passed",
      detail: `not violated in ${count}, but false from clock ${formatClock(falseSince)} until the recording ends`,
    };
  return evaluations > 0
    ? { name: title, outcome: "passed", detail: `held in ${count}` }
    : { name: title, outcome: "error", detail: "never evaluated" };
}

const judged = ({ invariants, assertions }: Findings): Case[] => [
  ...invariants.map(invariantCase),
  ...[...assertions.values()].map(({ position, message, failures, firstFailure }): Case => {
    const detail = `${plural(failures, "failure")}, ${describeFirst(firstFailure)}${message && `: ${message}`}`;
    return { name: `assertion at ${position}`, outcome: "failure", detail };
  }),
];

function junit(findings: Findings, script: string): string {
  const escape = (text: string): string =>
    printable(text).replace(/[&<>"\n\ufffe\uffff]/g, (c) => (c > "\uff00" ? "?" : `&#${c.charCodeAt(0)};`));
  const faults = [...findings.errors, ...findings.problems].join("\n");
  const cases: Case[] = [
    ...judged(findings),
    { name: "the script runs over the whole recording", outcome: faults ? "error" : "passed", detail: faults },
  ];
  const count = (outcome: Case["outcome"]): number => cases.filter((each) => each.outcome === outcome).length;
  const totals = `tests="${cases.length}" failures="${count("failure")}" errors="${count("error")}"`;
  const lines = cases.map(({ name, outcome, detail }) => {
    const opening = `    <testcase classname="${escape(script)}" name="${escape(name)}"`;
    return outcome === "passed" ? `${opening}/>` : `${opening}><${outcome} message="${escape(detail)}"/></testcase>`;
  });
  const suite = [`  <testsuite name="${escape(script)}" ${totals}>`, ...lines, "  </testsuite>"];
  return ['<?xml version="1.0" encoding="UTF-8"?>', `<testsuites ${totals}>`, ...suite, "</testsuites>", ""].join("\n");
}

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

export function writeJunit(session: Session, script: string, path: string): void {
  try {
    writeFileSync(path, junit(session.findings, script));
  } catch (error) {
    session.fail(new UserError(`cannot write ${path}: ${reason(error)}`));
  }
}

export function sayVerdict({ findings, replay }: Session, say: Say): void {
  const { status } = findings;
  if (status === Status.usage) return;
  for (const { name, outcome, detail } of judged(findings))
    say(`${name}: ${detail}`, outcome === "passed" ? "plain" : "bad");
  const extent = `${plural(replay.nodes.length, "node")} replayed to clock ${formatClock(replay.clock)}`;
  const verdict =
    status === Status.fine ? "PASSED" : status === Status.violated ? "FAILED" : VERDICTS[status]!.toUpperCase();
  say(`${verdict}: ${extent}.`, status === Status.fine ? "good" : "bad");
}

/** `output` is what the script printed. */
export function jsonVerdict({ findings, replay }: Session, output: string[]): string {
  const place = (at: Occurrence | undefined): object | null =>
    at
      ? {
          node: at.node,
          nodeName: at.nodeName,
          clock: at.clock,
          function: at.function ?? null,
          file: at.file ?? null,
          line: at.line ?? null,
        }
      : null;
  const verdict = {
    verdict: VERDICTS[findings.status],
    status: findings.status,
    nodes: replay.nodes.map((node) => node.id),
    clock: replay.clock,
    invariants: findings.invariants.map((record) => ({
      ...record,
      firstViolation: place(record.firstViolation),
      falseSince: record.falseSince ?? null,
    })),
    assertions: [...findings.assertions.values()].map((record) => ({
      ...record,
      firstFailure: place(record.firstFailure),
    })),
    changes: [...findings.changes].map(([node, { clock, what }]) => ({ node, clock, what })),
    problems: [...findings.problems],
    errors: findings.errors,
    output,
  };
  return toJson(verdict);
}
