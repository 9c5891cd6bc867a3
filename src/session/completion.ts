/** What Tab offers. The text is unfinished, so it is read loosely here and not by the parser of statements. */
import { readdirSync, statSync } from "node:fs";
import type { ReplayNode } from "../replay/node/node.js";
import { Interrupted, UserError } from "../support/errors.js";
import type { Command } from "./commands/command.js";
import { COMMANDS, findCommand } from "./commands/index.js";
import { askGdb, completeSymbol, type Purpose } from "./gdb-completion.js";
import type { Completion } from "./api/requests.js";
import type { Session } from "./state/session.js";

const NOTHING: Completion = { length: 0, matches: [] };
/** friday's, and the most used of GDB's, whose many others are offered once a letter is typed. */
const INFO_TOPICS = [
  "nodes",
  "breakpoints",
  "watchpoints",
  "checkpoints",
  "args",
  "frame",
  "locals",
  "registers",
  "threads",
];
/** GDB's commands whose argument is best completed by `completeSymbol`. */
const TAKES_EXPRESSION = /^(p|print|call|ptype|whatis|display|x)$/;

const lastWord = (text: string, letter: RegExp): string => {
  let start = text.length;
  while (start > 0 && letter.test(text[start - 1]!)) start--;
  return text.slice(start);
};

/** A candidate that ends in a space is a whole word, after which something else follows. */
const among = (word: string, candidates: string[]): Completion => ({
  length: word.length,
  matches: [...new Set(candidates)].filter((candidate) => candidate.startsWith(word)).sort(byName),
});

const byName = new Intl.Collator("en", { numeric: true }).compare;
const spaced = (words: string[]): string[] => words.map((word) => `${word} `);
const nodeNames = ({ replay }: Session): string[] => replay.nodes.map((node) => node.name);

function commandNames(session: Session, word: string): string[] {
  const own = COMMANDS.map(({ names }) => names[0]!);
  // GDB has some 200 commands, which would bury friday's.
  return spaced(
    word === "" || own.some((name) => name.startsWith(word)) ? own : askGdb(session, session.current, word),
  );
}

function files(word: string): Completion {
  const name = lastWord(word, /[^/]/);
  const folder = word.slice(0, word.length - name.length) || "./";
  try {
    const entries = readdirSync(folder).filter((entry) => (name ? entry.startsWith(name) : !entry.startsWith(".")));
    const isFolder = (entry: string): boolean => !!statSync(folder + entry, { throwIfNoEntry: false })?.isDirectory();
    return among(
      name,
      entries.map((entry) => (isFolder(entry) ? `${entry}/` : entry)),
    );
  } catch {
    return NOTHING;
  }
}

/** The positions of the brackets of one kind that are still open at the end of the text. */
function stillOpen(text: string, [open, close]: string): number[] {
  const positions: number[] = [];
  for (const { 0: token, index } of text.matchAll(/"(?:[^\\"\n]|\\.)*"|[(){}]/g))
    if (token === open) positions.push(index);
    else if (token === close) positions.pop();
  return positions;
}

/** C inside `@(...)`, and otherwise the names in the scripts' scope. */
function inTypeScript(session: Session, code: string): Completion {
  for (const at of stillOpen(code, "()").reverse()) {
    const [form, number] = /@(?:(\d+)|[\w$.[\]"']*)$/.exec(code.slice(0, at)) ?? [];
    if (form === undefined) continue;
    const nodes = number === undefined ? session.replay.nodes : [session.replay.node(Number(number))];
    return symbols(session, nodes, "print", code.slice(at + 1));
  }
  const word = lastWord(code, /[\w$.]/);
  return word === "" || word.includes(".") ? NOTHING : among(word, session.sandbox.names);
}

/** As `a[i + 1]->b` in `f(x, a[i + 1]->b`. */
function operandAtEnd(text: string): string {
  let start = text.length;
  for (let depth = 0; start > 0; start--) {
    const character = text[start - 1]!;
    const isArrow = text.startsWith("->", start - 1) || text.startsWith("->", start - 2);
    if (depth === 0 && !isArrow && !/[\w$.:)\]]/.test(character)) break;
    depth += Number(")]".includes(character)) - Number("([".includes(character));
  }
  return text.slice(start);
}

