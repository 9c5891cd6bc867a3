/** The commands that set and manage probes. */
import { formatNodeList } from "../../replay/node-list.js";
import type { ReplayNode } from "../../replay/node/node.js";
import type { ProbeAction } from "../../replay/probes/probe-set.js";
import type { Probe, Reaction, Trigger } from "../../replay/probes/probe.js";
import type { Code } from "../script/compiler.js";
import { UserError } from "../../support/errors.js";
import { parseDuration } from "../../support/time.js";
import { UNEVALUATED } from "../state/findings.js";
import { manageDisplays } from "./display.js";
import { probeReaction } from "./handlers.js";
import { invariantReaction } from "./invariants.js";
import { probeTitle } from "../state/stop-printer.js";
import type { Session } from "../state/session.js";
import { BREAK_USAGE, WATCH_USAGE, bindWatch, breakTrigger, parseWatch } from "./triggers.js";
import { misuse, type Command } from "./command.js";

const INVARIANT_USAGE = '[NODES] invariant "NAME" (watch ...|break ...) [within 5s] { return ok }';

export function describeTrigger(trigger: Trigger): string {
  if (trigger.kind === "watch") {
    const frame = trigger.binding?.frame;
    return trigger.expressions.join(", ") + (frame ? ` in this call of ${frame.function}` : "");
  }
  return trigger.condition === undefined ? trigger.location : `${trigger.location} if ${trigger.condition}`;
}

export const describeNodes = (nodes: Iterable<ReplayNode>): string => formatNodeList([...nodes].map((node) => node.id));

/** A trigger, and the nodes to set it on. */
interface Placement {
  trigger: Trigger;
  nodes: ReplayNode[] | undefined;
}

/** Names are those of the selected frame, of the current node or of the one node that is listed. */
function watchPlacement(session: Session, words: string, nodes: ReplayNode[] | undefined): Placement {
  const parsed = parseWatch(words);
  const [node = session.current, ...others] = nodes ?? [];
  if (parsed.pinned && others.length > 0) throw new UserError('"watch -l" takes one node at a time.');
  const isInFrame = others.length === 0 && (node.midSlice || session.replay.hasSelection(node));
  const { trigger, only } = bindWatch(session, parsed, node, isInFrame ? "frame" : "global");
  return { trigger, nodes: only ?? nodes };
}

const commandReaction = (session: Session, body: Code | undefined): Reaction => ({
  ...probeReaction(session, body),
  category: body ? undefined : "timeless",
});

function addProbe(session: Session, { trigger, nodes }: Placement, reaction: Reaction): Probe {
  const probe = session.replay.probes.add(trigger, nodes ?? session.replay.nodes, reaction);
  const { invariant } = reaction;
  const title = invariant === undefined ? probeTitle(probe) : `Invariant ${probe.id}, "${invariant}"`;
  session.note(
    `${title}: ${describeTrigger(trigger)}, on node${probe.nodes.size > 1 ? "s" : ""} ${describeNodes(probe.nodes)}`,
  );
  return probe;
}

const breakCommand = (names: string[], summary: string, { temporary = false } = {}): Command => ({
  names,
  usage: BREAK_USAGE.replace("break", names[0]!),
  summary,
  example: `${names[0]} main if argc > 1 { print(__NODE__, @(argv[1])) }`,
  argument: "location",
  syntax: "words and body",
  takesNodes: true,
  run: (session, { words, code }, nodes) =>
    addProbe(session, { trigger: breakTrigger(session, words, { temporary }), nodes }, commandReaction(session, code)),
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

const manageCommand = (names: [ProbeAction, ...string[]], summary: string): Command => ({
  names,
  usage: `[NODES] ${names[0]} [ID...]`,
  summary,
  example: `2,5 ${names[0]} 1`,
  syntax: "words",
  takesNodes: true,
  run(session, { words }, nodes) {
    const displays = /^disp(?:lay)?\b(.*)/s.exec(words)?.[1];
    if (displays !== undefined) {
      if (nodes) throw new UserError(`"${names[0]} display" takes no list of nodes.`);
      return manageDisplays(session, names[0], displays);
    }
    for (const probe of chosenProbes(session, words))
      session.replay.probes.manage(probe, names[0], nodes ?? session.replay.nodes);
  },
});

export const PROBE_COMMANDS: Command[] = [
  {
    names: ["watch", "wa"],
    usage: WATCH_USAGE,
    summary: "Fire when a value changes. Without a body, stop",
    example: "1-3 watch count { if (__NEW__ < __OLD__) stop() }",
    argument: "expression",
    syntax: "words and body",
    takesNodes: true,
    run: (session, { words, code }, nodes) =>
      addProbe(session, watchPlacement(session, words, nodes), commandReaction(session, code)),
  },
  breakCommand(["break", "b", "br", "bre", "brea"], "Fire at any GDB location. COND is C"),
  breakCommand(["tbreak", "tb"], "Like break, but deleted on all nodes at its first hit", { temporary: true }),
  {
    names: ["invariant"],
    usage: INVARIANT_USAGE,
    summary: "Check a condition at each hit",
    example: 'invariant "one owner" watch owns {\n  return __ALL__.filter(n => @n(owns)).length <= 1\n}',
    argument: "expression",
    syntax: "words and body",
    takesNodes: true,
    run(session, { words, code }, outerNodes) {
      const [, , name, list, kind, rest = "", within] =
        /^(["'])(.+?)\1\s+(?:(.+?)\s+)??(watch|break)\b\s*(.*?)(?:\s+within\s+([^\s].*))?$/.exec(words) ?? [];
      if (name === undefined || !code)
        throw misuse(`This invariant has no ${name === undefined ? "name or no trigger" : "body"}.`, INVARIANT_USAGE);
      const record = { ...UNEVALUATED, name, tolerance: within === undefined ? undefined : parseDuration(within) };
      const nodes = list === undefined ? outerNodes : session.replay.nodeList(list);
      const probe = addProbe(
        session,
        kind === "watch" ? watchPlacement(session, rest, nodes) : { trigger: breakTrigger(session, rest), nodes },
        invariantReaction(session, record, code),
      );
      session.findings.invariants.push(record);
      session.invariantObserver?.add(record, probe, code);
    },
  },
  manageCommand(["enable", "en"], "Switch probes on"),
  manageCommand(["disable", "dis"], "Switch probes off"),
  manageCommand(["delete", "d", "del"], "Remove probes"),
];
