/** The command that shows or mutes the programs' output. */
import { GdbError } from "../../../gdb-bridge/mi-session.js";
import { misuse, type Command } from "./command.js";
import { runOnNodes } from "./gdb.js";
import { describeNodes } from "./probes.js";

export const OUTPUT_COMMAND: Command = {
  names: ["output"],
  usage: "[NODES] output [on|off]",
  summary: "Show or mute what the programs print",
  example: "2-8 output off",
  syntax: "words",
  argument: ["on", "off"],
  takesNodes: true,
  run(session, { words, text }, nodes) {
    const { output, replay } = session;
    if (words === "on" || words === "off") {
      output.turn(words, nodes ?? replay.nodes);
    } else if (words) {
      // GDB has a command of this name, which prints an expression.
      try {
        return runOnNodes(session, text, nodes);
      } catch (error) {
        throw error instanceof GdbError ? misuse(error.message, this.usage) : error;
      }
    }
    const { size } = output.shown;
    const some = `node${size > 1 ? "s" : ""} ${describeNodes(output.shown)}`;
    session.note(
      size === 0 ? "Output is muted." : `Output is shown for ${size === replay.nodes.length ? "all nodes" : some}.`,
    );
  },
};
