/** The completions that come from GDB: its commands, and the programs' symbols, members and source files. */
import type { Program } from "../replay/program.js";
import type { ReplayNode } from "../replay/node.js";
import { groupBy } from "../support/collections.js";
import type { Session } from "./session.js";

/** The whole lines that GDB would make of this one. A running node's own GDB also knows its locals. */
export function askGdb({ replay }: Session, node: ReplayNode, line: string): string[] {
  if (node.sliceCount === 0) return [];
  const command = `with max-completions unlimited -- complete ${line}`;
  const output =
    node.phase === "running"
      ? replay.runGdb(node, command, false).output
      : replay.programs.of(node).symbols.ask(command);
  return output.split("\n").filter((match) => match !== "" && match.startsWith(line));
}

/** Leaves out what only the libraries have, and the linker's own names, unless nothing else matches. */
function preferOwn({ binaries: [own, ...libraries] }: Program, matches: string[]): string[] {
  const foreign = new Set(libraries.flatMap((library) => library.symbols.names));
  for (const name of own!.symbols.names) foreign.delete(name);
  const kept = matches.filter((match) => !foreign.has(match) && !match.startsWith("_"));
  return kept.length > 0 ? kept : matches;
}

/** How `subject` could go on, as the argument of `command`, in any of the programs that the nodes run. */
export function completeSymbol(session: Session, nodes: ReplayNode[], command: string, subject: string): string[] {
  const replayable = nodes.filter((node) => node.sliceCount > 0);
  return [...groupBy(replayable, (node) => session.replay.programs.of(node))].flatMap(([program, group]) => {
    const node = group.includes(session.current) ? session.current : group[0]!;
    const matches = askGdb(session, node, `${command} ${subject}`).map((line) => line.slice(command.length + 1));
    return preferOwn(
      program,
      matches.filter((match) => !match.includes("@")),
    );
  });
}
