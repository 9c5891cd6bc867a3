/** The commands that set and manage probes. */
import { formatNodeList } from "../../replay/node-list.js";
import type { ReplayNode } from "../../replay/node.js";
import type { Probe, Trigger } from "../../replay/probes/probe.js";
import { Unresolved } from "../../replay/probes/resolve.js";
import { UserError } from "../../support/errors.js";
import { parseDuration } from "../../support/time.js";
import type { InvariantRecord } from "../findings.js";
import { invariantHandler, probeHandler } from "../handlers.js";
import { probeTitle } from "../narrator.js";
import type { Session } from "../session.js";
import { splitOutside } from "../statement.js";
import { misuse, type Command } from "./command.js";

const WATCH_USAGE = "[NODES] watch EXPR, ... [{ body }]";
const BREAK_USAGE = "[NODES] break LOCATION [if COND] [{ body }]";
const INVARIANT_USAGE = '[NODES] invariant "NAME" (watch ...|break ...) [within 5s] { return ok }';

export function describeTrigger(trigger: Trigger): string {
  if (trigger.kind === "watch") return trigger.expressions.join(", ");
  return trigger.condition === undefined ? trigger.location : `${trigger.location} if ${trigger.condition}`;
}

export const describeNodes = (nodes: Iterable<ReplayNode>): string => formatNodeList([...nodes].map((node) => node.id));

function watchTrigger(words: string): Trigger {
  const expressions = splitOutside(words, /,/y);
  if (expressions.includes("")) throw misuse("An expression is missing.", WATCH_USAGE);
  if (splitOutside(words, /\sif\b/y).length > 1)
    throw new UserError("A watch takes no condition. Use a body, as in: watch x { if (@(x) > 5) stop() }");
  return { kind: "watch", expressions };
}

/** A location that is relative to where the user is, such as a bare line number, is made absolute. */
function absoluteLocation(session: Session, location: string): string {
  if (!/^([+-]?\d+)?$/.test(location)) return location;
  const { replay, current } = session;
  if (location === "") {
    if (current.phase !== "running") throw misuse("A location is missing.", BREAK_USAGE);
    return `*${replay.runGdb(current, 'printf "%#lx", $pc', false).output}`;
  }
  const [, line, file] =
    /^Line (\d+) of "(.*?)"/.exec(replay.runGdb(current, `info line ${location}`, false).output) ?? [];
  if (file === undefined)
    throw new UserError(
      `There is no current source file with a line ${location}. Name one, as in: break main.c:${location}`,
    );
  return `'${file}':${line}`;
}

function breakTrigger(session: Session, words: string, temporary: boolean): Trigger {
  const [location = "", ...rest] = splitOutside(words, /(?:^|\s)if\b/y);
  if (rest.length > 1 || rest[0] === "") throw misuse('"if" takes one condition.', BREAK_USAGE);
  return { kind: "break", location: absoluteLocation(session, location), condition: rest[0], temporary };
}

/** A watch is on globals. Says so when the name is, or is also, a local where the user has stopped. */
function localHint(session: Session, trigger: Trigger): string | undefined {
  const { replay, current } = session;
  if (trigger.kind !== "watch" || !current.midSlice || current.phase !== "running") return undefined;
  const program = replay.programs.of(current);
  const pc = program.fromNode(current, current.process.report.pc);
  const isLocal = (name: string): boolean => program.symbols.find(name, pc).kind === "local";
  const text = trigger.expressions.find((each) => isLocal(/[A-Za-z_]\w*/.exec(each)?.[0] ?? "_"));
  if (text === undefined) return undefined;
  const [, type, address] =
    /= (\(.*\)) (0x[\da-f]+)/.exec(replay.runGdb(current, `print &(${text})`, false).output) ?? [];
  return `A watch sees globals only. For the memory that "${text}" names here, use: ${current.id} watch *${type ?? "(TYPE *)"} ${address ?? "ADDRESS"}`;
}

