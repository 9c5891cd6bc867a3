/** Reads what a probe fires on, from a command or from a script. */
import type { Scope } from "../../replay/expressions/scope.js";
import type { ReplayNode } from "../../replay/node/node.js";
import type { Trigger } from "../../replay/probes/probe.js";
import { UserError } from "../../support/errors.js";
import { misuse } from "./command.js";
import type { Session } from "../state/session.js";
import { splitOutside } from "../state/statement.js";

export const WATCH_USAGE = "[NODES] watch [-l] EXPR, ... [{ body }]";
export const BREAK_USAGE = "[NODES] break LOCATION [if COND] [{ body }]";

export interface WatchWords {
  expressions: string[];
  /** `-l`: watch the objects that the expressions name now, wherever they lead later. */
  pinned: boolean;
}

export function parseWatch(words: string): WatchWords {
  const rest = words.replace(/^\s*-(l|location)(\s|$)/, "");
  const expressions = splitOutside(rest, /,/y);
  if (expressions.includes("")) throw misuse("An expression is missing.", WATCH_USAGE);
  if (splitOutside(rest, /\sif\b/y).length > 1)
    throw new UserError("A watch takes no condition. Use a body, as in: watch x { if (@(x) > 5) stop() }");
  return { expressions, pinned: rest !== words };
}

/** Resolves the names in a scope of `node`. `only` is set if they mean nothing on any other node. */
export function bindWatch(
  { replay }: Session,
  { expressions, pinned }: WatchWords,
  node: ReplayNode,
  scope: Scope,
): { trigger: Trigger; only: ReplayNode[] | undefined } {
  if (pinned) {
    if (node.phase === "waiting") throw new UserError(`${node.label} has not started yet, so nothing has an address.`);
    const places = expressions.map((text) => replay.evaluator.pin(node, scope, text));
    return { trigger: { kind: "watch", expressions: places, binding: undefined }, only: [node] };
  }
  const binding = replay.evaluator.bind(node, scope, expressions);
  return { trigger: { kind: "watch", expressions, binding }, only: binding?.frame && [node] };
}

/** A location that is relative to where the user is, such as a bare line number, is made absolute. */
function absoluteLocation({ replay }: Session, location: string, node: ReplayNode): string {
  if (!/^([+-]?\d+)?$/.test(location)) return location;
  if (location === "") {
    if (node.phase !== "running") throw misuse("A location is missing.", BREAK_USAGE);
    return `*${replay.runGdb(node, 'printf "%#lx", $pc').output}`;
  }
  const [, line, file] = /^Line (\d+) of "(.*?)"/.exec(replay.runGdb(node, `info line ${location}`).output) ?? [];
  if (file === undefined)
    throw new UserError(
      `There is no current source file with a line ${location}. Name one, as in: break main.c:${location}`,
    );
  return `'${file}':${line}`;
}

export function breakTrigger(
  session: Session,
  words: string,
  { temporary = false, node = session.current } = {},
): Trigger {
  const [location = "", ...rest] = splitOutside(words, /(?:^|\s)if\b/y);
  if (rest.length > 1 || rest[0] === "") throw misuse('"if" takes one condition.', BREAK_USAGE);
  if (/[\n\r]/.test(words)) throw new UserError("A location and its condition take one line.");
  return { kind: "break", location: absoluteLocation(session, location, node), condition: rest[0], temporary };
}
