/** A verdict in words: one case for each invariant and each failed assertion. */
import { Status } from "../../support/errors.js";
import { plural } from "../../support/text.js";
import { formatClock } from "../../support/time.js";
import { formatLocation } from "../state/stop-printer.js";
import type { Say } from "../api/output.js";
import type { AssertionReport, InvariantReport, Place, Verdict } from "../api/verdict.js";
import { describeOpenMappings } from "./open-mappings.js";

export interface Case {
  name: string;
  outcome: "passed" | "failure" | "error";
  summary: string;
  details: string[];
}

const MAX_VALUES_SHOWN = 20;

function describeFirst({ node, nodeName, clock, function: name, file, line }: Place): string {
  const location = formatLocation({ function: name ?? undefined, file: file ?? undefined, line: line ?? undefined });
  return `first on node ${node} (${nodeName}) at clock ${formatClock(clock)} ${location}`.trimEnd();
}

function placeDetails({ values, command }: Pick<Place, "values" | "command">): string[] {
  const shown = values
    .slice(0, MAX_VALUES_SHOWN)
    .map(({ node, expression, value }) => `@${node}(${expression}) = ${value}`);
  if (values.length > shown.length)
    shown.push(`and ${plural(values.length - shown.length, "more value")}, which --json has`);
  return [...shown.map((line, i) => `${i === 0 ? "read" : "    "} ${line}`), `open with: ${command}`];
}

function invariantCase(report: InvariantReport): Case {
  const { evaluations, violations, firstViolation, falseSince, falseTime, falseShare, longestFalse } = report;
  const name = `invariant "${report.name}"`;
  const count = plural(evaluations, "evaluation");
  const share = `false ${(100 * falseShare).toFixed(2)}% of the time, for at most ${formatClock(longestFalse)} at once`;
  if (firstViolation) {
    const summary = `${plural(violations, "violation")} in ${count}, ${describeFirst(firstViolation)}`;
    return { name, outcome: "failure", summary, details: [share, ...placeDetails(firstViolation)] };
  }
  if (evaluations === 0) return { name, outcome: "error", summary: "never evaluated", details: [] };
  const summary =
    falseSince === null
      ? `held in ${count}`
      : `not violated in ${count}, but false from clock ${formatClock(falseSince)} until the recording ends`;
  const scope =
    report.allOrders === null ? ['only in this ordering: --all-orders leaves out "break" and "within"'] : [];
  return { name, outcome: "passed", summary, details: [...(falseTime > 0 ? [share] : []), ...scope] };
}

function ordersCases({ name: subject, allOrders }: InvariantReport): Case[] {
  if (!allOrders) return [];
  const { verdict, reason, method, changes, witness } = allOrders;
  const summaries = {
    holds: `holds (${plural(changes ?? 0, "change")}, method: ${method})`,
    violated: "can be violated",
    undecided: "undecided",
    refused: "refused",
    error: "fails",
  };
  return [
    {
      name: `invariant "${subject}" in all orderings`,
      outcome: verdict === "holds" ? "passed" : verdict === "violated" ? "failure" : "error",
      summary: summaries[verdict] + (reason ? `: ${reason}` : ""),
      details: witness ? placeDetails(witness) : [],
    },
  ];
}

const assertionCase = ({ position, message, failures, firstFailure }: AssertionReport): Case => ({
  name: `assertion at ${position}`,
  outcome: "failure",
  summary: `${plural(failures, "failure")}, ${describeFirst(firstFailure)}${message && `: ${message}`}`,
  details: placeDetails(firstFailure),
});

export const casesOf = ({ invariants, assertions }: Verdict): Case[] => [
  ...invariants.flatMap((report) => [invariantCase(report), ...ordersCases(report)]),
  ...assertions.map(assertionCase),
];

export function sayVerdict(verdict: Verdict, say: Say): void {
  const { status, nodes, clock, changes } = verdict;
  if (status === Status.usage && !verdict.invariants.some(({ allOrders }) => allOrders)) return;
  for (const { name, outcome, summary, details } of casesOf(verdict)) {
    say(`${name}: ${summary}`, outcome === "passed" ? "plain" : "bad");
    for (const line of details) say(`  ${line}`);
  }
  for (const { node, clock: at, what } of changes)
    say(`node ${node} was changed, first at clock ${formatClock(at)} by: ${what}`);
  for (const line of describeOpenMappings(verdict.openMappings)) say(line);
  const word = status === Status.violated ? "FAILED" : verdict.verdict.toUpperCase();
  say(
    `${word}: ${plural(nodes.length, "node")} replayed to clock ${formatClock(clock)}.`,
    status === Status.fine ? "good" : "bad",
  );
}
