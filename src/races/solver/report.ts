/** What `friday reconstruct --method solve` says about a node, as text and as JSON. */
import { describeEnding, nodeLabel, type RecordedNode } from "../../recording/recording.js";
import { describePlace, placeJson, type Place } from "../execution/inspect.js";
import { hex, plural, shellWord, table } from "../../support/text.js";
import type { Solution } from "./solution.js";

const MAX_UNKNOWNS = 5;

function describeFound(node: RecordedNode, solution: Solution, places: Place[]): string[] {
  const { accesses, end } = solution.found!;
  const nameOf = (address: number): string =>
    accesses.map((each) => each.address === address && places[each.placeQuery]!.variable).find(Boolean) || hex(address);
  const rows = accesses.map(({ thread, kind, isDelayed, address, value, placeQuery }) => [
    `thread ${thread}`,
    `${kind}s ${(kind !== "commit" && places[placeQuery]!.variable) || nameOf(address)} = ${value}${isDelayed && kind === "write" ? ", delayed" : ""}`,
    kind === "commit" ? "from its store buffer" : describePlace(places[placeQuery]!),
    `goto ${places[placeQuery]!.position}`,
  ]);
  const isCrash = solution.derived !== undefined || node.ending.kind === "signalled";
  return [
    ...table(rows).map((line) => `    ${line}`),
    ...(isCrash ? [`  At the end, thread ${end.thread} crashes ${describePlace(places[end.placeQuery]!)}.`] : []),
    solution.derived
      ? `  Replay it with: friday replay ${shellWord(solution.derived)}`
      : `  Its end: ${describeEnding(node.ending)}.`,
  ];
}

export function describeSolution(node: RecordedNode, solution: Solution, places: Place[]): string[] {
  const { outcome, found, derived, why, unknowns, assertions = 0, statistics, seconds } = solution;
  const under = `under ${solution.model.toUpperCase()}`;
  const effort = `(${statistics.queries} ${statistics.queries === 1 ? "query" : "queries"}, ${seconds.toFixed(1)} s)`;
  const head = (text: string): string => `${nodeLabel(node)}: ${text} ${effort}.`;
  if (found) {
    const { steps, switches, delays } = found;
    const shape = `${plural(steps, "step")}, ${switches} context switch${switches === 1 ? "" : "es"} and ${plural(delays, "delayed store")}`;
    return [
      head(derived ? `an assertion can fail ${under}, after ${shape}` : `solved ${under}, with ${shape}`),
      ...describeFound(node, solution, places),
    ];
  }
  if (outcome === "none" && !derived) return [head(`no schedule ${under} takes these paths to that end`)];
  if (outcome === "none" && assertions === 0)
    return [head("its parallel threads have passed no assertion that another schedule could change")];
  if (outcome === "none")
    return [
      head(
        `no schedule ${under} along these paths fails ${assertions === 1 ? "their assertion" : `any of their ${assertions} assertions`}`,
      ),
    ];
  return [
    head(`${solution.isOutOfTime ? "out of time" : "undecided"} ${under}`),
    ...(why ? [`  ${why[0]!.toUpperCase()}${why.slice(1)}.`] : []),
    ...unknowns.slice(0, MAX_UNKNOWNS).map((each) => `  Left open: ${each}.`),
  ];
}

export function solutionJson(solution: Solution, places: Place[]): object {
  const { outcome, model, found, derived, why = null, unknowns, assertions = null, statistics, seconds } = solution;
  return {
    result: outcome,
    model,
    why,
    unknowns,
    assertions,
    seconds,
    constraints: statistics,
    ...(found && {
      recording: derived ?? null,
      steps: found.steps,
      switches: found.switches,
      delays: found.delays,
      whole: found.isWhole,
      accesses: found.accesses.map(({ placeQuery, isDelayed: delayed, ...rest }) => ({
        ...rest,
        delayed,
        ...placeJson(places[placeQuery]!),
      })),
      end: [{ thread: found.end.thread, ...placeJson(places[found.end.placeQuery]!) }],
    }),
  };
}
