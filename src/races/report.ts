/** What `friday reconstruct` says about each node, as text and as JSON. */
import { describeOtherSleeps } from "../recording/describe.js";
import { describeEnding, isIncomplete, nodeLabel } from "../recording/recording.js";
import { describeSolution, solutionJson } from "./solver/report.js";
import { Status } from "../support/errors.js";
import { hex, plural, table } from "../support/text.js";
import { describeCycles, describeWait, findCycles, waitJson, type WaitingThread } from "./execution/describe-waits.js";
import { describePlace, placeJson, type Place } from "./execution/inspect.js";
import type { Result } from "./reconstruct.js";
import type { Finding } from "./search/finalize.js";

type Searched = Extract<Result, { kind: "found" | "unfinished" }>;

export function statusOf(result: Result): number {
  if (result.kind === "refused") return result.status;
  const outcome = result.kind === "solved" ? result.solution.outcome : result.kind;
  if (outcome === "none") return Status.violated;
  if (outcome === "unfinished") return Status.undecided;
  return isIncomplete(result.node.ending) ? Status.damaged : Status.fine;
}

const HEADINGS = {
  failure: "The failure depends on these accesses:",
  nearby: "The order of the calls is enough. This is only a value that the thread took from another near its end:",
};

const LAST_WRITERS = {
  itself: (name: string) => `The thread itself wrote ${name} last.`,
  nobody: (name: string) => `No thread had written ${name} since the program began to have threads.`,
  unknown: (name: string) => `Who wrote ${name} last is unknown.`,
};

function describeAccesses(all: Finding["accesses"], places: Place[]): string[] {
  type Access = (typeof all)[number];
  const placeOf = ({ placeQuery }: Access): Place | undefined => places[placeQuery ?? -1];
  const nameOf = (access: Access): string =>
    [access, ...all.filter(({ address, size }) => address === access.address && size === access.size)]
      .map((each) => placeOf(each)?.variable)
      .find(Boolean) ?? hex(access.address);
  // The parts of a library's object, such as the two ends of a vector, all have its name.
  const written = new Set(all.filter(({ lastWriter }) => lastWriter === "other").map(nameOf));
  const accesses = all.filter((each) => !each.lastWriter || each.lastWriter === "other" || !written.has(nameOf(each)));
  const rows = accesses.map((access) => {
    const { thread, kind, release } = access;
    const place = placeOf(access);
    return [
      `thread ${thread}`,
      `${release ? `${release}s the memory of` : `${kind}s`} ${nameOf(access)}`,
      ...(place ? [describePlace(place), `goto ${place.position}`] : ["at a place that is unknown", ""]),
    ];
  });
  const notes = accesses.flatMap((access) =>
    access.lastWriter && access.lastWriter !== "other" ? LAST_WRITERS[access.lastWriter](nameOf(access)) : [],
  );
  return [...table(rows), ...new Set(notes)].map((line) => `    ${line}`.trimEnd());
}

function describeFinding({ role, preemption, accesses }: Finding, places: Place[]): string[] {
  const lines = describeAccesses(accesses, places);
  if (!preemption) return lines.length > 0 ? [`  ${HEADINGS[role as keyof typeof HEADINGS]}`, ...lines] : [];
  const {
    thread,
    to,
    point: { operation },
    isAtStart,
    placeQuery,
  } = preemption;
  const place = places[placeQuery]!;
  const call =
    operation &&
    `${operation.returned ? "after" : "before"} ${operation.name}(${place.variable ?? (operation.object === undefined ? "..." : hex(operation.object))}) `;
  const where =
    isAtStart && !place.function ? "at its start" : describePlace(operation ? { ...place, within: undefined } : place);
  const takers = to.length === 1 ? `thread ${to[0]} runs` : `threads ${to.join(", ")} run`;
  return [`  Thread ${thread} is preempted ${call ?? ""}${where}, and ${takers} (goto ${place.position}).`, ...lines];
}

const waitersOf = ({ stuck, places }: Searched): WaitingThread[] =>
  stuck.map(({ thread, placeQuery }) => ({ thread, place: places[placeQuery]! }));