function symbols(session: Session, nodes: ReplayNode[], purpose: Purpose, text: string): Completion {
  // GDB is given a name, a location such as file.c:function, or the whole expression whose member is wanted.
  const name = lastWord(text, purpose === "break" ? /[\w.:/-]/ : /[\w$:]/);
  const isMember = purpose !== "break" && /(\.|->)$/.test(text.slice(0, text.length - name.length));
  const subject = isMember ? operandAtEnd(text) : name;
  const word = lastWord(subject, purpose !== "break" ? /[\w$]/ : /[^:]/);
  const found = completeSymbol(session, nodes, purpose, subject);
  return among(
    word,
    found.map((match) => match.slice(subject.length - word.length)),
  );
}

function inGdbCommand(session: Session, node: ReplayNode, line: string, extra: string[] = []): Completion {
  const [, name = "", rest] = /^([\w-]*)(?:\/\w*)?\s+(.*)$/.exec(line) ?? [];
  if (TAKES_EXPRESSION.test(name)) return symbols(session, [node], "print", rest!);
  const word = lastWord(line, /\S/);
  const matches = askGdb(session, node, line).map((match) => match.slice(line.length - word.length));
  return among(word, [...extra, ...matches]);
}

function inArgument(session: Session, { argument }: Command, words: string, nodes?: ReplayNode[]): Completion {
  const word = lastWord(words, /\S/);
  const node = nodes?.[0] ?? session.current;
  switch (argument) {
    case undefined:
      return NOTHING;
    case "expression":
    case "location": {
      const isLocation = (argument === "location" || /\sbreak\s/.test(words)) && !/\sif\s/.test(words);
      return symbols(session, nodes ?? session.replay.nodes, isLocation ? "break" : "watch", words);
    }
    case "node":
      return among(words, nodeNames(session));
    case "command":
      return among(words, commandNames(session, words));
    case "gdb":
      return inGdbCommand(session, node, words);
    case "info":
      if (words === "") return among("", INFO_TOPICS);
      return inGdbCommand(session, node, `info ${words}`, word === words ? INFO_TOPICS : []);
    case "file":
      return files(words);
    default:
      return among(word, argument);
  }
}

function nodesNamed({ replay }: Session, list: string): ReplayNode[] | undefined {
  try {
    return /[\d,:]|^all$/.test(list) ? replay.nodeList(list.replace(/:$/, "")) : undefined;
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

function inStatement(session: Session, line: string): Completion {
  const [, first = "", afterFirst] = /^(\S*)(?:\s+(.*))?$/s.exec(line)!;
  if (afterFirst === undefined && first.includes(",")) return among(lastWord(first, /[^,]/), nodeNames(session));
  const nodes = afterFirst === undefined ? undefined : nodesNamed(session, first);
  const statement = nodes ? afterFirst! : line;
  const [, name = "", words] = /^(\S*)(?:\s+(.*))?$/s.exec(statement)!;
  if (words === undefined) {
    const lists = nodes || name === "" ? [] : ["all", ...nodeNames(session).map(asNodeList)];
    return among(name, [...commandNames(session, name), ...spaced(lists)]);
  }
  const command = findCommand(name);
  if (!command) return inGdbCommand(session, nodes?.[0] ?? session.current, statement);
  return command.syntax === "code" ? inTypeScript(session, words) : inArgument(session, command, words, nodes);
}

/** A lone name needs a digit or a colon to set it apart from a command. */
const asNodeList = (name: string): string => (/^[^/.]*\d/.test(name) ? name : `${name}:`);

/** `text` is the command so far, with its earlier lines. */
export function complete(session: Session, text: string): Completion {
  try {
    const [body] = stillOpen(text, "{}");
    if (body !== undefined || stillOpen(text, "()").some((at) => text.includes("\n", at)))
      return inTypeScript(session, text.slice(body ?? 0));
    return inStatement(session, lastWord(text, /[^\n]/).trimStart());
  } catch (error) {
    if (error instanceof UserError || error instanceof Interrupted) return NOTHING;
    throw error;
  }
}
