/** The GDB commands that make no sense in a replay, or that would wait for more lines of input. */
import { cString, type MiValue } from "./mi-parser.js";
import type { MiSession } from "./mi-session.js";

const REFUSED: [commands: string, why: string][] = [
  ["run start starti", 'The recording is loaded already. Use "continue".'],
  ["kill detach disconnect attach target file exec-file core-file", "A node's GDB stays connected to that node."],
  ["jump signal queue-signal return", "A replayed node keeps to the path in its log."],
  [
    "display undisplay generate-core-file gcore",
    'Use friday\'s own "display", "undisplay" and "generate-core-file", without "gdb".',
  ],
  ["quit exit", 'Use friday\'s own "quit".'],
  [
    "catch hbreak thbreak rwatch awatch rbreak dprintf",
    "friday has break, tbreak and watch, and no other kind of probe.",
  ],
  [
    "condition ignore clear",
    'GDB does not know friday\'s probes. Use "delete ID", and set the probe again with "if" or a body.',
  ],
  ["commands", "Give the probe a body instead, as in: break main { print(@(argc)) }"],
  [
    "define document if while actions compile expression guile python-interactive pi edit",
    'It reads further input. Put it in a file, and use "gdb source FILE".',
  ],
  [
    "reverse-continue reverse-step reverse-next reverse-finish reverse-stepi reverse-nexti rc rs rn rsi rni record checkpoint restart",
    "To go back, use friday's own reverse-continue, reverse-step, reverse-next, reverse-finish or goto.",
  ],
];

/** Commands that read further input when they have no argument. */
const NEED_ARGUMENT = ["python", "py", "shell"];

/** GDB takes any unambiguous prefix for the command. */
function expand(word: string, mi: MiSession): string {
  const matches: MiValue | undefined =
    word.length > 1 ? mi.command(`-complete ${cString(word)}`).results.matches : undefined;
  return Array.isArray(matches) && matches.length === 1 ? String(matches[0]) : word;
}

export function refusal(command: string, mi: MiSession): string | undefined {
  const [, word = "", rest = ""] = /^\s*([\w-]*|!)\s*(.*)$/s.exec(command) ?? [];
  const name = { r: "run", k: "kill", q: "quit", j: "jump" }[word] ?? expand(word, mi);
  if (command.trim() === "!" || (NEED_ARGUMENT.includes(name) && rest === ""))
    return `Give "${command}" its argument on the same line.`;
  const why = REFUSED.find(([commands]) => commands.split(" ").includes(name))?.[1];
  return why && `"${name}" is not available. ${why}`;
}
