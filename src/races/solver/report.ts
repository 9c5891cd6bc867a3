/** What `friday reconstruct --method solve` says about a node, as text and as JSON. */
import { describeEnding, nodeLabel, type RecordedNode } from "../../recording/recording.js";
import { describePlace, placeJson, type Place } from "../execution/inspect.js";
import { groupBy } from "../../support/collections.js";
import { hex, plural, shellWord, table } from "../../support/text.js";
import { demangle } from "./demangle.js";
import { describeSite } from "./inputs/program.js";
import type { Omission, Scope } from "./scope.js";
import type { Solution } from "./solution.js";

type Found = NonNullable<Solution["found"]>;

const MAX_UNKNOWNS = 5;
/** The text lists so many omissions of each kind. The JSON has them all. */
const MAX_OMISSIONS = 10;

const HEADLINES: Record<NonNullable<Found["failure"]>, string> = {
  assertion: "an assertion can fail",
  "null dereference": "a null pointer can be dereferenced",
  "bad pointer": "a bad pointer can be dereferenced",
  "division by zero": "a division by zero can happen",
  "use after free": "a use after free can happen",
  "double free": "a double free can happen",
  deadlock: "a deadlock can happen",
};

const capitalised = (text: string): string => text[0]!.toUpperCase() + text.slice(1);

function describeWait(
  { object, peer, hasPeerEnded }: NonNullable<Found["end"][number]["wait"]>,
  name?: string,
): string {
  if (object === "thread") return `waits for ${peer ? `thread ${peer}` : "a thread"} to end`;
  if (object === "condition") return `waits for a signal on ${name} that never comes`;
  const owner = peer ? `, which thread ${peer} ${hasPeerEnded ? "held when it ended" : "holds"},` : "";
  return `waits for ${name ?? (object === "mutex" ? "a mutex" : "other threads")}${owner}`;
}

function describeFound(node: RecordedNode, solution: Solution, places: Place[]): string[] {
  const { accesses, end, failure } = solution.found!;
  const nameOf = (address: number): string =>
    [...accesses, ...end].map((each) => each.address === address && places[each.placeQuery]!.variable).find(Boolean) ||
    hex(address);
  const rows = accesses.map(({ thread, kind, isDelayed, address, value, placeQuery }) => {
    const name = (kind !== "commit" && places[placeQuery]!.variable) || nameOf(address);
    const object = kind === "free" ? `the block at ${hex(address)}` : kind === "wait" ? `on ${name}` : name;
    return [
      `thread ${thread}`,
      `${kind}s ${object}${value ? ` = ${value}` : ""}${isDelayed && kind === "write" ? ", delayed" : ""}`,
      kind === "commit" ? "from its store buffer" : describePlace(places[placeQuery]!),
      `goto ${places[placeQuery]!.position}`,
    ];
  });
  const ends = end.map(({ thread, wait, address, placeQuery }) => {
    const place = places[placeQuery]!;
    const name = address === undefined ? undefined : (place.variable ?? nameOf(address));
    const action = wait
      ? describeWait(wait, name)
      : failure === "double free"
        ? "frees that block again"
        : failure === "use after free"
          ? `uses ${name ? `${name}, in that block,` : "that block"}`
          : "crashes";
    return `  At the end, thread ${thread} ${action} ${describePlace(wait ? { ...place, within: undefined } : place)}.`;
  });
  return [
    ...table(rows).map((line) => `    ${line}`),
    ...(failure || node.ending.kind === "signalled" ? ends : []),
    solution.derived
      ? `  Replay it with: friday replay ${shellWord(solution.derived)}`
      : `  Its end: ${describeEnding(node.ending)}.`,
  ];
}

function describeOmission({ kind, thread, place, why }: Omission): string {
  const where = describeSite(place);
  if (kind === "thread") return `thread ${thread} had not finished when the program ended: its path ends ${where}`;
  if (kind === "signal") return `that the signal ${where} wakes only one of the waiting threads`;
  if (kind === "timeout") return `that the timed wait ${where} runs out where it did not, or the reverse`;
  return kind === "branch"
    ? `the other side of the branch ${where}`
    : `what thread ${thread} does after it is ${where}, as ${why}`;
}

