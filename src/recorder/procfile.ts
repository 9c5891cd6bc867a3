/**
 * Reads a Procfile. A real shell runs each line, so quoting, variables and redirections mean what they always
 * do. The node has to be the program and not that shell, so the line's last command is made `exec AGENT ...`.
 */
import { AGENT_PATH } from "../agent/link.js";
import { UserError } from "../support/errors.js";
import { shellWord } from "../support/text.js";

export interface ProcfileEntry {
  name: string;
  /** For `sh -c`. */
  script: string;
  /** For messages, as FILE:LINE. */
  origin: string;
}

const MAX_NESTING = 64;
const CLOSERS: Record<string, string> = { '"': '"', "`": "`", "$(": ")", "${": "}", "(": ")" };

/** The end of the quoted or nested text that starts at `at`, or of the single character there. */
function skip(line: string, at: number, depth = 0, enclosingOpener?: string): number {
  if (depth > MAX_NESTING) throw new UserError(`the command nests more than ${MAX_NESTING} deep`);
  if (line[at] === "\\") return at + 2;
  const opener = [line.slice(at, at + 2), line[at]!].find((text) => text in CLOSERS || text === "'");
  if (!opener || (enclosingOpener === '"' && (opener === "'" || opener === "("))) return at + 1;
  const closer = CLOSERS[opener] ?? "'";
  for (at += opener.length; at < line.length; at = opener === "'" ? at + 1 : skip(line, at, depth + 1, opener))
    if (line[at] === closer) return at + 1;
  throw new UserError(`${opener} is not closed`);
}

const OPERATOR = /&&|\|\||[;|&]/y;

function* words(line: string): Generator<{ text: string; start: number; operator: boolean }> {
  const operatorAt = (at: number): string | undefined => {
    OPERATOR.lastIndex = at;
    return /[<>]/.test(line[at - 1] ?? "") ? undefined : OPERATOR.exec(line)?.[0];
  };
  for (let at = 0; at < line.length && line[at] !== "#";) {
    const start = at;
    const operator = operatorAt(at);
    if (operator) at += operator.length;
    else while (at < line.length && !/[ \t]/.test(line[at]!) && !operatorAt(at)) at = skip(line, at);
    if (at > start) yield { text: line.slice(start, at), start, operator: operator !== undefined };
    else at++;
  }
}

/** Puts `exec AGENT` before the line's last program, behind any assignments to variables. */
function underAgent(line: string): string {
  const all = [...words(line)];
  if (all.at(-1)?.text === ";") all.pop();
  const last = all.findLastIndex((word) => word.operator);
  const operator = all[last]?.text;
  if (operator !== undefined && operator !== "&&" && operator !== ";")
    throw new UserError(`a node is one program, so its command cannot end in a "${operator}" part`);
  const [first, second] = all
    .slice(last + 1)
    .filter((word, i, rest) => !rest.slice(0, i + 1).every((w) => /^\w+=/.test(w.text)));
  const program = first?.text === "exec" ? second : first;
  if (!first || !program) throw new UserError("there is no program to run");
  if (/^(\(|(done|fi|esac|\})$)/.test(program.text))
    throw new UserError("a node is one program, so its command cannot end in a loop, a condition or a group");
  return `${line.slice(0, first.start)}exec ${shellWord(AGENT_PATH)} ${line.slice(program.start)}`;
}

export function parseProcfile(text: string, file: string): ProcfileEntry[] {
  const entries: ProcfileEntry[] = [];
  for (const [index, line] of text.split("\n").entries()) {
    if (/^\s*(#|$)/.test(line)) continue;
    const origin = `${file}:${index + 1}`;
    const [, name, command] = /^\s*([^\s:]+)\s*:(.*)$/.exec(line) ?? [];
    if (name === undefined || command === undefined) throw new UserError(`${origin}: expected "name: command"`);
    try {
      entries.push({ name: name.normalize(), script: underAgent(command.trim()), origin });
    } catch (error) {
      throw error instanceof UserError ? new UserError(`${origin}: ${error.message}`) : error;
    }
  }
  if (entries.length === 0) throw new UserError(`${file} has no "name: command" line`);
  return entries;
}
