/** The completions that come from GDB: its commands, and the programs' symbols, members and source files. */
import type { ReplayNode } from "../replay/node/node.js";
import { groupBy } from "../support/collections.js";
import type { Session } from "./state/session.js";

/** The whole lines that GDB would make of this one. A running node's own GDB also knows its locals. */
export function askGdb({ replay }: Session, node: ReplayNode, line: string): string[] {
  if (node.sliceCount === 0) return [];
  const run = (command: string): string =>
    node.phase === "running" ? replay.runGdb(node, command).output : replay.programs.of(node).symbols.ask(command);
  // GDB's "with" would do this in one command, but it drops a space at the end of the line.
  run("set max-completions unlimited");
  return run(`complete ${line}`)
    .split("\n")
    .filter((match) => match !== "" && match.startsWith(line));
}

/** What a name is wanted for. Each is also the GDB command that takes such a name. */
export type Purpose = "watch" | "print" | "break";

/** Each costs a question to GDB. */
const MAX_NAMES_LOOKED_UP = 2000;

/** Tells variables from the types, keywords and files that GDB offers with them. */
function variableTest({ replay }: Session, node: ReplayNode): (name: string) => boolean {
  const program = replay.programs.of(node);
  const framePc = node.phase === "running" && replay.runGdb(node, 'printf "%#lx", $pc').output;
  const pc = framePc ? program.fromNode(node, Number(framePc)) : undefined;
  return (name) => /^[\w:]+$/.test(name) && !["other", "missing"].includes(program.symbols.find(name, pc).kind);
}

/** Of bare names, keeps the program's own that suit the purpose. If there are none, it keeps all. */
function mostLikely(session: Session, node: ReplayNode, purpose: Purpose, names: string[]): string[] {
  const [program, ...libraries] = session.replay.programs.of(node).binaries;
  const own = new Set(program!.symbols.names);
  const foreign = new Set(libraries.flatMap((library) => library.symbols.names));
  let kept = names.filter((name) => (own.has(name) || !foreign.has(name)) && !/^_|\.h\b/.test(name));
  if (purpose !== "break" && kept.length <= MAX_NAMES_LOOKED_UP) {
    const isVariable = variableTest(session, node);
    kept = kept.filter((name) => (purpose === "print" && own.has(name)) || isVariable(name));
  }
  return kept.length > 0 ? kept : names;
}

/** How `subject` could go on, in any of the programs that the nodes run. */
export function completeSymbol(session: Session, nodes: ReplayNode[], purpose: Purpose, subject: string): string[] {
  const replayable = nodes.filter((node) => node.sliceCount > 0);
  return [...groupBy(replayable, (node) => session.replay.programs.of(node)).values()].flatMap((group) => {
    const node = group.includes(session.current) ? session.current : group[0]!;
    const matches = askGdb(session, node, `${purpose} ${subject}`)
      .map((line) => line.slice(purpose.length + 1))
      .filter((match) => !match.includes("@"));
    return /^\w*$/.test(subject) && matches.length > 1 ? mostLikely(session, node, purpose, matches) : matches;
  });
}