function describeScope({ failures, threads, schedules, leftOut }: Scope, solution: Solution): string[] {
  const { assertions = 0, outcome } = solution;
  const paths = `the recorded paths of ${plural(threads, "thread")}`;
  const omissions = [...groupBy(leftOut, ({ kind }) => kind).values()].flatMap((group) => [
    ...group.slice(0, MAX_OMISSIONS).map(describeOmission),
    ...(group.length > MAX_OMISSIONS ? [`${group.length - MAX_OMISSIONS} more of that kind, which --json lists`] : []),
  ]);
  const proved = `  Proved: no schedule along ${paths} fails ${assertions === 1 ? "their assertion" : `any of their ${assertions} assertions`}.`;
  return [
    ...(outcome !== "none"
      ? []
      : assertions > 0
        ? [proved]
        : [`  Nothing is proved: on ${paths}, no assertion tests a shared value directly.`]),
    `  Searched: ${plural(schedules, "schedule")} with the recorded input, on and off those paths, for: ${failures.join(", ")}.`,
    ...[...omissions, "all other schedules, other input, and what runs after main"].map(
      (text) => `  Left out: ${text}.`,
    ),
  ];
}

function describe(node: RecordedNode, solution: Solution, places: Place[]): string[] {
  const { outcome, found, why, unknowns, scope, statistics, seconds } = solution;
  const under = `under ${solution.model.toUpperCase()}`;
  const effort = `(${statistics.queries} ${statistics.queries === 1 ? "query" : "queries"}, ${seconds.toFixed(1)} s)`;
  const head = (text: string): string => `${nodeLabel(node)}: ${text} ${effort}.`;
  if (found) {
    const { steps, switches, delays, failure } = found;
    const shape = `${plural(steps, "step")}, ${switches} context switch${switches === 1 ? "" : "es"} and ${plural(delays, "delayed store")}`;
    return [
      head(failure ? `${HEADLINES[failure]} ${under}, after ${shape}` : `solved ${under}, with ${shape}`),
      ...describeFound(node, solution, places),
    ];
  }
  if (outcome === "none" && !scope) return [head(`no schedule ${under} takes these paths to that end`)];
  const verdict = solution.isOutOfTime ? "out of time" : "undecided";
  return [
    head(outcome === "none" ? `no failure was found ${under}, within this scope` : `${verdict} ${under}`),
    ...(why ? [`  ${capitalised(why)}.`] : []),
    ...(outcome === "none" ? [] : unknowns.slice(0, MAX_UNKNOWNS).map((each) => `  Left open: ${each}.`)),
    ...(scope ? describeScope(scope, solution) : []),
  ];
}

export const describeSolution = (node: RecordedNode, solution: Solution, places: Place[]): string[] =>
  describe(node, solution, places).map(demangle);

const scopeJson = ({ leftOut, ...rest }: Scope, model: string): object => ({
  model,
  ...rest,
  leftOut: leftOut.map(({ kind, thread, place, why }) => ({
    kind,
    thread,
    function: demangle(place.function),
    file: place.source?.file ?? null,
    line: place.source?.line ?? null,
    why: demangle(why),
  })),
});

export function solutionJson(solution: Solution, places: Place[]): object {
  const {
    outcome,
    model,
    found,
    derived,
    why = null,
    unknowns,
    assertions = null,
    scope,
    statistics,
    seconds,
  } = solution;
  return {
    result: outcome,
    model,
    why,
    unknowns,
    assertions,
    ...(scope && { scope: scopeJson(scope, model) }),
    seconds,
    constraints: statistics,
    ...(found && {
      recording: derived ?? null,
      failure: found.failure ?? null,
      steps: found.steps,
      switches: found.switches,
      delays: found.delays,
      whole: found.isWhole,
      accesses: found.accesses.map(({ placeQuery, isDelayed: delayed, value = null, ...rest }) => ({
        ...rest,
        value,
        delayed,
        ...placeJson(places[placeQuery]!),
      })),
      end: found.end.map(({ thread, wait, placeQuery }) => ({
        thread,
        ...(wait && { waitsFor: wait.object, peer: wait.peer ?? null, peerEnded: wait.hasPeerEnded }),
        ...placeJson(places[placeQuery]!),
      })),
    }),
  };
}
