/** The table of console commands. */
import { GdbError } from "../../../gdb-bridge/mi-session.js";
import { UserError } from "../../support/errors.js";
import { didYouMean, table } from "../../support/text.js";
import { Quit, type CommandTable, type Session } from "../state/session.js";
import { CAUSE_COMMANDS } from "./causes.js";
import { misuse, type Command } from "./command.js";
import { DIAGRAM_COMMAND } from "./diagram.js";
import { DISPLAY_COMMANDS, showingDisplays } from "./display.js";
import { GDB_COMMAND, runOnNodes } from "./gdb.js";
import { INSPECTION_COMMANDS } from "./inspection.js";
import { MOTION_COMMANDS } from "./motion.js";
import { probeControl } from "./nested-probes.js";
import { OUTPUT_COMMAND } from "./output.js";
import { PROBE_COMMANDS } from "./probes.js";
import { SCRIPTING_COMMANDS } from "./scripting.js";
import { TRAVEL_COMMANDS } from "./travel.js";

const COMMON_GDB_COMMANDS = ["print", "list", "frame", "ptype", "disassemble", "until"];

const FOOTER = `NODES is a list such as 3, 1,4-6, "server:" or "all". Probes default to all.
In TypeScript, @(expr) reads C on this node, and @4(expr) on node 4.
Ctrl-C returns to the prompt.`;

const describe = ({ usage, summary }: Command): string => `${usage}\n    ${summary}.`;

function describeFully(command: Command): string {
  const [, ...others] = command.names;
  const example = command.example.replaceAll("\n", "\n    ");
  return `${describe(command)}${others.length > 0 ? `\n    Also: ${others.join(", ")}.` : ""}\nExample:\n    ${example}`;
}

/** A terminal has few rows, so there each command gets one. */
function overview({ terminal }: Session): string {
  if (!terminal) return `${COMMANDS.map(describe).join("\n")}\n\n${FOOTER}`;
  const rows = table(COMMANDS.map(({ names, summary }) => [names[0]!, summary]));
  return `${rows.join("\n")}\n\n${FOOTER} Tab completes. Ctrl-R searches the history.\n"help COMMAND" gives its usage and an example.`;
}

export const COMMANDS: Command[] = [
  ...PROBE_COMMANDS,
  ...MOTION_COMMANDS,
  ...TRAVEL_COMMANDS,
  ...CAUSE_COMMANDS,
  ...INSPECTION_COMMANDS,
  ...DISPLAY_COMMANDS,
  OUTPUT_COMMAND,
  DIAGRAM_COMMAND,
  ...SCRIPTING_COMMANDS,
  GDB_COMMAND,
  {
    names: ["help", "h"],
    usage: "help [COMMAND]",
    summary: "Describe friday's commands, or one of GDB's",
    example: "help watch",
    argument: "command",
    syntax: "words",
    run(session, { words }) {
      const command = findCommand(words);
      if (command) session.say(describeFully(command));
      else if (words) runOnNodes(session, `help ${words}`);
      else session.say(overview(session));
    },
  },
  {
    names: ["quit", "q", "exit"],
    usage: "quit [STATUS]",
    summary: "Leave the console",
    example: "quit 1",
    syntax: "words",
    run(_, { words }) {
      if (!/^\d{0,3}$/.test(words) || Number(words) > 255)
        throw misuse("The status is a number from 0 to 255.", this.usage);
      throw new Quit(words ? Number(words) : undefined);
    },
  },
];

export const findCommand = (name: string): Command | undefined =>
  COMMANDS.find((command) => command.names.includes(name));

/** What happens to a statement that is none of friday's commands. */
const passToGdb: Command["run"] = (session, { name, text }, nodes) => {
  if (text.startsWith("@")) throw new UserError(`"@" is part of TypeScript. Write: ts ${text}`);
  if (/^[\d,\s-]+$/.test(text))
    throw new UserError(`A command must follow the nodes. To choose a node, write: node ${name}`);
  if (text.startsWith("{")) throw new UserError("A body must open on the line of its command, as in: watch x {");
  try {
    runOnNodes(session, text, nodes);
  } catch (error) {
    if (!(error instanceof GdbError) || !error.message.startsWith("Undefined command")) throw error;
    if (session.replay.nodes.some((node) => node.name === name))
      throw new UserError(`Put a colon after the name of a node: ${text.replace(name, `${name}:`)}`);
    const hint = didYouMean(name, [...COMMANDS.map((command) => command.names[0]!), ...COMMON_GDB_COMMANDS]);
    throw new UserError(`Unknown command "${name || text}".${hint || ' Try "help".'}`);
  }
};

export const COMMAND_TABLE: CommandTable = {
  find: findCommand,
  execute(session, statement) {
    const command = findCommand(statement.name);
    const nodes = statement.nodes === undefined ? undefined : session.replay.nodeList(statement.nodes);
    if (nodes && command && !command.takesNodes) throw new UserError(`"${command.names[0]}" takes no list of nodes.`);
    showingDisplays(session, () => {
      if (command) command.run(session, statement, nodes);
      else passToGdb(session, statement, nodes);
    });
  },
  probeControl,
};
