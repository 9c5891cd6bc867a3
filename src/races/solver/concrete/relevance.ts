/**
 * Picks the accesses that the report shows as the cause of a failure.
 *
 * It computes a backward dynamic slice from the failing thread's last decisions: from a value to the reads that it was
 * computed from, from a read to the write that it saw, and from a write to its value and to the decision that led to
 * it. An access in that set is shown if the previous or the next write to its address is another thread's, and so is
 * that write.
 */
import { isSystemHeader } from "../../../support/system-files.js";
import type { Step, Trace } from "../symbolic/step.js";
import { Kind, isKnown, type Term, type Value } from "../values/terms.js";
import { overlaps, type Entry } from "./machine.js";

const MAX_ACCESSES = 12;
const MAX_VISITED = 400;
const LAST_DECISIONS = 2;

const conditionsOf = ({ terms }: Step): Value[] => terms.filter(({ kind }) => kind === Kind.branch).map(({ a }) => a);
const writes = ({ accesses }: Entry): boolean => accesses.at(-1)!.writes;

export function relevantSteps(history: Entry[], failing: Trace | undefined): Set<Step> {
  const entries = history.filter(({ step, accesses }) => !step.isCall && accesses.length > 0);
  const readers = new Map(
    entries.flatMap((entry) => (entry.kind === "commit" ? [] : [[entry.step.terms[0]!, entry] as const])),
  );
  const reached = new Set<Entry>();
  const seen = new Set<Term>();
  const follow = (values: Value[]): void => {
    while (values.length > 0) {
      const value = values.pop()!;
      if (isKnown(value) || seen.has(value)) continue;
      seen.add(value);
      if (readers.has(value)) reached.add(readers.get(value)!);
      else values.push(value.a, value.b, value.c);
    }
  };

  const decisions = history.filter(({ step }) => step.trace === failing && conditionsOf(step).length > 0).reverse();
  const sites = [...new Set(decisions.map(({ step }) => step.site))].slice(0, LAST_DECISIONS);
  const crash = failing?.at(failing.position);
  follow(crash?.mayCrash ? crash.terms.map(({ a }) => a) : []);
  for (const site of sites) follow(conditionsOf(decisions.find(({ step }) => step.site === site)!.step));
  // What a library's header does with a thread's own data, as in a destructor, explains nothing.
  const isOwnCode = ({ step: { site } }: Entry): boolean =>
    site.source !== undefined && !isSystemHeader(site.source.file);
  const isShared = ({ step, accesses }: Entry): boolean =>
    entries.some((other) => other.step.trace !== step.trace && overlaps(other.accesses[0]!, accesses[0]!));
  const found = new Set([...reached].filter((entry) => isOwnCode(entry) || isShared(entry)).map(({ step }) => step));

  for (const entry of reached) {
    if (found.size >= MAX_ACCESSES || reached.size > MAX_VISITED) break;
    const { step, accesses } = entry;
    const conflicting = entries.filter(
      (other) => overlaps(other.accesses.at(-1)!, accesses.at(-1)!) && (other === entry || writes(other)),
    );
    const counts = (other: Entry): boolean => other.kind !== "delayed" || other.step.trace === step.trace;
    const at = conflicting.indexOf(entry);
    const source = conflicting.slice(0, at).findLast(counts);
    const next = conflicting.slice(at + 1).find((other) => other.step !== step);
    const overtaken = conflicting.slice(0, at).findLast(({ kind }) => kind === "delayed");
    const isPending =
      overtaken && !conflicting.slice(0, at).some((other) => other.kind === "commit" && other.step === overtaken.step);
    for (const other of [source, next, isPending ? overtaken : undefined])
      if (other && other.step.trace !== step.trace) found.add(step).add(other.step);
    if (source && !accesses[0]!.writes) reached.add(entries.find((other) => other.step === source.step)!);
    if (!writes(entry)) continue;
    const before = history.findLast((other) => other.step.trace === step.trace && other.step.index === step.index - 1);
    follow([
      ...step.terms.filter(({ kind }) => kind === Kind.write).map(({ b }) => b),
      ...(before ? conditionsOf(before.step) : []),
    ]);
  }
  return found;
}
