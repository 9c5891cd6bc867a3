/** What a check has found, as plain data. This is what `--json` prints, and the library gives. */
import { inspect } from "node:util";
import type { AllOrders } from "../all-orders/all-orders.js";
import type { InvariantResult } from "../all-orders/invariant-checker.js";
import { withArguments } from "../../replay/expressions/evaluator.js";
import { formatPosition } from "../../replay/node/position.js";
import { Status } from "../../support/errors.js";
import { shellWord } from "../../support/text.js";
import { falseTimeOf, type InvariantRecord, type Occurrence } from "../state/findings.js";
import type { Session } from "../state/session.js";
import type { SessionConfig } from "../api/requests.js";
import type { InvariantReport, OrdersReport, Place, Verdict } from "../api/verdict.js";
import { openMappingsOf } from "./open-mappings.js";

const VERDICTS: Record<number, Verdict["verdict"]> = {
  [Status.fine]: "passed",
  [Status.violated]: "violated",
  [Status.usage]: "error",
  [Status.damaged]: "incomplete",
  [Status.undecided]: "undecided",
};

const MAX_VALUES = 1000;

/** What the check was run on, as the user gave it. */
export interface Subject extends SessionConfig {
  script?: string;
}

/** The shell command that opens the console and goes to `destination`. */
function openCommand(
  { findings }: Session,
  { folder, nodes, symbols = [], script }: Subject,
  destination: string,
): string {
  return [
    ...["friday", "replay", folder.startsWith("-") ? `./${folder}` : folder],
    ...(nodes === undefined ? [] : ["--nodes", nodes]),
    ...symbols.flatMap((path) => ["--symbols", path]),
    // The way there is the same only if the nodes are changed in the same way.
    ...(findings.changes.size > 0 && script !== undefined ? ["-x", script] : []),
    ...["-ex", `goto ${destination}`],
  ]
    .map(shellWord)
    .join(" ");
}

function valuesOf({ readings = [] }: Pick<Occurrence, "readings">): Place["values"] {
  const all = readings.map(({ node, expression, values, value }) => ({
    node,
    expression: withArguments(expression, values),
    value: inspect(value, { breakLength: Infinity, compact: true, depth: 4 }),
  }));
  return [...new Map(all.map((each) => [JSON.stringify(each), each])).values()].slice(0, MAX_VALUES);
}

function ordersReport(session: Session, subject: Subject, result: InvariantResult | undefined): OrdersReport | null {
  if (!result) return null;
  const { verdict, reason = null, method = null, changes = null, witness } = result;
  const position = witness?.positions.length ? `cut ${witness.positions.map(formatPosition).join()}` : "start";
  const command = openCommand(session, subject, position);
  return {
    verdict,
    reason,
    method,
    changes,
    witness: witness ? { values: valuesOf(witness), position, command } : null,
  };
}

/** `output` is what the script printed. */
export function verdictOf(session: Session, subject: Subject, output: string[], allOrders?: AllOrders): Verdict {
  const { findings, replay } = session;
  const place = (at: Occurrence): Place => ({
    node: at.node,
    nodeName: at.nodeName,
    clock: at.clock,
    function: at.function ?? null,
    file: at.file ?? null,
    line: at.line ?? null,
    values: valuesOf(at),
    position: at.position,
    command: openCommand(session, subject, at.position),
  });
  const invariant = (record: InvariantRecord): InvariantReport => ({
    name: record.name,
    within: record.tolerance ?? null,
    evaluations: record.evaluations,
    violations: record.violations,
    firstViolation: record.firstViolation ? place(record.firstViolation) : null,
    falseSince: (record.tolerance === undefined ? undefined : record.falseSince) ?? null,
    ...falseTimeOf(record, replay.clock),
    ...(allOrders && { allOrders: ordersReport(session, subject, allOrders.results.get(record)) }),
  });
  return {
    verdict: VERDICTS[findings.status]!,
    status: findings.status,
    nodes: replay.nodes.map((node) => node.id),
    clock: replay.clock,
    invariants: findings.invariants.map(invariant),
    assertions: [...findings.assertions.values()].map((record) => ({
      ...record,
      firstFailure: place(record.firstFailure),
    })),
    changes: [...findings.changes].map(([node, { clock, what }]) => ({ node, clock, what })),
    openMappings: openMappingsOf(
      replay.recording,
      replay.nodes.map(({ recorded }) => recorded),
    ),
    problems: [...findings.problems],
    errors: findings.errors,
    output,
  };
}