function addProbe(
  session: Session,
  trigger: Trigger,
  nodes: ReplayNode[] | undefined,
  handler: Probe["handler"],
  invariant?: string,
): void {
  const hint = localHint(session, trigger);
  try {
    const probe = session.replay.probes.add(trigger, nodes ?? session.replay.nodes, handler, invariant);
    const title = invariant === undefined ? probeTitle(probe) : `Invariant ${probe.id}, "${invariant}"`;
    session.note(
      `${title}: ${describeTrigger(trigger)}, on node${probe.nodes.size > 1 ? "s" : ""} ${describeNodes(probe.nodes)}`,
    );
    if (hint) session.say(hint, "warning");
    const container =
      trigger.kind === "watch" && trigger.expressions.find((text) => session.replay.probes.changesStepwise(text));
    if (container)
      session.say(
        `"${container}" holds a container. The watch also sees it half-updated, and after it is destroyed.`,
        "warning",
      );
  } catch (error) {
    throw hint && error instanceof Unresolved ? new Unresolved(hint, error.text) : error;
  }
}

const breakCommand = (names: string[], temporary: boolean, summary: string): Command => ({
  names,
  usage: BREAK_USAGE.replace("break", names[0]!),
  summary,
  syntax: "words and body",
  takesNodes: true,
  run: (session, { words, code }, nodes) =>
    addProbe(session, breakTrigger(session, words, temporary), nodes, probeHandler(session, code)),
});

/** With no ids, all probes are meant. */
function chosenProbes(session: Session, words: string): Probe[] {
  const { probes } = session.replay;
  const items = words
    .replace(/^(breakpoints|watchpoints)\b/, "")
    .split(/[\s,]+/)
    .filter(Boolean);
  if (items.length === 0) return probes.all;
  return items.flatMap((item) => {
    const [, from, to] = /^(\d+)(?:-(\d+))?$/.exec(item) ?? [];
    if (from === undefined) throw new UserError(`"${item}" is not the number of a probe.`);
    return to === undefined
      ? probes.get(Number(from))
      : probes.all.filter(({ id }) => id >= Number(from) && id <= Number(to));
  });
}

const manageCommand = (
  names: string[],
  summary: string,
  act: (session: Session, probe: Probe, nodes: ReplayNode[]) => void,
): Command => ({
  names,
  usage: `[NODES] ${names[0]} [ID...]`,
  summary,
  syntax: "words",
  takesNodes: true,
  run(session, { words }, nodes) {
    for (const probe of chosenProbes(session, words)) act(session, probe, nodes ?? session.replay.nodes);
  },
});

export const PROBE_COMMANDS: Command[] = [
  {
    names: ["watch", "wa"],
    usage: WATCH_USAGE,
    summary: "Fire when a value changes. Without a body, stop",
    syntax: "words and body",
    takesNodes: true,
    run: (session, { words, code }, nodes) =>
      addProbe(session, watchTrigger(words), nodes, probeHandler(session, code)),
  },
  breakCommand(["break", "b", "br", "bre", "brea"], false, "Fire at any GDB location. COND is C"),
  breakCommand(["tbreak", "tb"], true, "The same, deleted on all nodes at its first hit"),
  {
    names: ["invariant"],
    usage: INVARIANT_USAGE,
    summary: "Check a condition at each hit",
    syntax: "words and body",
    takesNodes: true,
    run(session, { words, code }, outerNodes) {
      const [, , name, list, kind, rest = "", within] =
        /^(["'])(.+?)\1\s+(?:(.+?)\s+)??(watch|break)\b\s*(.*?)(?:\s+within\s+([^\s].*))?$/.exec(words) ?? [];
      if (name === undefined || !code)
        throw misuse(`This invariant has no ${name === undefined ? "name or no trigger" : "body"}.`, INVARIANT_USAGE);
      const record: InvariantRecord = { name, evaluations: 0, violations: 0 };
      const handler = invariantHandler(session, record, code, within === undefined ? undefined : parseDuration(within));
      const nodes = list === undefined ? outerNodes : session.replay.nodeList(list);
      addProbe(
        session,
        kind === "watch" ? watchTrigger(rest) : breakTrigger(session, rest, false),
        nodes,
        handler,
        name,
      );
      session.findings.invariants.push(record);
    },
  },
  manageCommand(["enable", "en"], "Switch probes on", ({ replay }, probe, nodes) =>
    replay.probes.setEnabled(probe, nodes, true),
  ),
  manageCommand(["disable", "dis"], "Switch probes off", ({ replay }, probe, nodes) =>
    replay.probes.setEnabled(probe, nodes, false),
  ),
  manageCommand(["delete", "d", "del"], "Remove probes", ({ replay }, probe, nodes) =>
    replay.probes.delete(probe, nodes),
  ),
];