function describeSearch(result: Searched): string[] {
  const {
    node,
    kind,
    reached,
    eventCount,
    preemptions,
    tally,
    seconds,
    findings,
    stuck,
    places,
    failure,
    otherSleeps,
  } = result;
  const effort = `${tally.tries} ${tally.tries === 1 ? "try" : "tries"}, ${seconds.toFixed(1)} s`;
  if (kind === "unfinished")
    return [
      `${nodeLabel(node)}: ${result.isExhausted ? "the search has nothing left to try" : result.wasStopped ? "stopped" : "out of time"} after ${reached} of ${plural(eventCount, "event")} (${effort}).`,
      ...(failure ? [`  Next, ${failure.text}.`] : []),
      ...(node.origin?.node.schedule ? ["  Its memory comes from its parent's schedule, which may be the cause."] : []),
      `  That much replays.${result.isExhausted ? "" : " Run the command again to go on."}`,
    ];
  const shown = findings.filter(({ preemption }) => preemption).length;
  const caveat = shown > 0 ? " Those above are only the ones whose order the schedule needs." : "";
  const unknownCause = `  The accesses on which the failure depends are unknown.${caveat}`;
  return [
    `${nodeLabel(node)}: found a schedule for ${plural(eventCount, "event")}, with ${plural(preemptions, "preemption")} (${effort}).`,
    ...(otherSleeps > 0 ? [`  Warning: ${describeOtherSleeps(otherSleeps)} --exact searches on instead.`] : []),
    ...(shown > 0 && shown < preemptions ? [`  The last ${shown}:`] : []),
    ...findings.flatMap((finding) => describeFinding(finding, places)),
    ...(result.endedItself && !findings.some(({ role }) => role === "failure") ? [unknownCause] : []),
    ...(result.runsEarly
      ? ["  Threads also run sooner than their calls require, so more orders may matter than are listed."]
      : []),
    ...stuck.flatMap(({ thread, how, placeQuery }) => {
      const place = places[placeQuery]!;
      const [first, ...more] =
        how === "waits" ? describeWait({ thread, place }) : [`thread ${thread} ${how} ${describePlace(place)}.`];
      return [`  At the end, ${first}`, ...more.map((line) => `    ${line}`)];
    }),
    ...describeCycles(waitersOf(result)).map((line) => `  ${line}`),
    `  Its end: ${describeEnding(node.ending)}.`,
  ];
}

export function describeResult(result: Result): string[] {
  if (result.kind === "refused") return [`${nodeLabel(result.node)}: no schedule: ${result.why}`];
  if (result.kind === "solved") return describeSolution(result.node, result.solution, result.places);
  if (result.kind !== "present") return describeSearch(result);
  return [`${nodeLabel(result.node)} has its schedule already; ${describeEnding(result.node.ending)}.`];
}

export function resultJson(result: Result): object {
  const head = { id: result.node.id, name: result.node.name, result: result.kind };
  if (result.kind === "refused") return { ...head, why: result.why };
  if (result.kind === "present") return head;
  if (result.kind === "solved") return { ...head, ...solutionJson(result.solution, result.places) };
  const { reached, eventCount, preemptions, tally, seconds, findings, stuck, places, failure, isExhausted } = result;
  const at = (placeQuery?: number): object => placeJson(places[placeQuery ?? -1] ?? {});
  return {
    ...head,
    events: eventCount,
    reached,
    preemptions,
    otherSleeps: result.otherSleeps,
    runsEarly: result.runsEarly,
    ...tally,
    seconds,
    exhausted: isExhausted,
    failure: failure?.text ?? null,
    causes: findings.map(({ role, preemption: own, accesses }) => ({
      role,
      preemption: own
        ? {
            thread: own.thread,
            to: own.to,
            event: own.point.event,
            pc: own.point.pc,
            arrival: own.point.nth,
            call: own.point.operation?.name ?? null,
            ...at(own.placeQuery),
          }
        : null,
      accesses: accesses.map(({ thread, kind, address, size, release = null, lastWriter = null, placeQuery }) => ({
        thread,
        kind,
        address,
        size,
        release,
        lastWriter,
        ...at(placeQuery),
      })),
    })),
    end: stuck.map(({ thread, how, placeQuery }) => ({
      thread,
      how,
      ...at(placeQuery),
      wait: waitJson(places[placeQuery]!),
    })),
    cycles: findCycles(waitersOf(result)),
  };
}
