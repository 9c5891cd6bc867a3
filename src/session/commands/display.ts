/** `display` and its relatives. GDB's own would show nothing, as the replay stops without GDB knowing. */
import { GdbError } from "../../../gdb-bridge/mi-session.js";
import { missingSymbol } from "../../replay/expressions/evaluator.js";
import { formatNodeList } from "../../replay/node-list.js";
import type { ReplayNode } from "../../replay/node/node.js";
import { formatPosition } from "../../replay/node/position.js";
import type { ProbeAction } from "../../replay/probes/probe-set.js";
import { UserError } from "../../support/errors.js";
import { table } from "../../support/text.js";
import type { Display } from "../state/displays.js";
import type { Session } from "../state/session.js";
import { misuse, type Command } from "./command.js";

type Subject = Pick<Display, "expression" | "format">;

/** As in GDB, a count, a size, or the format of an instruction or a string makes it examine memory. */
const examines = (format: string): boolean => /[\dbhwgis]/.test(format);

const title = ({ format, expression }: Subject): string =>
  `${examines(format) ? "x" : ""}${format} ${expression}`.trimStart();

const functionOf = ({ replay }: Session, node: ReplayNode, expression: string): string | undefined =>
  replay.evaluator.bind(node, "frame", [expression])?.frame?.function;

/** What follows the title. Undefined if the names mean nothing here. */
function describeValue({ replay }: Session, node: ReplayNode, { format, expression }: Subject): string | undefined {
  const separator = examines(format) ? "\n" : " = ";
  try {
    const { output } = replay.runGdb(node, `${examines(format) ? "x" : "output"}${format} ${expression}`);
    return separator + output.trimEnd();
  } catch (error) {
    if (!(error instanceof GdbError)) throw error;
    return missingSymbol(error) === undefined ? `${separator}<error: ${error.message}>` : undefined;
  }
}

function show(session: Session, display: Display, node = session.current): void {
  if (!display.enabled || node.phase !== "running" || display.nodes?.includes(node) === false) return;
  if (display.function !== undefined && functionOf(session, node, display.expression) !== display.function) return;
  const value = describeValue(session, node, display);
  if (value !== undefined) session.say(`${display.id}: ${title(display)}${value}`);
}

/** Runs a command, and shows the displays if it has left the replay at another position. */
export function showingDisplays(session: Session, run: () => void): void {
  const { replay } = session;
  const { displays } = session.stopPrinter;
  if (displays.all.size > 0) displays.shownAt = formatPosition(replay.position);
  run();
  if (displays.all.size === 0 || displays.shownAt === formatPosition(replay.position)) return;
  displays.shownAt = formatPosition(replay.position);
  for (const display of displays.all.values()) show(session, display);
}

/** Fails unless the expression means something in the selected frame, or in some program of these nodes. */
function checkExpression({ replay }: Session, node: ReplayNode, nodes: ReplayNode[], expression: string): void {
  const question = `whatis ${expression}`;
  const programs = new Set(nodes.flatMap((each) => replay.programs.allOf(each)));
  const askers = [...programs].map((program) => () => program.symbols.ask(question));
  if (node.phase === "running") askers.unshift(() => replay.runGdb(node, question).output);
  let complaint: GdbError | undefined;
  for (const ask of askers) {
    try {
      ask();
      return;
    } catch (error) {
      if (!(error instanceof GdbError)) throw error;
      complaint ??= error;
    }
  }
  if (complaint) throw complaint;
}

export function listDisplays({ stopPrinter: { displays }, say }: Session): void {
  if (displays.all.size === 0) return say("There are no auto-display expressions now.");
  const rows = [...displays.all.values()].map((display) => [
    `${display.id}:`,
    display.enabled ? "y" : "n",
    display.nodes ? formatNodeList(display.nodes.map((node) => node.id)) : "all",
    title(display) + (display.function === undefined ? "" : ` (in ${display.function})`),
  ]);
  const [heading, ...lines] = table([["Num", "Enabled", "Nodes", "Expression"], ...rows]);
  say(heading!, "heading");
  say(lines.join("\n"));
}

/** `words` has numbers and ranges. With none, all displays are meant. */
export function manageDisplays(session: Session, action: ProbeAction, words: string): void {
  const { all } = session.stopPrinter.displays;
  const items = words.split(/[\s,]+/).filter(Boolean);
  const named = items.flatMap((item) => {
    const [, from, to = from] = /^(\d+)(?:-(\d+))?$/.exec(item) ?? [];
    const found = [...all.values()].filter(({ id }) => id >= Number(from) && id <= Number(to));
    if (found.length === 0) throw new UserError(`No display has the number ${item}. See "info display".`);
    return found;
  });
  for (const display of items.length > 0 ? named : [...all.values()]) {
    if (action === "delete") all.delete(display.id);
    else display.enabled = action === "enable";
  }
}

export const DISPLAY_COMMANDS: Command[] = [
  {
    names: ["display", "disp"],
    usage: "[NODES] display[/FORMAT] [EXPR]",
    summary: "Show a value at each stop, on the node that stops",
    example: "display/x flags",
    argument: "expression",
    syntax: "words",
    takesNodes: true,
    run(session, { words }, nodes) {
      const { replay, current } = session;
      const { displays } = session.stopPrinter;
      const node = !nodes || nodes.includes(current) ? current : nodes[0]!;
      displays.shownAt = formatPosition(replay.position);
      if (!words) return displays.all.forEach((display) => show(session, display, node));
      const [, format = "", expression = ""] = /^(\/\S*)?\s*(.*)$/s.exec(words)!;
      if (!/^(\/\d*[bhwgxduotacfsizr]*)?$/.test(format) || format === "/")
        throw misuse(`"${format}" is not one of GDB's formats.`, this.usage);
      if (!expression) throw misuse("An expression is missing.", this.usage);
      // A register has no type until there is a process.
      if (node.phase === "running" || !expression.includes("$"))
        checkExpression(session, node, nodes ?? replay.nodes, expression);
      show(session, displays.add({ expression, format, nodes, function: functionOf(session, node, expression) }), node);
    },
  },
  {
    names: ["undisplay", "undisp"],
    usage: "undisplay [ID...]",
    summary: "Remove displays",
    example: "undisplay 1",
    syntax: "words",
    run: (session, { words }) => manageDisplays(session, "delete", words),
  },
];
